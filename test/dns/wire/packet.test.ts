import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decode } from '@leichtgewicht/dns-packet';
import fc from 'fast-check';
import { Type } from '../../../src/dns/wire/constants.js';
import {
  appendAdditional,
  appendAuthority,
  appendOption,
  findOption,
  removeOptions,
} from '../../../src/dns/wire/edit.js';
import { freshnessSeconds } from '../../../src/dns/wire/freshness.js';
import { decodeMessage, encodeRecord } from '../../../src/dns/wire/message.js';
import { NameKey } from '../../../src/dns/wire/name-key.js';
import { encodeName } from '../../../src/dns/wire/name.js';
import { Packet } from '../../../src/dns/wire/packet.js';
import { ReplyShape } from '../../../src/dns/wire/reply-shape.js';
import { record, SVCB } from '../../support/scripted-backend.js';

const SEEDED = { seed: 20260101, numRuns: 500 };
const HINT = encodeRecord(SVCB);
const HINT_RUN = new Packet(HINT).point(0, HINT.length);
const MARGIN = 40;

const name = fc.array(fc.constantFrom('a', 'b', 'ns1', 'example', 'Mixed', 'x'.repeat(30)), {
  minLength: 1,
  maxLength: 4,
});
const anyRecord = fc.record({
  owner: name,
  names: fc.tuple(name, name),
  type: fc.constantFrom(Type.A, Type.NS, Type.CNAME, Type.MX, Type.SOA, Type.SRV, 65280),
});
const section = fc.array(anyRecord, { maxLength: 5 });

/** A message compressed as a server would, by code that shares nothing with the product. */
const compressedMessage = fc
  .record({
    question: name,
    sections: fc.tuple(section, section, section),
    options: fc.array(fc.tuple(fc.constantFrom(3, 10, 65053), fc.uint8Array({ maxLength: 9 })), {
      maxLength: 4,
    }),
    optAt: fc.option(fc.nat(5)),
  })
  .map(({ question, sections, options, optAt }) => {
    const out: number[] = [];
    const offsets = new Map<string, number>();
    const word = (...values: number[]) => values.forEach((value) => out.push(value >> 8, value & 255));
    const writeName = (labels: string[]): void => {
      if (labels.length === 0) return void out.push(0);
      const known = offsets.get(labels.join('.'));
      if (known) return word(0xc000 | known);
      offsets.set(labels.join('.'), out.length);
      out.push(labels[0].length, ...Buffer.from(labels[0]));
      writeName(labels.slice(1));
    };
    const writeRecord = (owner: string[], type: number, klass: number, rdata: () => void) => {
      writeName(owner);
      word(type, klass, 0, 0, 0);
      const start = out.length;
      rdata();
      out.splice(start - 2, 2, (out.length - start) >> 8, (out.length - start) & 255);
    };
    const writeOpt = () =>
      writeRecord([], Type.OPT, 1232, () =>
        options.forEach(([code, data]) => (word(code, data.length), out.push(...data))),
      );
    word(1, 0x8400, 1, sections[0].length, sections[1].length, sections[2].length + (optAt === null ? 0 : 1));
    writeName(question);
    word(Type.A, 1);
    sections.forEach((records, index) => {
      records.forEach(({ owner, names, type }, i) => {
        if (index === 2 && i === optAt) writeOpt();
        writeRecord(owner, type, 1, () => {
          // Opaque data that looks like a pointer must not be touched.
          if (type === Type.A || type === 65280) return word(0xc040, 0xc080);
          if (type === Type.MX) word(10);
          if (type === Type.SRV) word(1, 2, 3);
          writeName(names[0]);
          if (type !== Type.SOA) return;
          writeName(names[1]);
          word(...Array(10).fill(0xc050));
        });
      });
    });
    if (optAt !== null && optAt >= sections[2].length) writeOpt();
    return Buffer.from(out);
  });

/** The message in the middle of a buffer, as in a slab. */
function place(message: Uint8Array, room = 1000): Packet {
  const bytes = Buffer.alloc(MARGIN + message.length + room, 0xc0);
  bytes.set(message, MARGIN);
  return new Packet(bytes).point(MARGIN, MARGIN + message.length);
}

function scanned(message: Uint8Array, room?: number): Packet {
  const packet = place(message, room);
  assert.ok(packet.readQuestion() && packet.scan());
  return packet;
}

const contents = (packet: Packet) => Buffer.from(packet.bytes.subarray(packet.start, packet.end));
const decodedHint = decode(Buffer.concat([Buffer.from('000000000000000100000000', 'hex'), HINT])).answers!;

const damagedMessage = fc.oneof(
  fc.uint8Array({ minLength: 12, maxLength: 80 }),
  fc
    .tuple(
      compressedMessage,
      fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 12, 41, 63, 64, 0xc0, 0xff)), { maxLength: 4 }),
      fc.option(fc.nat()),
    )
    .map(([message, edits, cut]) => {
      for (const [at, byte] of edits) message[at % message.length] = byte;
      return message.subarray(0, cut === null ? undefined : 12 + (cut % (message.length - 11)));
    }),
);

test('no input throws, loops, or is read outside its bounds', () => {
  fc.assert(
    fc.property(damagedMessage, (message) => {
      const { bytes, start, end } = place(message);
      let reads = 0;
      const guarded = new Proxy(bytes, {
        get(target, key) {
          if (typeof key === 'string' && /^-?\d+$/.test(key)) {
            assert.ok(
              Number(key) >= start && Number(key) < end,
              `read at ${key}, outside ${start} to ${end}`,
            );
            assert.ok(++reads < 100_000, 'too many reads');
          }
          return Reflect.get(target, key);
        },
      });
      const packet = new Packet(guarded).point(start, end);
      if (!packet.readQuestion()) return;
      const sound = packet.scan();
      const shape = new ReplyShape(1);
      shape.read(packet);
      for (const depth of [shape.soaDepth(packet), shape.signerDepth(packet), shape.sourceDepth(packet)])
        assert.ok(depth <= shape.name.depth);
      assert.ok(freshnessSeconds(packet) >= 0);
      if (sound) assert.ok(!shape.holds(packet, Type.SVCB, 1, 2) && findOption(packet, 65053) < end);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

test('an edit of a damaged message happens whole or not at all', () => {
  const edits = [
    (packet: Packet) => appendAuthority(packet, HINT_RUN, 1, 65535),
    (packet: Packet) => removeOptions(packet, 65053),
    (packet: Packet) => appendOption(packet, 12, 7, 65535) > 0,
  ];
  fc.assert(
    fc.property(damagedMessage, fc.constantFrom(...edits), (message, edit) => {
      const packet = place(message);
      if (!packet.readQuestion() || !packet.scan()) return;
      if (edit(packet)) assert.ok(packet.scan());
      else assert.deepEqual(contents(packet), Buffer.from(message));
      assert.deepEqual(packet.bytes.subarray(0, MARGIN), Buffer.alloc(MARGIN, 0xc0));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

test('a spliced message reads as the original plus the hint', () => {
  fc.assert(
    fc.property(compressedMessage, (message) => {
      const packet = scanned(message);
      assert.ok(appendAdditional(packet, HINT_RUN, 1, 65535));
      const original = decode(message);
      assert.deepEqual(decode(contents(packet)), {
        ...original,
        additionals: [...original.additionals!, ...decodedHint],
      });
      assert.deepEqual(contents(packet).subarray(12, message.length), message.subarray(12));
    }),
    SEEDED,
  );
});

test('inserting into Authority leaves every later compression pointer right', () => {
  fc.assert(
    fc.property(compressedMessage, fc.integer({ min: 1, max: 3 }), (message, times) => {
      const packet = scanned(message);
      const expected = decode(message);
      for (let i = 0; i < times; i++) {
        assert.ok(appendAuthority(packet, HINT_RUN, 1, 65535));
        expected.authorities!.push(...decodedHint);
      }
      assert.deepEqual(decode(contents(packet)), expected);
      assert.equal(packet.opt, scanned(contents(packet)).opt);
    }),
    SEEDED,
  );
});

test('removing and adding options changes nothing else, wherever the OPT stands', () => {
  fc.assert(
    fc.property(compressedMessage, (message) => {
      const packet = scanned(message);
      const expected = decodeMessage(message);
      assert.ok(removeOptions(packet, 65053));
      assert.equal(appendOption(packet, 12, 5, 65535) > 0, expected.edns !== undefined);
      if (expected.edns)
        expected.edns.options = [
          ...expected.edns.options.filter(({ code }) => code !== 65053),
          { code: 12, data: Buffer.alloc(5) },
        ];
      assert.deepEqual(decodeMessage(contents(packet)), expected);
    }),
    SEEDED,
  );
});

test('an insertion that would push a pointer past 16,383, or pass a limit, is not made', () => {
  const head = Buffer.from('000184000000000100000002', 'hex');
  const build = (filler: number) => {
    const first = Buffer.concat([head, encodeRecord(record('.', 10, Buffer.alloc(filler)))]);
    const pointer = Buffer.of(0xc0 | (first.length >> 8), first.length & 255);
    const glue = encodeRecord(record('glue.', Type.A, 'c0000201'));
    return Buffer.concat([first, glue, pointer, glue.subarray(6)]);
  };
  const lastThatFits = 0x3fff - HINT.length - 23;
  assert.ok(appendAuthority(scanned(build(lastThatFits)), HINT_RUN, 1, 65535));
  for (const [message, room, limit] of [
    [build(lastThatFits + 1), 1000, 65535],
    [build(0), HINT.length - 1, 65535],
    [build(0), 1000, build(0).length + HINT.length - 1],
  ] as const) {
    const packet = scanned(message, room);
    assert.equal(appendAuthority(packet, HINT_RUN, 1, limit), false);
    assert.deepEqual(contents(packet), message);
  }
});

test('name keys agree exactly when names do, whatever their case', () => {
  fc.assert(
    fc.property(name, name, fc.integer(), (first, second, seed) => {
      const [a, b] = [first.join('.').toUpperCase(), second.join('.').toLowerCase()];
      const within = new NameKey(seed).of(encodeName(a)).isWithin(new NameKey(seed).of(encodeName(b)));
      assert.equal(within, `.${a.toLowerCase()}`.endsWith(`.${b}`));
    }),
    SEEDED,
  );
});
