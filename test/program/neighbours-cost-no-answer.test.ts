// One client misbehaves, and the others must not notice.
import assert from 'node:assert/strict';
import { copyFileSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Opcode, OPCODE_SHIFT, Type } from '../../src/dns/wire/constants.js';
import { decodeMessage } from '../../src/dns/wire/message.js';
import { parseEndpoint } from '../../src/net/socket/endpoint.js';
import { makeCertificate } from '../support/certificates.js';
import { realInProcess, scriptedInProcess } from '../support/in-process.js';
import { overTcp, overUdp, query, StreamClient, UdpClient } from '../support/raw-client.js';
import { record, scripted } from '../support/scripted-backend.js';
import { freeAddress } from '../support/sidecar.js';
import { needs, runOk } from '../support/tools.js';
import { waitFor } from '../support/waiting.js';
import { providerZone } from '../support/zones.js';

const WWW = query('www.provider.test');
const PATIENT = { 'backend-timeout-ms': 60_000 };
const [ROUGH, OTHER] = ['127.0.1.1', '127.0.2.1'];
/** Longer than a full table waits for a backend that is prompt. */
const OVERDUE_MS = 200;
const answered = (reply: Buffer) => decodeMessage(reply).answers.length === 1;
const signed = (name: string, id: number, type = Type.TSIG, rdata = '') =>
  query(name, { id, size: 0, additionals: [record('.', type, rdata)] });

describe('before NSD', needs('nsd'), () => {
  test('a table full of UDP queries that it ignores still has room for UDP and TCP', async (t) => {
    const limits = { ...PATIENT, queries: 200 };
    const { sidecar, endpoint } = await realInProcess(t, 'nsd', { zones: [providerZone()] }, { limits });
    const rough = new UdpClient(endpoint, ROUGH);
    let id = 0;
    for (const ask of [overUdp, overTcp]) {
      // NSD answers about 100 bad queries in each second, and ignores the rest.
      do {
        await sidecar.countFromNow();
        rough.send(...Array.from({ length: 100 }, () => signed('www.provider.test', id++)));
        await waitFor(async () => (await sidecar.metric('dts_queries_total')) >= 100);
        await sleep(OVERDUE_MS);
        assert.ok(id < 5000, 'the table does not fill');
      } while ((await sidecar.metric('dts_queries_in_flight')) < 200);
      assert.ok(answered(await ask(endpoint, WWW)));
    }
  });

  test('30 connections that pipeline queries at which it hangs up cost others no answer', async (t) => {
    const { sidecar, endpoint } = await realInProcess(
      t,
      'nsd',
      { zones: [providerZone()] },
      { limits: PATIENT },
    );
    const other = await StreamClient.open(endpoint, { from: OTHER });
    const rough = await Promise.all(
      Array.from({ length: 30 }, () => StreamClient.open(endpoint, { from: ROUGH })),
    );
    for (const client of rough) client.send(...Array(64).fill(query('www.provider.test', { rcode: 1 })));
    await waitFor(() => rough.some(({ replies }) => replies.length > 0), { intervalMs: 1 });
    for (let i = 0; i < 3; i++) assert.ok(answered(await other.ask(WWW)));
    // It went ahead of them.
    assert.ok(await sidecar.metric('dts_backend_retries_total'));
    const served = rough.reduce((sum, { replies }) => sum + replies.length, 0);
    assert.ok(served < (30 * 64) / 2, `${served} went first`);
  });

  test('connections to it leave no port in TIME_WAIT', needs('ss'), async (t) => {
    const settings = { allow: { update: '127.0.0.1' } };
    const { server, endpoint } = await realInProcess(t, 'nsd', { zones: [providerZone()] }, settings);
    const client = await StreamClient.open(endpoint);
    const update = query('provider.test', { type: Type.SOA, flags: Opcode.UPDATE << OPCODE_SHIFT });
    client.send(...Array(200).fill(update), ...Array(100).fill(query('www.provider.test', { rcode: 1 })));
    await client.received(300);
    const port = `( sport = :${server.port} or dport = :${server.port} )`;
    const waiting = (await runOk('ss', ['-Htn', 'state', 'time-wait', port])).split('\n');
    assert.ok(waiting.length < 20, `${waiting.length} ports wait`);
  });
});

test('a query that is given up has its late reply dropped, whoever has its ID by then', async (t) => {
  const { backend, sidecar, endpoint } = await scriptedInProcess(t, { limits: { ...PATIENT, queries: 1 } });
  backend.script = () => {};
  const [first, second] = [new UdpClient(endpoint), new UdpClient(endpoint)];
  first.send(signed('www.provider.test', 7));
  await waitFor(() => backend.seen.length === 1);
  await sleep(OVERDUE_MS);
  second.send(signed('www.provider.test', 7));
  await waitFor(() => backend.seen.length === 2);
  backend.seen[0].respond({ answers: [] });
  await waitFor(() => sidecar.metric('dts_drops_total', { reason: 'unmatched_reply' }));
  backend.seen[1].respond();
  await waitFor(() => second.replies.some(answered));
  assert.deepEqual(first.replies, []);
});

test('signed queries keep their IDs, even 100 with the same one, on UDP and TCP', async (t) => {
  const { backend, endpoint } = await scriptedInProcess(t, { limits: PATIENT });
  for (const client of [new UdpClient(endpoint), await StreamClient.open(endpoint)]) {
    const count = client instanceof UdpClient ? 100 : 20;
    backend.seen.length = 0;
    backend.script = () => {};
    client.send(...Array.from({ length: count }, (_, i) => signed(`n${i}.provider.test`, 7)));
    await waitFor(() => backend.seen.length === count);
    assert.deepEqual([...new Set(backend.seen.map(({ bytes }) => bytes.readUInt16BE()))], [7]);
    for (const request of backend.seen) request.respond();
    const names = (await client.received(count)).map((reply) => decodeMessage(reply).answers[0].name);
    assert.equal(new Set(names).size, count);
  }
});

test('with PROXY over TCP, clients that never pause leave a newcomer its turn', async (t) => {
  const { backend, sidecar, endpoint } = await scriptedInProcess(t);
  await sidecar.reload({
    backends: { address: backend.address, 'proxy-protocol': 'tcp' },
    limits: { ...PATIENT, 'backend-connections': 4 },
  });
  backend.script = (request) => setTimeout(() => request.respond(), 5 + 10 * Math.random());
  for (const sources of [[1, 2, 3, 4, 5].map((n) => `127.0.${n}.1`), Array(5).fill('127.0.9.1')]) {
    const clients = await Promise.all(sources.map((from) => StreamClient.open(endpoint, { from })));
    const fifth = clients.pop()!;
    for (const client of clients) {
      let sent = 0;
      const topUp = () => {
        for (; sent < client.replies.length + 20; sent++) client.send(WWW);
      };
      client.socket.on('data', topUp);
      topUp();
    }
    await Promise.all(clients.map((client) => client.received(40)));
    assert.ok(answered(await fifth.ask(WWW)));
    for (const client of clients) client.close();
  }
});

test('one network holds neither all places nor all connections with queries that go unanswered', async (t) => {
  const { backend, sidecar, endpoint } = await scriptedInProcess(t);
  await sidecar.reload({
    backends: { address: backend.address, 'proxy-protocol': 'tcp' },
    limits: { ...PATIENT, queries: 512, 'backend-connections': 4 },
  });
  backend.script = (request) => request.name.startsWith('www') && request.respond();
  for (let i = 1; i <= 10; i++)
    (await StreamClient.open(endpoint, { from: `127.0.1.${i}` })).send(
      ...Array(60).fill(query('held.provider.test')),
    );
  await waitFor(async () => (await sidecar.metric('dts_queries_total')) === 600);
  assert.ok(answered(await overTcp(endpoint, WWW, { from: OTHER })));
  assert.ok(answered(await overUdp(endpoint, WWW, ROUGH)));
});

test('a full listener closes the longest-silent connection, first of a network that holds most', async (t) => {
  const dot = await freeAddress();
  const { sidecar, endpoint } = await scriptedInProcess(t, {
    dot: { listen: dot },
    limits: { connections: 50 },
  });
  const resolver = await StreamClient.open(endpoint, { from: OTHER });
  await resolver.ask(WWW);
  const silent: StreamClient[] = [];
  for (let i = 0; i < 60; i++)
    silent.push(await StreamClient.open(i % 2 ? endpoint : parseEndpoint(dot), { from: ROUGH }));
  await waitFor(async () => (await sidecar.metric('dts_limit_hits_total', { limit: 'connections' })) >= 11);
  assert.ok(answered(await overTcp(endpoint, WWW)));
  assert.ok(answered(await overTcp(parseEndpoint(dot), WWW, { tls: {} })));
  assert.ok(answered(await resolver.ask(WWW)));
  assert.deepEqual([silent[0].isClosed, silent[1].isClosed, silent[59].isClosed], [true, true, false]);
});

test(
  'with 200 descriptors, 300 idle connections stop neither UDP, TCP nor a renewal',
  needs('openssl'),
  async (t) => {
    const [tls, renewed] = [await makeCertificate('old.test'), await makeCertificate('new.test')];
    const limit = `data:text/javascript,import{execSync as e}from'node:child_process';e('prlimit --nofile=200 --pid '+process.pid)`;
    const settings = { tls, dot: { listen: await freeAddress() } };
    const { sidecar, endpoint } = await scripted(t, settings, { node: ['--import', limit] });
    assert.equal(sidecar.logged(/limit of 200 open files .* room for 100 connections/).length, 1);
    const idle = Array.from({ length: 300 }, () =>
      connect({ ...endpoint, localAddress: ROUGH }).on('error', () => {}),
    );
    t.after(() => idle.forEach((socket) => socket.destroy()));
    await waitFor(
      async () => (await sidecar.metric('dts_connections_accepted_total', { transport: 'tcp' })) === 300,
    );
    assert.match(readFileSync(`/proc/${sidecar.child.pid}/limits`, 'utf8'), /open files +200/);
    assert.deepEqual(
      [answered(await overUdp(endpoint, WWW)), answered(await overTcp(endpoint, WWW))],
      [true, true],
    );
    copyFileSync(renewed.key, tls.key);
    copyFileSync(renewed.certificate, tls.certificate);
    await waitFor(() => sidecar.logged(/loaded a new certificate/).length > 0);
  },
);
