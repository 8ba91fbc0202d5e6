/**
 * The same queries go to a bare NSD with its limit on, and through the sidecar to an NSD with none. Each mix has a
 * network of its own. With a slip of 1 every query gets a reply, so the two go in step however slow the machine is.
 */
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Flag, Opcode, OPCODE_SHIFT, Rcode, RCODE_MASK, Type } from '../../src/dns/wire/constants.js';
import { startNameServer, type NameServer } from '../support/name-servers.js';
import { query, UdpClient, type QueryParts } from '../support/raw-client.js';
import { startSidecar, type RunningSidecar } from '../support/sidecar.js';
import { needs } from '../support/tools.js';
import { providerZone, SIGNING_TOOLS, signZone, writeZone } from '../support/zones.js';

const LIMIT = 25;
const FLOOD = 200;
const ROUND = 100;
const HOSTS = 100;
/** A primary and a secondary in one. */
const PEER = '127.2.0.1';

const SECONDARY_ZONES = Array.from({ length: 300 }, (_, i) => `zone${i}.test`);

const lines = (count: number, line: (i: number) => string) =>
  Array.from({ length: count }, (_, i) => line(i)).join('\n');
const RECORDS = `
  @ MX 10 www
  www A 192.0.2.80
  www AAAA 2001:db8::80
  www TXT "${'w'.repeat(200)}"
  www MX 10 www
  www CAA 0 issue "ca.test"
  out CNAME www.elsewhere.test.
  in CNAME www
  *.small A 192.0.2.81
  *.small AAAA 2001:db8::81
  *.small TXT "small"
  *.text TXT "${'t'.repeat(150)}"
  ${lines(12, (i) => `*.mail MX ${i} mx${i}.mail`)}
  *.hop CNAME www
  *.over CNAME www.nsec.test.
  *.dead CNAME gone.provider.test.
  *.down CNAME x.cut
  moved DNAME text
  lost DNAME gone.provider.test.
  cut NS ns.cut
  ns.cut A 127.0.0.3
  ${lines(HOSTS, (i) => `host${i} A 192.0.2.1\nkey${i} TXT "${String(i).padStart(250, 'k')}"\ncdn${i} CNAME www`)}
  ${lines(HOSTS, (i) => `to-cut${i} CNAME n${i}.cut\nto-text${i} CNAME n${i}.text\nto-gone${i} CNAME n${i}.provider.test.`)}
  ${lines(HOSTS, (i) => `child${i} NS ns.elsewhere.test.`)}`;

const draws = fc.record({
  label: fc.stringMatching(/^[a-z]{5,12}(\.[a-z]{1,6})?$/),
  pick: fc.noBias(fc.nat(0xffffff)),
  capitals: fc.noBias(fc.nat()),
});
type Draw = { label: string; pick: number; i: number };
/** A name, relative to the zone unless it ends in a dot. */
type Mix = (draw: Draw) => [string, QueryParts?];
const among = (pick: number, ...types: number[]) => ({ type: types[pick % types.length] });
const TXT = { type: Type.TXT };

const FLOODS: Record<string, Mix> = {
  'one answer': () => ['www'],
  'one name under its types': ({ pick }) => [
    'www',
    among(pick, Type.A, Type.AAAA, Type.TXT, Type.MX, Type.CAA),
  ],
  'an alias to another server, under many types': ({ i }) => ['out', { type: 300 + i }],
  'an alias within the zone, under many types': ({ i }) => ['in', { type: 300 + i }],
  ANY: () => ['www', { type: Type.ANY }],
  'missing names': ({ label, pick }) => [label, among(pick, Type.A, Type.TXT, Type.ANY)],
  'missing types': ({ i }) => [`host${i % HOSTS}`, { type: 300 + i }],
  'aliases to missing names': ({ i }) => [`to-gone${i % HOSTS}`],
  'a wildcard alias to a missing name': ({ label }) => [`${label}.dead`],
  'a DNAME to missing names': ({ label }) => [`${label}.lost`],
  referrals: ({ label, i }) => [`${label}.cut`, { type: 300 + i }],
  'aliases to one referral': ({ i }) => [`to-cut${i % HOSTS}`],
  'a wildcard alias to a referral': ({ label }) => [`${label}.down`],
  'a wildcard of text': ({ label }) => [`${label}.text`, TXT],
  'a wildcard of names': ({ label }) => [`${label}.mail`, { type: Type.MX }],
  'missing types at a wildcard': ({ label, i }) => [`${label}.small`, { type: 300 + i }],
  'aliases to a wildcard': ({ i }) => [`to-text${i % HOSTS}`, TXT],
  'a DNAME to a wildcard': ({ label }) => [`${label}.moved`, TXT],
  'a wildcard alias to a large answer': ({ label }) => [`${label}.hop`, TXT],
  'a wildcard alias to a signed zone': ({ label }) => [`${label}.over`, TXT],
  refusals: ({ label }) => [`${label}.elsewhere.test.`],
};
/** Only an RRSIG gives these away. */
const SIGNED_FLOODS: Record<string, Mix> = {
  'a small wildcard under its types': ({ label, pick }) => [
    `${label}.small`,
    among(pick, Type.A, Type.AAAA, Type.TXT),
  ],
  'a wildcard under types that it has and lacks': ({ label, pick }) => [
    `${label}.small.nsec.test.`,
    among(pick, Type.A, Type.TXT, Type.MX, Type.SRV),
  ],
  'a wildcard alias under many types': ({ label, i }) => [`${label}.hop`, { type: 300 + i }],
  keys: () => ['@', { type: Type.DNSKEY }],
};
const SETTINGS = [
  ['plain.test', true],
  ['nsec.test', true],
  ['nsec.test', false],
  ['nsec3.test', true],
] as const;

function queriesOf(mix: Mix, zone: string, dnssec: boolean, count: number): Buffer[] {
  return fc.sample(draws, { seed: 1, numRuns: count }).map(({ label, pick, capitals }, i) => {
    const [name, parts] = mix({ label, pick, i });
    const full = name === '@' ? zone : name.endsWith('.') ? name : `${name}.${zone}`;
    const bytes = query(full, { id: i, dnssec, ...parts });
    for (let at = 12; at < 12 + full.length; at++)
      if (bytes[at] >= 97 && (capitals >> (at % 31)) & 1) bytes[at] -= 32;
    return bytes;
  });
}

const isWhole = (reply: Buffer) => !(reply.readUInt16BE(2) & Flag.TC);
const bytesIn = (replies: Buffer[]) => replies.reduce((sum, { length }) => sum + length, 0);

describe('the rate limit, beside that of NSD', needs('nsd', ...SIGNING_TOOLS), () => {
  let bare: NameServer, backend: NameServer, sidecar: RunningSidecar;
  let networks = 0;

  before(async () => {
    const zones = await Promise.all([
      signZone(providerZone()),
      writeZone('plain.test', RECORDS),
      signZone(writeZone('nsec.test', RECORDS)),
      signZone(writeZone('nsec3.test', RECORDS), { nsec3: true }),
    ]);
    bare = await startNameServer('nsd', {
      zones,
      options: `rrl-size: 1000000\nrrl-ratelimit: ${LIMIT}\nrrl-slip: 1`,
    });
    const config = SECONDARY_ZONES.map((name) => `zone:\n name: ${name}\n allow-notify: 127.0.0.1 NOKEY`);
    backend = await startNameServer('nsd', { zones, config: config.join('\n') });
    sidecar = await startSidecar({
      backends: backend.address,
      'rate-limit': { 'responses-per-second': LIMIT, slip: 1, exempt: ['127.0.0.1'] },
      allow: { notify: PEER, update: PEER, transfer: PEER },
    });
  });
  after(() => Promise.all([bare.kill(), backend.kill(), sidecar.child.kill()]));

  /** The replies of NSD, and those of the sidecar. */
  async function compare(queries: Buffer[], round = ROUND, pauseMs = 0): Promise<Buffer[][]> {
    const from = `127.1.${networks++}.1`;
    const clients = [bare, sidecar].map(({ endpoint }) => new UdpClient(endpoint, from));
    for (let at = 0; at < queries.length; at += round) {
      const batch = queries.slice(at, at + round);
      for (const client of clients) client.send(...batch);
      await Promise.all([...clients.map((client) => client.received(at + batch.length)), sleep(pauseMs)]);
    }
    for (const client of clients) client.close();
    return clients.map(({ replies }) => replies);
  }

  /** Slips weigh the same on both sides and would hide a difference, so the bound must also hold without them. */
  function assertNoWeaker([theirs, ours]: Buffer[][], what: string): string {
    assert.ok(!theirs.every(isWhole), `${what}: NSD limited nothing`);
    const ratios = [
      bytesIn(ours) / bytesIn(theirs),
      bytesIn(ours.filter(isWhole)) / bytesIn(theirs.filter(isWhole)),
    ];
    const text = `${what}: ${ratios.map((ratio) => ratio.toFixed(2)).join(', without slips ')}`;
    assert.ok(Math.max(...ratios) <= 1.2, text);
    return text;
  }

  for (const [title, mix] of Object.entries({ ...FLOODS, ...SIGNED_FLOODS })) {
    test(`a flood of ${title} yields at most 1.2 times NSD's bytes`, async (t) => {
      for (const [zone, dnssec] of SETTINGS) {
        if (title in SIGNED_FLOODS && (zone === 'plain.test' || !dnssec)) continue;
        const replies = await compare(queriesOf(mix, zone, dnssec, FLOOD));
        t.diagnostic(assertNoWeaker(replies, `${zone}${dnssec ? ' with DO' : ''}`));
      }
    });
  }

  test('so does a flood that lasts for seconds, steady or in pulses', async (t) => {
    const alias = FLOODS['an alias to another server, under many types'];
    const [steady, pulses] = await Promise.all([
      compare(queriesOf(alias, 'nsec.test', true, 600), 60, 350),
      compare(queriesOf(FLOODS['missing names'], 'nsec3.test', true, 400), 100, 1100),
    ]);
    t.diagnostic(assertNoWeaker(steady, 'steady'));
    t.diagnostic(assertNoWeaker(pulses, 'pulses'));
  });

  test('a busy resolver that NSD leaves alone is left alone', async () => {
    const everyHost: Mix[] = [
      ({ i }) => [`host${i}`],
      ({ i }) => [`key${i}`, TXT],
      ({ i }) => [`cdn${i}`],
      ({ i }) => [`www.child${i}`],
      ({ i }) => [`child${i}`, { type: i < 4 ? Type.DS : Type.NS }],
    ];
    const nearTheLimit: Mix[] = [
      () => ['www'],
      () => ['@', { type: Type.MX }],
      ({ label }) => [label],
      ({ i }) => [`host${i}`, { type: Type.AAAA }],
      ({ label }) => [`${label}.small`],
      ({ label }) => [`${label}.text`, TXT],
      ({ label }) => [`${label}.cut`],
    ];
    const queries = ['plain.test', 'nsec.test', 'nsec3.test'].flatMap((zone) => [
      ...everyHost.flatMap((mix) => queriesOf(mix, zone, true, HOSTS)),
      ...nearTheLimit.flatMap((mix) => queriesOf(mix, zone, true, LIMIT - 5)),
    ]);
    const limited = (await compare(queries)).map((replies) => replies.filter((one) => !isWhole(one)).length);
    assert.deepEqual(limited, [0, 0]);
  });

  test('300 NOTIFYs for 300 zones, and 300 checks that fail, are all answered if the client is allowed', async () => {
    const answered = async (from: string, opcode: number, rcode: number) => {
      const client = new UdpClient(sidecar.endpoint, from);
      for (const [i, zone] of SECONDARY_ZONES.entries()) {
        client.send(query(zone, { type: Type.SOA, flags: opcode << OPCODE_SHIFT }));
        if (i % ROUND === ROUND - 1) await client.received(i + 1);
      }
      client.close();
      return client.replies.filter((reply) => isWhole(reply) && (reply[3] & RCODE_MASK) === rcode).length;
    };
    assert.equal(await answered(PEER, Opcode.NOTIFY, Rcode.NOERROR), 300);
    assert.equal(await answered(PEER, Opcode.QUERY, Rcode.SERVFAIL), 300);
    assert.ok((await answered('127.3.0.1', Opcode.NOTIFY, Rcode.REFUSED)) < 300);
  });
});
