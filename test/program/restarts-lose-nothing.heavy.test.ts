import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { decodeMessage } from '../../src/dns/wire/message.js';
import type { Endpoint } from '../../src/net/socket/endpoint.js';
import { scriptedInProcess } from '../support/in-process.js';
import { startNameServer } from '../support/name-servers.js';
import { createHost, needsNamespaces } from '../support/namespaces.js';
import { freeEndpoint } from '../support/ports.js';
import { startProcess } from '../support/processes.js';
import { hintsIn, overUdp, query, StreamClient, UdpClient } from '../support/raw-client.js';
import { scripted, ScriptedBackend } from '../support/scripted-backend.js';
import { sharedScripted } from '../support/shared-sidecar.js';
import { cli, ENGINES, freeAddress, needsEngine, QUICK_CLI, startSidecar } from '../support/sidecar.js';
import { needs, skipUnless, toolPath } from '../support/tools.js';
import { waitFor } from '../support/waiting.js';
import { IDENTITY, providerZone, SIGNAL_OWNER } from '../support/zones.js';

const WWW = query('www.provider.test');
const FAULTS = { node: ['--import', fileURLToPath(new URL('../support/worker-faults.js', import.meta.url))] };
const runArgs = (listen: string) => [
  'run',
  '--listen',
  listen,
  '--backend',
  '127.0.0.1:9',
  '--identity',
  IDENTITY,
];

/** Each client keeps asking while `action` runs. A lost one fails the test. */
async function underLoad(
  clients: (UdpClient | StreamClient)[],
  action: () => Promise<unknown>,
): Promise<Buffer[]> {
  let running = true;
  const load = clients.map(async (client) => {
    for (; running; await sleep(5)) await client.ask(WWW);
  });
  await Promise.all([action().finally(() => (running = false)), ...load]);
  return clients.flatMap(({ replies }) => replies);
}

const udpClients = (endpoint: Endpoint) => Array.from({ length: 16 }, () => new UdpClient(endpoint));

for (const engine of ENGINES) {
  describe(`on the ${engine} engine`, { ...needsEngine(engine), concurrency: 2 }, () => {
    test('reloads that swap the backend lose no query, connection or hint', async (t) => {
      const { backend, sidecar, endpoint } = await scriptedInProcess(t, { engine, workers: 2 });
      const other = await ScriptedBackend.start();
      t.after(() => other.close());
      for (const one of [backend, other]) one.script = (request) => setTimeout(request.respond, 5);
      const replies = await underLoad(
        [...udpClients(endpoint), await StreamClient.open(endpoint)],
        async () => {
          for (let i = 0; i < 10; i++) await sidecar.reload({ backends: (i % 2 ? backend : other).address });
        },
      );
      assert.deepEqual([...new Set(replies.map((reply) => hintsIn(reply).join()))], [SIGNAL_OWNER]);
      assert.ok(other.seen.length > 0);
    });

    test('SIGTERM turns /readyz false, serves through the delay, finishes what is in flight, and exits 0', async (t) => {
      const { backend, sidecar, endpoint } = await scripted(t, {
        engine,
        drain: { 'delay-ms': 1500 },
        limits: { 'backend-timeout-ms': 30_000 },
      });
      backend.script = () => {};
      const [udp, tcp, idle] = [
        new UdpClient(endpoint),
        await StreamClient.open(endpoint),
        await StreamClient.open(endpoint),
      ];
      sidecar.child.signal('SIGTERM');
      await waitFor(async () => !(await sidecar.isReady()));
      for (const client of [udp, tcp]) client.send(WWW);
      await idle.closed;
      for (const request of backend.seen) request.respond();
      for (const client of [udp, tcp])
        assert.deepEqual((await client.received(1)).map(hintsIn), [[SIGNAL_OWNER]]);
      assert.equal((await sidecar.child.wait()).status, 0);
    });

    for (const [reason, signal] of [
      ['crashed', 'SIGUSR2'],
      ['hung', 'SIGWINCH'],
    ] as const) {
      test(`a worker that has ${reason} is replaced, and its connections are forgotten`, async (t) => {
        const { sidecar, endpoint } = await scripted(t, { engine, limits: { connections: 1 } }, FAULTS);
        const client = await StreamClient.open(endpoint);
        await client.ask(WWW);
        sidecar.child.signal(signal);
        await waitFor(
          async () =>
            (await sidecar.metric('dts_worker_restarts_total', { reason })) === 1 && sidecar.isReady(),
        );
        await client.closed;
        await waitFor(async () => hintsIn(await overUdp(endpoint, WWW)).length === 1);
        assert.equal(decodeMessage(await (await StreamClient.open(endpoint)).ask(WWW)).answers.length, 1);
        assert.equal((await sidecar.stop()).status, 0);
      });
    }

    test('after an outage, /readyz waits until the worker has heard that the backend is back', async (t) => {
      const settings = { engine, health: { 'interval-ms': 100 } };
      const { backend, sidecar, endpoint } = await scripted(t, settings, FAULTS);
      sidecar.child.signal('SIGWINCH');
      backend.close();
      await waitFor(async () => !(await sidecar.isReady()));
      const again = await ScriptedBackend.start(backend.endpoint);
      t.after(() => again.close());
      await waitFor(() => sidecar.isReady());
      assert.equal(await sidecar.metric('dts_worker_restarts_total', { reason: 'hung' }), 1);
      assert.equal(decodeMessage(await overUdp(endpoint, WWW)).answers.length, 1);
    });

    test('a busy port says what to do', async (t) => {
      const { host, port } = await freeEndpoint();
      const holder = createSocket('udp4').bind(port, host);
      t.after(() => holder.close());
      await once(holder, 'listening');
      const { status, stderr } = await cli(runArgs(`${host}:${port}`), { DTS_ENGINE: engine });
      assert.equal(status, 1);
      assert.match(
        stderr,
        new RegExp(`^cannot listen on ${host}:${port}: the port is in use; move the name server`),
      );
    });

    test('a privileged port says what to do', { ...needsNamespaces(), ...needs('setpriv') }, async () => {
      const args = [
        '--bounding-set=-net_bind_service',
        process.execPath,
        QUICK_CLI,
        ...runArgs('127.0.0.1:53'),
      ];
      const { status, stderr } = await (
        await createHost()
      )
        .start(toolPath('setpriv'), args, { env: { DTS_ENGINE: engine } })
        .wait();
      assert.equal(status, 1);
      assert.match(stderr, /privileged; grant CAP_NET_BIND_SERVICE/);
    });
  });
}

test('a bad file leaves the old configuration running, and says why', async () => {
  const { sidecar, endpoint } = await sharedScripted();
  const outcome = await sidecar.reload('listen: 127.0.0.1:53\nhints:\n  polcy: requested\n');
  assert.match(outcome.reason, /dts\.yaml:3: hints\.polcy: unknown setting; did you mean "policy"\?/);
  assert.deepEqual(hintsIn(await overUdp(endpoint, WWW)), [SIGNAL_OWNER]);
  assert.deepEqual(
    [
      await sidecar.metric('dts_reloads_total', { result: 'failure' }),
      await sidecar.metric('dts_last_reload_successful'),
    ],
    [1, 0],
  );
});

test('a setting that needs a restart is named, and the rest is applied', async (t) => {
  const { sidecar, endpoint } = await scriptedInProcess(t);
  await sidecar.reload({
    listen: await freeAddress(),
    workers: 3,
    dot: { listen: await freeAddress() },
    hints: { policy: 'requested' },
  });
  assert.equal(sidecar.logged(/a restart is needed to change listen, workers, dot\.listen;/).length, 1);
  assert.deepEqual(hintsIn(await overUdp(endpoint, WWW)), []);
});

describe('with the addon', needsEngine('batched'), () => {
  test('a new process binds beside the old one, which then drains, and no query is lost', async (t) => {
    const { sidecar, endpoint } = await scripted(t, { workers: 2 });
    const replies = await underLoad(udpClients(endpoint), async () => {
      const next = await startSidecar(sidecar.settings);
      t.after(() => next.stop());
      assert.ok(next.logged(/sharing the port with another sidecar/).length > 0);
      assert.equal((await sidecar.stop()).status, 0);
      await waitFor(() => next.metric('dts_queries_total'));
    });
    assert.deepEqual([...new Set(replies.map((reply) => decodeMessage(reply).answers.length))], [1]);
  });

  test('it does not bind beside a Knot that shares its port too', needs('knotd'), async (t) => {
    const server = await startNameServer('knot', { zones: [providerZone()] });
    t.after(() => server.stop());
    assert.match((await cli(runArgs(server.address))).stderr, /the port is in use/);
  });
});

test('/readyz stays true through a reload, however long its look-ups take', async () => {
  const { backend, sidecar } = await sharedScripted();
  backend.lookupScript = (request) => setTimeout(request.respond, 300);
  await sidecar.reload({ identities: [IDENTITY, 'ns2.provider.test'] });
  assert.ok(await sidecar.isReady());
});

test(
  'a log that cannot be written costs no service, and no clean exit',
  skipUnless(existsSync('/dev/full'), 'needs /dev/full'),
  async (t) => {
    const { sidecar, endpoint } = await scriptedInProcess(t);
    await sidecar.stop();
    const child = startProcess('/bin/sh', [
      '-c',
      'exec "$@" >/dev/full',
      'sh',
      process.execPath,
      QUICK_CLI,
      'run',
      '--config',
      sidecar.file,
    ]);
    await child.waitUntil(() => sidecar.isReady());
    assert.deepEqual(hintsIn(await overUdp(endpoint, WWW)), [SIGNAL_OWNER]);
    assert.equal((await child.stop()).status, 0);
  },
);
