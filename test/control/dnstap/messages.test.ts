import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { Type } from '../../../src/dns/wire/constants.js';
import { decodeMessage } from '../../../src/dns/wire/message.js';
import { formatEndpoint, parseEndpoint } from '../../../src/net/socket/endpoint.js';
import { needsQuic } from '../../datapath/listeners/doq/rig.js';
import { kdig } from '../../support/dig.js';
import { startInProcess } from '../../support/in-process.js';
import { startNameServer } from '../../support/name-servers.js';
import { freePort } from '../../support/ports.js';
import { hintsIn, NO_DTS, overUdp, query, StreamClient, UdpClient } from '../../support/raw-client.js';
import { freeAddress } from '../../support/sidecar.js';
import { tempFolder } from '../../support/temp-folders.js';
import { needs } from '../../support/tools.js';
import { waitFor } from '../../support/waiting.js';
import { providerZone, writeZone } from '../../support/zones.js';
import { dnstapRead, messagesIn, needsReaders, summaryOf } from './readers.js';

const WWW = 'www.provider.test';
const conditions = { ...needsQuic, ...needs('nsd', 'kdig'), ...needsReaders() };

describe('dnstap before NSD, as dnstap-read shows it', conditions, () => {
  let server, sidecar, ipv6, doqEngine;

  /** The file of what `act` causes. Reloads turn dnstap on and off around it. */
  async function tapped(act, settings = {}) {
    const file = join(tempFolder(), 'queries.dnstap');
    await sidecar.reload({ dnstap: { file, ...settings } });
    await act();
    await sidecar.reload({ dnstap: {} });
    return file;
  }

  before(async () => {
    const records = Array.from({ length: 600 }, (_, i) => `t${i} TXT ${'x'.repeat(100)}`).join('\n');
    const large = { ...writeZone('large.test', records), config: 'provide-xfr: 127.0.0.1 NOKEY' };
    server = await startNameServer('nsd', { zones: [providerZone(), large] });
    ipv6 = { host: '::1', port: await freePort() };
    sidecar = await startInProcess({
      listen: [await freeAddress(), formatEndpoint(ipv6)],
      backends: server.address,
      allow: { transfer: '127.0.0.1' },
      dot: { listen: await freeAddress() },
      doh: { listen: await freeAddress() },
      doq: { listen: await freeAddress() },
    });
    [{ doqEngine }] = sidecar.logged(/"listening"/);
    await waitFor(async () => hintsIn(await overUdp(sidecar.endpoint, query(WWW))).length > 0);
  });
  after(() => Promise.all([sidecar?.stop(), server?.kill()]));

  test('messages have the bytes that the client sent and got, its address and the time', async () => {
    const expected = [];
    const startedAtMs = Date.now();
    const file = await tapped(
      async () => {
        for (const [endpoint, from, options] of [
          [sidecar.endpoint, '127.0.0.7', []],
          [ipv6, '::1', [[NO_DTS]]],
        ]) {
          const client = new UdpClient(endpoint, from);
          await once(client.socket, 'listening');
          const sent = query(WWW, { options });
          const got = await client.ask(sent);
          assert.equal(hintsIn(got).length, 1 - options.length);
          const ends = [`${from}:${client.socket.address().port}`, `${endpoint.host}:${endpoint.port}`];
          expected.push(['AQ', ...ends, sent.toString('hex')], ['AR', ...ends, got.toString('hex')]);
          client.close();
        }
      },
      { identity: 'édge-1' },
    );
    const messages = await messagesIn(file);
    assert.deepEqual(
      messages.map(({ kind, client, server, hex }) => [kind, client, server, hex]),
      expected,
    );
    for (const { atMs } of messages) assert.ok(atMs > startedAtMs - 1000 && atMs < Date.now() + 1000);
    assert.match(await dnstapRead('-y', file), /^identity: édge-1\nversion: dts-sidecar \d/m);
  });

  test('each transport is named', async () => {
    const at = (name) => parseEndpoint(sidecar.settings[name].listen);
    const ways = [
      [sidecar.endpoint, '+notcp'],
      [sidecar.endpoint, '+tcp'],
      [at('dot'), '+tls'],
      [at('doh'), '+https'],
      [at('doq'), '+quic'],
    ];
    const expected = [];
    const file = await tapped(async () => {
      for (const [endpoint, flag] of ways) {
        const { size } = await kdig(endpoint, flag, '-b', '127.0.0.1', WWW);
        expected.push(['127.0.0.1', formatEndpoint(endpoint), size]);
      }
    });
    const replies = (await messagesIn(file)).filter(({ kind }) => kind === 'AR');
    assert.deepEqual(
      replies.map(({ client, server, hex }) => [client.split(':')[0], server, hex.length / 2]),
      expected,
    );
    // BIND 9.18 knows only UDP and TCP. These are the fields type, socket_family and socket_protocol of dnstap.proto.
    const fields = readFileSync(file)
      .toString('hex')
      .match(/080[12]1001180.(?=2204)/g);
    assert.deepEqual(
      fields,
      [1, 2, 3, 4, 7].flatMap((protocol) => [`08011001180${protocol}`, `08021001180${protocol}`]),
    );
  });

  test('every message of a transfer is there, and so is a refusal that the sidecar wrote', async () => {
    const sent = query('large.test', { type: Type.AXFR });
    const seen = [];
    const file = await tapped(async () => {
      for (const from of ['127.0.0.1', '127.0.0.7']) {
        const client = await StreamClient.open(sidecar.endpoint, { from });
        client.socket.end(Buffer.concat([Buffer.of(0, sent.length), sent]));
        await client.closed;
        seen.push(sent, ...client.replies);
      }
    });
    assert.ok(seen.length > 5);
    assert.equal(decodeMessage(seen.at(-1)).answers.length, 0);
    // dnstap-read passes over a message with no question, as all but a transfer's first are.
    assert.deepEqual(
      (await messagesIn(file)).map(({ hex }) => hex),
      seen.filter((bytes) => bytes.readUInt16BE(4) > 0).map((bytes) => bytes.toString('hex')),
    );
    const written = readFileSync(file);
    for (const [i, bytes] of seen.entries()) assert.ok(written.includes(bytes), `message ${i}`);
  });

  test('a sample keeps each query with its reply', async () => {
    const file = await tapped(
      async () => {
        for (let i = 0; i < 9; i++) await overUdp(sidecar.endpoint, query(`n${i}.provider.test`));
      },
      { sample: 4 },
    );
    assert.deepEqual(await summaryOf(file), ['AQ n0', 'AR n0', 'AQ n4', 'AR n4', 'AQ n8', 'AR n8']);
  });

  test('queries are counted by type, and rare or unreadable ones as "other"', async () => {
    await sidecar.countFromNow();
    for (const type of [28, 28, 65, 257, 65280, 15]) await overUdp(sidecar.endpoint, query(WWW, { type }));
    await overUdp(sidecar.endpoint, query(WWW).subarray(0, 15));
    for (const [type, count] of Object.entries({ A: 0, AAAA: 2, HTTPS: 1, CAA: 1, MX: 1, other: 2 }))
      assert.equal(await sidecar.metric('dts_queries_by_type_total', { type }), count, type);
  });

  test('the QUIC engine is named in a metric', async () => {
    assert.equal(await sidecar.metric('dts_doq_info', { engine: doqEngine }), 1);
  });
});
