// Each server is configured as if there were no sidecar.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { Type } from '../../../src/dns/wire/constants.js';
import { buildQuery } from '../../../src/net/do53.js';
import { needsQuic } from '../../datapath/listeners/doq/rig.js';
import {
  CLIENT_V4,
  createAttachHosts,
  needsAttach,
  SERVER_ADDRESSES,
  SERVER_V4,
} from '../../support/attach-hosts.js';
import { parseDig, typesAt } from '../../support/dig.js';
import { digOn, runOn, serveOn } from '../../support/hosted.js';
import { SERVER_KINDS, serverTool } from '../../support/name-servers.js';
import { needs, toolPath } from '../../support/tools.js';
import { waitFor } from '../../support/waiting.js';
import { providerZone, SIGNAL_OWNER, SIGNING_TOOLS, signZone, writeZone } from '../../support/zones.js';
import { askFrom, hinted, kdigFrom, repliesOf, SECRET, startClient, WWW } from './rig.js';

const STRANGER = '198.18.0.7';
/** A key, a rate limit for `limited`, a zone for localhost, and a secondary that is known by its address. */
const DIALECTS = {
  nsd: {
    options: 'rrl-whitelist-ratelimit: 5\nipv4-edns-size: 4096\nipv6-edns-size: 4096',
    config: `key:\n  name: k\n  algorithm: hmac-sha256\n  secret: "${SECRET}"`,
    provider: `provide-xfr: ${CLIENT_V4} NOKEY`,
    local: 'allow-query: 127.0.0.0/8 NOKEY\nallow-query: 192.0.2.1 NOKEY\nprovide-xfr: 192.0.2.1 NOKEY',
    limited: 'rrl-whitelist: all',
    moving: `provide-xfr: ${CLIENT_V4} NOKEY\nnotify: ${CLIENT_V4} NOKEY`,
  },
  bind: {
    options: `rate-limit { responses-per-second 5; exempt-clients { !198.18.0.0/15; any; }; };
      max-udp-size 4096; rrset-order { order none; }; allow-transfer { ${CLIENT_V4}; };`,
    config: `key k { algorithm hmac-sha256; secret "${SECRET}"; };`,
    local: 'allow-query { localhost; }; allow-transfer { localhost; };',
    moving: `notify explicit; notify-delay 0; also-notify { ${CLIENT_V4}; };`,
  },
  knot: {
    options: 'udp-max-payload: 4096',
    config: `key:\n  - { id: k, algorithm: hmac-sha256, secret: "${SECRET}" }
remote:\n  - { id: secondary, address: ${CLIENT_V4} }
acl:\n  - { id: secondary, address: ${CLIENT_V4}, action: transfer }\n  - { id: signed, key: k }
mod-rrl:\n  - { id: few, rate-limit: 5, slip: 2 }
mod-queryacl:\n  - { id: local, address: [127.0.0.0/8, 192.0.2.1] }`.replace(
      /- \{ (.*) \}/g,
      (_, fields) => `- ${fields.split(/, (?=[\w-]+: )/).join('\n    ')}`,
    ),
    provider: 'acl: [secondary, signed]',
    local: 'module: mod-queryacl/local',
    limited: 'module: mod-rrl/few',
    moving: 'acl: secondary\nnotify: secondary',
  },
};

const QUERIES = [undefined, 512, 1232, 4096].flatMap((udpSize) =>
  [false, true].flatMap((dnssecOk) =>
    [
      [WWW, Type.A],
      ['WwW.Provider.TEST', Type.AAAA],
      ['big.provider.test', Type.TXT],
      ['nothing.provider.test', Type.A],
      ['www.away.provider.test', Type.A],
      ['provider.test', Type.SOA],
      ['www.local.test', Type.A],
      ['elsewhere.test', Type.A],
    ].map(([name, type]) => {
      const question = buildQuery(name, type);
      const plain = question.subarray(0, 12 + name.length + 2 + 4).fill(0, 10, 12);
      if (!udpSize) return plain;
      const opt = Buffer.of(0, 0, 41, udpSize >> 8, udpSize & 255, 0, 0, dnssecOk ? 0x80 : 0, 0, 0, 0);
      return Buffer.concat([plain.fill(1, 11, 12), opt]);
    }),
  ),
);

/** The bytes that `reply` has beyond `bare`. Apart from ARCOUNT, they must be one run, put in at one place. */
function insertion(bare: Buffer, reply: Buffer): Buffer {
  assert.deepEqual(reply.subarray(0, 10), bare.subarray(0, 10));
  const grown = reply.length - bare.length;
  assert.equal(reply.readUInt16BE(10) > bare.readUInt16BE(10), grown > 0);
  let at = 12;
  while (at < bare.length && bare[at] === reply[at]) at++;
  assert.deepEqual(reply.subarray(at + grown), bare.subarray(at));
  return reply.subarray(at, at + grown);
}

for (const kind of SERVER_KINDS) {
  const tools = needs(serverTool(kind), 'nsd', 'kdig', 'delv', ...SIGNING_TOOLS);
  describe(`attached to ${kind}`, { ...needsAttach(), ...needsQuic, ...tools }, () => {
    const dialect = DIALECTS[kind];
    let hosts, client, server, sidecar, provider, bare;
    const askAll = () =>
      Promise.all(
        SERVER_ADDRESSES.map((address) => repliesOf(startClient(client, ['each', address], QUERIES))),
      );
    const serve = (serial) => {
      const zones = [
        { ...provider, config: dialect.provider },
        ...['local', 'limited', 'moving'].map((name) => ({
          ...writeZone(`${name}.test`, 'www A 192.0.2.80', { serial }),
          config: dialect[name],
        })),
      ];
      return serveOn(hosts.host, kind, { ...dialect, zones }, SERVER_ADDRESSES);
    };

    before(async () => {
      hosts = await createAttachHosts();
      ({ client } = hosts);
      provider = await signZone(providerZone());
      server = await serve(1);
      await waitFor(async () => (await askFrom(client, SERVER_V4, 'www.moving.test')).answer.length);
      bare = (await askAll()).flat();
      const listen = SERVER_ADDRESSES;
      sidecar = await runOn(hosts.host, {
        attach: listen,
        workers: 2,
        dot: { listen },
        doh: { listen },
        doq: { listen },
      });
      for (const address of SERVER_ADDRESSES) await hinted(client, address);
    });
    after(() => hosts?.remove());

    test("every reply is the bare server's plus at most the hint, also at 3 kB", async () => {
      const plainHints = await waitFor(async () => {
        const replies = (await askAll()).flat();
        return (
          replies.every((reply, i) => i % 8 > 1 || i % 64 < 32 || reply.length > bare[i].length) && replies
        );
      });
      assert.ok(bare.some(({ length }) => length > 3000));
      for (const [i, reply] of plainHints.entries()) {
        const added = insertion(bare[i], reply);
        assert.ok(added.length === 0 || added.includes('\x04do53d\x03dot2'), `query ${i}`);
        assert.ok(reply.length <= [512, 512, 1232, 4096][(i % 64) >> 4], `query ${i}`);
        if (i % 8 > 5) assert.equal(added.length, 0, 'a refusal has no hint');
      }
    });

    test('a reply with TSIG still verifies', async () => {
      const { status, text } = await askFrom(client, SERVER_V4, WWW, '-y', `hmac-sha256:k:${SECRET}`);
      assert.equal(status, 'NOERROR');
      assert.match(text, /TSIG PSEUDOSECTION/);
      assert.doesNotMatch(text, /verify|could not be validated|SVCB/);
    });

    test('the hint is the RRset that delv validates', async () => {
      const { additional } = await hinted(client, SERVER_V4, '+dnssec');
      const text = await client.run(toolPath('delv'), [
        `@${SERVER_V4}`,
        ...provider.delvArgs,
        SIGNAL_OWNER,
        'SVCB',
      ]);
      assert.match(text, /^; fully validated/m);
      const dataOf = (records) =>
        records.filter(({ name }) => name === SIGNAL_OWNER).map(({ data }) => data.replaceAll(' ', ''));
      assert.deepEqual(dataOf(additional), dataOf(parseDig(text).answer));
    });

    test("the server's own rate limit drops and truncates, and what it truncates stays small", async () => {
      const query = buildQuery('www.limited.test', Type.A);
      await client.ip(`route add ${SERVER_V4} dev ${hosts.device} src ${STRANGER}`);
      const load = startClient(client, ['load', SERVER_V4, 500], [query]);
      await sidecar.countFromNow();
      await load.waitForOutput(/answered/);
      await waitFor(async () => (await sidecar.metric('dts_queries_total')) > 100);
      const sizes = JSON.parse((await load.stop()).stdout).map(([, size]) => size);
      await client.ip(`route delete ${SERVER_V4}`);
      const slipped = sizes.filter((size) => size > 0 && size <= query.length);
      assert.ok(sizes.includes(0) && slipped.length > 20, sizes.join());
      assert.ok(sizes.filter((size) => size > query.length).length < sizes.length / 2);
    });

    test('a zone for localhost stays refused on all five transports', async () => {
      assert.match(await digOn(hosts.host, '@127.0.0.1', 'www.local.test'), /status: NOERROR/);
      for (const address of SERVER_ADDRESSES) {
        for (const transport of ['+notcp', '+tcp', '+tls', '+https', '+quic']) {
          const { text } = await kdigFrom(client, address, transport, WWW, 'www.local.test');
          const statuses = text.match(/(?<=status: )[A-Z]+/g);
          assert.deepEqual(statuses, ['NOERROR', kind === 'knot' ? 'NOTAUTH' : 'REFUSED'], transport);
          if (transport.endsWith('tcp')) continue;
          assert.match(text, /^_dns.*SVCB/m);
        }
      }
    });

    test('a transfer over DoT goes to the allowed address, and to no other', async () => {
      const transfer = (from) => askFrom(client, SERVER_V4, '-b', from, '+tls', 'provider.test', 'AXFR');
      const direct = await askFrom(client, SERVER_V4, 'provider.test', 'AXFR');
      assert.deepEqual(typesAt(direct.answer, 'provider.test.').at(-1), 'SOA');
      assert.deepEqual((await transfer(CLIENT_V4)).answer, direct.answer);
      assert.deepEqual((await transfer(STRANGER)).answer, []);
    });

    if (kind === 'nsd')
      test("300 DoT clients of distinct addresses fit within the server's 100 connections", async () => {
        await sidecar.reload({ limits: { 'idle-timeout-ms': 60_000, 'backend-timeout-ms': 10_000 } });
        const replies = await repliesOf(startClient(client, ['crowd', SERVER_V4, 300]));
        const answered = replies.filter((reply) => (reply[3] & 15) === 0 && reply.readUInt16BE(6) > 0);
        assert.equal(answered.length, 300);
        assert.equal((await askFrom(client, SERVER_V4, WWW, '+tcp')).status, 'NOERROR');
      });

    test('a secondary keeps getting NOTIFY and transfers by address', async () => {
      const config = `allow-notify: ${SERVER_V4} NOKEY\nrequest-xfr: AXFR ${SERVER_V4} NOKEY`;
      const zones = [{ name: 'moving.test', secondary: true, config }];
      await serveOn(client, 'nsd', { zones, options: 'xfrd-reload-timeout: 0' }, [CLIENT_V4]);
      const reaches = (serial) =>
        waitFor(async () =>
          (await askFrom(client, CLIENT_V4, 'moving.test', 'SOA')).answer[0].data.includes(` ${serial} `),
        );
      await reaches(1);
      await server.kill();
      server = await serve(2);
      await reaches(2);
    });
  });
}
