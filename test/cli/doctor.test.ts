import assert from 'node:assert/strict';
import { describe, test, type TestContext } from 'node:test';
import { examine } from '../../src/cli/doctor/doctor.js';
import type { Finding } from '../../src/cli/doctor/finding.js';
import { loadSettings } from '../../src/config/settings.js';
import { Flag, Type } from '../../src/dns/wire/constants.js';
import { needsQuic } from '../datapath/listeners/doq/rig.js';
import {
  realInProcess,
  scriptedInProcess,
  startInProcess,
  type InProcessSidecar,
} from '../support/in-process.js';
import { record } from '../support/scripted-backend.js';
import { cli, freeAddress } from '../support/sidecar.js';
import { needs } from '../support/tools.js';
import {
  IDENTITY,
  providerZone,
  SIGNAL_OWNER,
  SIGNING_TOOLS,
  signZone,
  writeZone,
  type Zone,
} from '../support/zones.js';

/** The checks that found a fault. Each must have a remedy. */
function faultsAmong(findings: Finding[]): string[] {
  assert.ok(findings.every(({ level, remedy }) => level === 'ok' || remedy));
  return [...new Set(findings.filter(({ level }) => level === 'fault').map(({ check }) => check))];
}

async function faults({ file }: InProcessSidecar): Promise<string[]> {
  const findings = [];
  for await (const finding of examine(loadSettings({ file, env: {} }), { burst: false, zones: [] }))
    findings.push(finding);
  return faultsAmong(findings);
}

/** Through the command, whose exit status must agree. */
async function faultsWith({ file }: InProcessSidecar, ...args: string[]): Promise<string[]> {
  const { status, stdout } = await cli(['doctor', '--config', file, '--json', ...args]);
  const { ok, findings } = JSON.parse(stdout);
  const found = faultsAmong(findings);
  assert.deepEqual([status, ok], found.length > 0 ? [1, false] : [0, true]);
  return found;
}

async function setUp(t: TestContext, zones: Zone[], settings = {}, options?: string) {
  return realInProcess(t, 'nsd', { zones, options }, { dot: { listen: await freeAddress() }, ...settings });
}

describe('doctor, before NSD', needs('nsd', ...SIGNING_TOOLS), () => {
  test('a sound set-up has no fault, even under a burst; a stopped sidecar or backend is one', async (t) => {
    const { server, sidecar } = await setUp(t, [await signZone(providerZone())]);
    assert.deepEqual(await faultsWith(sidecar, '--burst'), []);
    assert.match(
      (await cli(['doctor', '--config', sidecar.file])).stdout,
      /^ok +ns1.provider.test.: dot answers at [^]*Faults: 0/m,
    );
    await sidecar.stop();
    assert.deepEqual(await faults(sidecar), ['listener-down', 'transport-down']);
    await server.stop();
    assert.deepEqual(await faults(sidecar), ['backend-unreachable', 'listener-down']);
  });

  test("the backend's own rate limit is found, and only when asked for", async (t) => {
    const { sidecar } = await setUp(t, [providerZone()], {}, 'rrl-ratelimit: 20');
    assert.deepEqual(
      [await faults(sidecar), await faultsWith(sidecar, '--burst')],
      [[], ['backend-rate-limit']],
    );
  });

  const CASES: [string, string[], () => Promise<Zone> | Zone][] = [
    ['a missing signal', ['signal-missing'], () => providerZone({ signal: null })],
    ['a signature near expiry', ['signal-expiring'], () => signZone(providerZone(), { expirySeconds: 7200 })],
    [
      'alpn and oots at odds',
      ['alpn-oots'],
      () => providerZone({ signal: String.raw`1 . alpn=dot key12="\004do53d"` }),
    ],
    [
      'a tlsa of another key',
      ['transport-tlsa'],
      () => providerZone({ signal: `1 . alpn=dot key65281="3 1 1 ${'ab'.repeat(32)}"` }),
    ],
    [
      'an identity in no NS RRset',
      ['identity-unlisted'],
      () => providerZone({ nameServers: ['ns2.provider.test'] }),
    ],
  ];
  for (const [title, expected, zone] of CASES) {
    test(`it finds ${title}`, async (t) =>
      assert.deepEqual(await faults((await setUp(t, [await zone()])).sidecar), expected));
  }

  test('it finds an advertised transport that nothing serves', async (t) => {
    const port = (await freeAddress()).split(':')[1];
    const { sidecar } = await setUp(t, [
      providerZone({ signal: `1 . alpn=dot,h2 port=${port} key7="/q{?dns}"` }),
    ]);
    assert.deepEqual(await faults(sidecar), ['transport-down']);
  });

  test('it finds that the running sidecar does not send the hint that the file calls for', async (t) => {
    const { sidecar } = await setUp(t, [providerZone()], { identities: 'ns2.provider.test' });
    assert.deepEqual(await faultsWith(sidecar, '--identity', IDENTITY), ['hint-missing']);
  });

  test('a backend that is given by name is examined at the address that answers', async (t) => {
    const { server, sidecar } = await setUp(t, [providerZone()]);
    await sidecar.reload({ backends: `localhost:${server.endpoint.port}` });
    assert.deepEqual(await faultsWith(sidecar, '--zone', 'provider.test'), []);
    await server.stop();
    assert.ok((await faults(sidecar)).includes('backend-unreachable'));
  });

  test('a transport that only a reload has asked for is not called served, whoever answers there', async (t) => {
    const { server, sidecar } = await setUp(t, [providerZone()]);
    const doh = { listen: await freeAddress() };
    await sidecar.reload({ doh });
    assert.deepEqual(await faults(sidecar), ['transport-unstarted']);
    await sidecar.reload({ metrics: {} });
    assert.deepEqual(await faults(sidecar), ['transport-down']);

    const other = await startInProcess({ backends: server.address });
    t.after(() => other.stop());
    await other.reload({ dot: sidecar.settings.dot });
    assert.deepEqual(await faults(other), ['transport-unstarted']);
    assert.doesNotMatch((await cli(['doctor', '--config', other.file])).stdout, /dot (answers|is served)/);
  });

  test('it names the QUIC engine that runs', needsQuic, async (t) => {
    const { sidecar } = await setUp(t, [providerZone()], { doq: { listen: await freeAddress() } });
    const [{ doqEngine }] = sidecar.logged(/"listening"/);
    const report = async () => (await cli(['doctor', '--config', sidecar.file])).stdout;
    assert.match(await report(), new RegExp(`doq: DoQ runs on ${doqEngine}`));
    await sidecar.stop();
    assert.match(await report(), new RegExp(`doq: DoQ would run on ${doqEngine}`));
  });

  test('--zone names another zone that lists the identity', async (t) => {
    const { sidecar } = await setUp(t, [
      providerZone({ nameServers: ['ns2.provider.test'] }),
      writeZone('shop.test'),
    ]);
    assert.deepEqual(
      [
        await faultsWith(sidecar, '--zone', 'shop.test'),
        await faultsWith(sidecar, '--zone', 'shop.test', '--zone', 'no.test'),
      ],
      [[], ['zone-not-hosted']],
    );
  });
});

test('doctor finds a malformed signal, one unsigned in a signed zone, an unhealthy backend and a recursive one', async (t) => {
  const { backend, sidecar } = await scriptedInProcess(t, {
    dot: { listen: await freeAddress() },
    health: { name: IDENTITY, 'interval-ms': 60_000 },
  });
  backend.lookupScript = (request) =>
    request.respond(
      request.name === SIGNAL_OWNER && request.bytes.includes(Buffer.from('0000060001', 'hex'))
        ? { authorities: [record('provider.test.', Type.RRSIG, '0006')] }
        : {},
    );
  assert.deepEqual(await faults(sidecar), ['signal-unsigned']);
  backend.signal = [record(SIGNAL_OWNER, Type.SVCB, '000100000c000103')];
  assert.deepEqual(await faults(sidecar), ['signal-malformed']);
  backend.lookupScript = (request) => request.respond({ flags: Flag.QR });
  assert.deepEqual(await faults(sidecar), ['backend-unhealthy']);
  backend.lookupScript = (request) => request.respond({ flags: Flag.QR | Flag.RA });
  assert.deepEqual(await faults(sidecar), ['backend-recursive', 'listener-failing']);
});
