/** Big-endian fields, in place. Nothing here checks bounds: the caller has. */

export function u16(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 8) | bytes[at + 1];
}

export function u32(bytes: Uint8Array, at: number): number {
  return u16(bytes, at) * 0x10000 + u16(bytes, at + 2);
}

export function setU16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >> 8;
  bytes[at + 1] = value;
}

export function setU32(bytes: Uint8Array, at: number, value: number): void {
  setU16(bytes, at, value >>> 16);
  setU16(bytes, at + 2, value & 0xffff);
}

/** Up to this length a loop is quicker than making the view that a native copy needs. */
const SHORT_RUN = 96;

/** Copies between two arrays, without allocating if the run is short. Returns the new end. */
export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): number {
  if (end - start > SHORT_RUN) {
    to.set(new Uint8Array(from.buffer, from.byteOffset + start, end - start), at);
    return at + end - start;
  }
  for (let i = start; i < end; i++) to[at++] = from[i];
  return at;
}

/** RFC 4343: only ASCII letters have case. */
export function lowerCase(byte: number): number {
  return byte >= 65 && byte <= 90 ? byte | 32 : byte;
}

/** A view of the same bytes, for reading several at once. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Some of somebody's bytes. */
export interface Run {
  view: DataView;
  start: number;
  end: number;
}

/** For short runs on the packet path, four bytes at a time. Returns the new end. */
export function copyRun(from: DataView, start: number, end: number, to: DataView, at: number): number {
  for (; start + 4 <= end; start += 4, at += 4) to.setInt32(at, from.getInt32(start, true), true);
  for (; start < end; start++) to.setUint8(at++, from.getUint8(start));
  return at;
}

/** `lowerCase` for four bytes at once. The sums set the top bit of each byte from "A", and from past "Z". */
export function lowerCaseWord(word: number): number {
  const low = word & 0x7f7f7f7f;
  return word | (((((low + 0x3f3f3f3f) | 0) ^ ((low + 0x25252525) | 0)) & ~word & 0x80808080) >>> 2);
}
