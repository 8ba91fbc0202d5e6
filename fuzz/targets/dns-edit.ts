/**
 * Each edit happens whole or not at all, stays within its room, and leaves the packet as a fresh scan
 * would find it. The result decodes to the old message with just that change.
 */
import assert from 'node:assert/strict';
import { Header, HEADER_BYTES, Option, RECORD_FIXED_BYTES, Type } from '../../src/dns/wire/constants.js';
import { appendAdditional, appendAuthority, appendOption, removeOptions } from '../../src/dns/wire/edit.js';
import { decodeMessage, encodeRecord, type Message } from '../../src/dns/wire/message.js';
import { Packet } from '../../src/dns/wire/packet.js';
import { firstRdataName, rdataNameCount } from '../../src/dns/wire/rdata-names.js';
import { attempt, hex } from '../inputs.js';
import { QUERIES, REPLIES } from '../messages.js';
import { assertMarginsKept, messageOf, scanned } from '../packets.js';

export const seeds = [...QUERIES, ...REPLIES];

const HINT = { name: '_dns.ns.test.', type: Type.SVCB, class: 1, ttl: 60, rdata: hex('0001 00') };
const HINT_BYTES = encodeRecord(HINT);
const HINT_RUN = new Packet(HINT_BYTES).point(0, HINT_BYTES.length);

/** An edit in place, and the same edit of a decoded message. */
type Edit = [inPlace: (packet: Packet, sizeLimit: number) => unknown, decoded: (message: Message) => unknown];

const removal = (code: number): Edit => [
  (packet) => removeOptions(packet, code),
  ({ edns }) => edns && (edns.options = edns.options.filter((option) => option.code !== code)),
];

const EDITS: Edit[] = [
  removal(65053),
  [
    (packet, limit) => appendAdditional(packet, HINT_RUN, 1, limit),
    ({ additionals }) => additionals.push(HINT),
  ],
  [
    (packet, limit) => appendAuthority(packet, HINT_RUN, 1, limit),
    ({ authorities }) => authorities.push(HINT),
  ],
  removal(Option.KEEPALIVE),
  [
    (packet, limit) => appendOption(packet, Option.PADDING, 9, limit),
    ({ edns }) => edns?.options.push({ code: Option.PADDING, data: Buffer.alloc(9) }),
  ],
  removal(Option.PADDING),
];

/**
 * Whether every pointer of a message that decodes aims at a label of an earlier name (RFC 1035 §4.1.4).
 * One that aims at a count or a length reads differently after any edit, and nothing can help that.
 */
function pointersAimAtNames(bytes: Buffer): boolean {
  const labels = new Set<number>();
  let sound = true;
  const walk = (at: number): number => {
    const own = [];
    for (; bytes[at] > 0 && bytes[at] < 0xc0; at += bytes[at] + 1) own.push(at);
    if (bytes[at] > 0) sound &&= labels.has(bytes.readUInt16BE(at) & 0x3fff);
    for (const label of [...own, at]) labels.add(label);
    return at + (bytes[at] > 0 ? 2 : 1);
  };
  for (
    let at = bytes.readUInt16BE(Header.QDCOUNT) ? walk(HEADER_BYTES) + 4 : HEADER_BYTES;
    at < bytes.length;
  ) {
    const rdata = walk(at) + RECORD_FIXED_BYTES;
    const type = bytes.readUInt16BE(rdata - RECORD_FIXED_BYTES);
    at = rdata + bytes.readUInt16BE(rdata - 2);
    let names = at > rdata ? rdataNameCount(type) : 0;
    for (let name = names && firstRdataName(type, bytes, rdata, at); names > 0; names--) name = walk(name);
  }
  return sound;
}

export function run(bytes: Buffer): void {
  const packet = scanned(bytes);
  if (!packet?.sound) return;
  const decoded = attempt(() => decodeMessage(bytes));
  const expected = decoded && pointersAimAtNames(bytes) ? decoded : undefined;
  // The ID chooses the room and the first edit.
  const sizeLimit = bytes.length + 4 * bytes[0];
  for (let i = 0; i < EDITS.length; i++) {
    const [inPlace, onDecoded] = EDITS[(i + bytes[1]) % EDITS.length];
    const before = messageOf(packet);
    if (!inPlace(packet, sizeLimit))
      assert.ok(messageOf(packet).equals(before), 'a refused edit left a trace');
    else if (expected) onDecoded(expected);
    assert.ok(packet.length <= sizeLimit && packet.end <= packet.capacity, 'the message outgrew its room');
    const fresh = scanned(messageOf(packet));
    assert.ok(fresh?.sound, 'the edit damaged the message');
    assert.deepEqual([packet.opt, packet.authorityEnd], [fresh.opt, fresh.authorityEnd]);
  }
  assertMarginsKept(packet);
  if (expected) assert.deepEqual(decodeMessage(messageOf(packet)), expected);
}
