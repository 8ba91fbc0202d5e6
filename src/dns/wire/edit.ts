/**
 * The only code that changes the size of a message. Each edit is for a packet that scanned as
 * sound, leaves it sound with its positions right, and happens whole or not at all.
 */
import { copyRun, setU16, u16, type Run } from './bytes.js';
import { Header, HEADER_BYTES, RECORD_FIXED_BYTES } from './constants.js';
import { Field, recordEnd, skipName, type Packet } from './packet.js';
import { firstRdataName, rdataNameCount } from './rdata-names.js';

const MAX_POINTER = 0x3fff;
export const OPTION_HEAD_BYTES = 4;

/**
 * Adds uncompressed records at the very end, so no byte of the message moves. They may follow the
 * OPT record, which RFC 6891 §6.1.1 allows anywhere in Additional.
 */
export function appendAdditional(
  packet: Packet,
  { view, start, end }: Run,
  count: number,
  sizeLimit: number,
): boolean {
  if (!fits(packet, end - start, sizeLimit)) return false;
  packet.end = copyRun(view, start, end, packet.view, packet.end);
  addToCount(packet, Header.ARCOUNT, count);
  return true;
}

/** Adds uncompressed records at the end of Authority. */
export function appendAuthority(
  packet: Packet,
  { view, start, end }: Run,
  count: number,
  sizeLimit: number,
): boolean {
  const at = packet.authorityEnd;
  if (!fits(packet, end - start, sizeLimit) || !resize(packet, at, 0, end - start)) return false;
  packet.authorityEnd = copyRun(view, start, end, packet.view, at);
  addToCount(packet, Header.NSCOUNT, count);
  return true;
}

/** The start of the first EDNS option with this code, or 0. */
export function findOption(packet: Packet, code: number): number {
  const { bytes, opt } = packet;
  if (opt === 0) return 0;
  const end = recordEnd(bytes, opt);
  for (let at = opt + RECORD_FIXED_BYTES; at < end; at += OPTION_HEAD_BYTES + u16(bytes, at + 2)) {
    if (u16(bytes, at) === code) return at;
  }
  return 0;
}

/** Removes every option with this code, and keeps the others in order. False if it could not. */
export function removeOptions(packet: Packet, code: number): boolean {
  const first = findOption(packet, code);
  if (first === 0) return true;
  const { bytes, opt } = packet;
  const end = recordEnd(bytes, opt);
  if (end < packet.end && !shiftPointers(packet, first, end, 0, false)) return false;
  let kept = first;
  for (let at = first; at < end;) {
    const next = at + OPTION_HEAD_BYTES + u16(bytes, at + 2);
    if (u16(bytes, at) !== code) {
      bytes.copyWithin(kept, at, next);
      kept += next - at;
    }
    at = next;
  }
  resize(packet, kept, end - kept, 0);
  setU16(bytes, opt + Field.RDLENGTH, kept - opt - RECORD_FIXED_BYTES);
  return true;
}

/** Adds an option of `length` zero bytes to the OPT record. Returns where they start, or 0. */
export function appendOption(packet: Packet, code: number, length: number, sizeLimit: number): number {
  const { bytes, opt } = packet;
  if (opt === 0) return 0;
  const at = recordEnd(bytes, opt);
  const added = OPTION_HEAD_BYTES + length;
  if (!fits(packet, added, sizeLimit) || !resize(packet, at, 0, added)) return 0;
  setU16(bytes, at, code);
  setU16(bytes, at + 2, length);
  bytes.fill(0, at + OPTION_HEAD_BYTES, at + added);
  setU16(bytes, opt + Field.RDLENGTH, at + added - opt - RECORD_FIXED_BYTES);
  return at + OPTION_HEAD_BYTES;
}

function fits(packet: Packet, added: number, sizeLimit: number): boolean {
  return packet.length + added <= sizeLimit && packet.end + added <= packet.capacity;
}

function addToCount(packet: Packet, field: number, count: number): void {
  setU16(packet.bytes, packet.start + field, packet.header(field) + count);
}

/** Makes `removed` bytes at `at` into a gap of `added`, and keeps every name after it reading the same. */
function resize(packet: Packet, at: number, removed: number, added: number): boolean {
  const tail = at + removed;
  const shift = added - removed;
  if (tail < packet.end) {
    if (!shiftPointers(packet, at, tail, shift, false)) return false;
    shiftPointers(packet, at, tail, shift, true);
    packet.bytes.copyWithin(tail + shift, tail, packet.end);
    if (packet.opt > at) packet.opt += shift;
  }
  packet.end += shift;
  return true;
}

/**
 * Moves each compression pointer that aims at or after `tail`. With `write` off, it only tells
 * whether that is possible: no pointer may aim into `[from, tail)` or end up out of range.
 */
function shiftPointers(packet: Packet, from: number, tail: number, shift: number, write: boolean): boolean {
  const { bytes, start, end } = packet;
  for (let at = packet.questionEnd; at < end;) {
    const fields = skipName(bytes, start, end, at);
    if (fields === 0) return false;
    const next = recordEnd(bytes, fields);
    const type = u16(bytes, fields + Field.TYPE);
    const rdata = fields + RECORD_FIXED_BYTES;
    const names = rdata < next ? rdataNameCount(type) : 0;

    for (let i = 0; i <= names; i++) {
      // The owner comes first, then the names in the RDATA.
      if (i === 1) at = firstRdataName(type, bytes, rdata, next);
      const first = at;
      while (at < next && bytes[at] > 0 && bytes[at] < 0x40) at += bytes[at] + 1;
      if (at >= next) return false;
      if (bytes[at++] === 0) continue;
      if (bytes[at - 1] < 0xc0 || at >= next) return false;
      const offset = u16(bytes, at - 1) & MAX_POINTER;
      const target = start + offset;
      if (offset < HEADER_BYTES || target >= first) return false;
      if (target >= from && (target < tail || offset + shift > MAX_POINTER)) return false;
      if (write && target >= tail) setU16(bytes, at - 1, 0xc000 | (offset + shift));
      at++;
    }
    at = next;
  }
  return true;
}
