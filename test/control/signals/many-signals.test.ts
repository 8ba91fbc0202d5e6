/** What is looked up, and when, with more identities than the store keeps fresh unasked. A worker's catalog listens. */
import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { pino } from 'pino';
import { IdentitySignal } from '../../../src/control/signals/identity-signal.js';
import type { Ask } from '../../../src/control/signals/rrset-source.js';
import { Store } from '../../../src/control/signals/store.js';
import { Catalog } from '../../../src/datapath/hint/catalog.js';
import { DEFAULT_SVCB_CODES, encodeSvcb, parseSvcb } from '../../../src/dns/svcb/index.js';
import { Flag, Type } from '../../../src/dns/wire/constants.js';
import { decodeMessage } from '../../../src/dns/wire/message.js';
import { NameKey } from '../../../src/dns/wire/name-key.js';
import { encodeName } from '../../../src/dns/wire/name.js';
import { readWallClock } from '../../../src/net/socket/clock.js';
import { record, soa } from '../../support/scripted-backend.js';
import { testClock } from './test-clock.js';

const MANY = 2000;
const [DOT, DOQ] = ['dot', 'doq'].map((alpn) => encodeSvcb(parseSvcb(`1 . alpn=${alpn}`)));
const EMPTY = { ...decodeMessage(Buffer.alloc(12)), flags: Flag.AA };
const vanity = (i: number) => `ns.z${i}.test.`;
const ours = (i: number) => `ns${i}.provider.test.`;

async function rig(
  t: TestContext,
  { count = MANY, nameOf = vanity, ttl = 86_400, published = true, alias = '' },
) {
  const pass = testClock(t, 100);
  const server = { rdata: published ? DOT : undefined, serial: 1, silent: false, asked: [] as string[] };
  const backend: Ask = async (name, type) => {
    server.asked.push(name);
    if (server.silent) throw new Error('no reply');
    if (type === Type.SOA) return { ...EMPTY, answers: [soa(server.serial)] };
    const rdata = alias && name !== alias ? encodeSvcb(parseSvcb(`0 ${alias}`)) : server.rdata;
    return { ...EMPTY, answers: rdata ? [record(name, type, rdata, ttl)] : [] };
  };
  const catalog = new Catalog(1);
  const store = new Store(pino({ enabled: false }), 'signal', backend, (change) =>
    catalog.apply(structuredClone(change)),
  );
  t.after(() => store.close());
  const context = { backend, codes: DEFAULT_SVCB_CODES, sourceAt: () => undefined };
  const source = (i: number) => new IdentitySignal({ name: nameOf(i), owner: `_dns.${nameOf(i)}` }, context);
  store.replace(Array.from({ length: count }, (_, i) => source(i)));
  await pass(5000);
  assert.ok(store.lookedUp);
  server.asked.length = 0;

  /** As a reply would: the transport that the hint names, or why there is none. */
  const hint = (i = count - 1) => {
    readWallClock();
    const entry = catalog.byName.get(new NameKey(1).of(encodeName(nameOf(i))));
    if (entry.obstacle) return entry.obstacle;
    const { view, end } = entry.rrsets.at(-1).records(false);
    return Buffer.from(view.buffer, end - 3, 3).toString();
  };
  const lookupsOf = (i: number) => server.asked.filter((name) => name === `_dns.${nameOf(i)}`).length;
  return { pass, server, store, source, hint, lookupsOf };
}

for (const published of [true, false]) {
  test(`${published ? 'signals' : 'missing signals'} that nobody asks for cost ten look-ups a second, and each has its turn`, async (t) => {
    const { pass, server } = await rig(t, { published });
    await pass(201_000);
    assert.equal(new Set(server.asked).size, MANY);
    assert.ok(server.asked.length <= 2010, `${server.asked.length} look-ups`);
  });
}

test('a signal in use is looked up every 45 seconds, and once more after its last use', async (t) => {
  const { pass, hint, lookupsOf } = await rig(t, {});
  await pass(100_000, hint);
  assert.equal(lookupsOf(MANY - 1), 2);
  await pass(85_000);
  assert.equal(lookupsOf(MANY - 1), 3);
});

test('a first query finds the copy ready, and has it looked up at once', async (t) => {
  const { pass, server, hint } = await rig(t, {});
  server.rdata = DOQ;
  await pass(60_000);
  assert.equal(hint(), 'dot');
  await pass(1500);
  assert.equal(hint(), 'doq');
});

test('so does one that finds none', async (t) => {
  const { pass, server, hint } = await rig(t, { published: false });
  server.rdata = DOT;
  await pass(60_000);
  assert.equal(hint(), 'signal_missing');
  await pass(1500);
  assert.equal(hint(), 'dot');
});

test('demand is still seen after identities have come and gone', async (t) => {
  const { pass, server, store, source, hint } = await rig(t, { count: 500 });
  store.replace(Array.from({ length: 2500 }, (_, i) => source(2749 - i)));
  await pass(6000);
  server.rdata = DOQ;
  await pass(46_000);
  assert.deepEqual([hint(1000), hint(1001)], ['dot', 'dot']);
  await pass(1500);
  assert.deepEqual([hint(1000), hint(1001), hint(1002)], ['doq', 'doq', 'dot']);
});

for (const [layout, options] of Object.entries({
  'in one zone': { nameOf: ours },
  'with an alias into one zone': { alias: '_dns.ns1.provider.test.' },
})) {
  test(`unused signals ${layout} follow its serial within a minute`, async (t) => {
    const { pass, server, hint, lookupsOf } = await rig(t, options);
    await pass(60_000);
    assert.equal(lookupsOf(MANY - 1), 0);
    Object.assign(server, { rdata: DOQ, serial: 2 });
    await pass(60_000);
    assert.deepEqual(new Set(Array.from({ length: MANY }, (_, i) => hint(i))), new Set(['doq']));
  });
}

test('with a few identities, a change reaches a first query within a minute, serial or not', async (t) => {
  const { pass, server, hint } = await rig(t, { count: 450 });
  for (const [rdata, alpn] of [
    [DOQ, 'doq'],
    [DOT, 'dot'],
  ] as const) {
    server.rdata = rdata;
    await pass(46_000);
    assert.equal(hint(), alpn);
  }
});

test('an unused copy is renewed before its TTL ends, is withheld if that fails, and comes back unasked', async (t) => {
  const { pass, server, hint } = await rig(t, { count: 1500, ttl: 100 });
  await pass(110_000);
  assert.equal(hint(1400), 'dot');
  server.silent = true;
  await pass(101_000);
  assert.equal(hint(1401), 'signal_expired');
  server.silent = false;
  await pass(50_000);
  assert.equal(hint(1402), 'dot');
});
