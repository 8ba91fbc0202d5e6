/**
 * The pipe between the supervisor and the DoQ process. A frame is a kind (1 byte), a tag (4), a
 * length (4) and a body. Frames are gathered and written once a turn of the event loop.
 *
 * Nothing here blocks or drops: each end watches `unsentBytes` and sheds load in its own way.
 */
import type { Duplex } from 'node:stream';
import { copyBytes, setU32, u32 } from '../../../dns/wire/bytes.js';
import { flushAtTurnEnd } from '../../../net/socket/turn.js';

export const Kind = {
  /** JSON: an Order or a Report. */
  CONTROL: 0,
  /** A peer (see socket/peer.ts), then the message. */
  QUERY: 1,
  /** Under the query's tag, as are all below: the message behind its two-byte length. It ends the stream. */
  REPLY: 2,
  /** There is no reply, or the transfer broke off. */
  RESET: 3,
  /** One message of a transfer, behind its length. An empty one announces the transfer; an empty REPLY ends it. */
  PART: 4,
  /** To the supervisor: how many more bytes of the transfer the client has taken (4 bytes). */
  CREDIT: 5,
  /** To the supervisor: the client wants no more. A REPLY or RESET must still follow. */
  CANCEL: 6,
} as const;

const TAG_AT = 1;
const LENGTH_AT = 5;
const HEAD_BYTES = 9;
const GATHER_BYTES = 128 * 1024;
const NOTHING = Buffer.alloc(0);

/** Receives `bytes[start, end)`, which is valid only during the call. */
export type FrameHandler = (kind: number, tag: number, bytes: Buffer, start: number, end: number) => void;

export class FrameReader {
  /** Holds a frame that spans reads. */
  private partial = Buffer.alloc(HEAD_BYTES);
  private held = 0;

  constructor(
    private readonly maxBodyBytes: number,
    private readonly onFrame: FrameHandler,
  ) {}

  /** Keeps nothing of `chunk`. Returns false at a frame that is too long, after which the stream is of no use. */
  push(chunk: Buffer, end = chunk.length): boolean {
    for (let at = 0; at < end;) {
      const length = this.held === 0 && at + HEAD_BYTES <= end ? u32(chunk, at + LENGTH_AT) : Infinity;
      if (length <= this.maxBodyBytes && at + HEAD_BYTES + length <= end) {
        at = this.dispatch(chunk, at);
        continue;
      }
      at += this.gather(chunk, at, end);
      if (this.needed > HEAD_BYTES + this.maxBodyBytes) return false;
      if (this.held < this.needed) continue;
      this.held = 0;
      this.dispatch(this.partial, 0);
    }
    return true;
  }

  private get needed(): number {
    return HEAD_BYTES + (this.held < HEAD_BYTES ? 0 : u32(this.partial, LENGTH_AT));
  }

  /** Copies no more than the head, or then the body, still lacks. Returns how much. */
  private gather(chunk: Buffer, start: number, end: number): number {
    const { needed, held } = this;
    if (needed > this.partial.length) this.partial = Buffer.concat([this.partial], needed);
    const copied = chunk.copy(this.partial, held, start, Math.min(end, start + needed - held));
    this.held += copied;
    return copied;
  }

  /** Returns where the frame ends. */
  private dispatch(bytes: Buffer, at: number): number {
    const end = at + HEAD_BYTES + u32(bytes, at + LENGTH_AT);
    this.onFrame(bytes[at], u32(bytes, at + TAG_AT), bytes, at + HEAD_BYTES, end);
    return end;
  }
}

export class FrameWriter {
  /** Filled from left to right, and from its start again only when the pipe holds none of it. */
  private buffer = NOTHING;
  private written = 0;
  private end = 0;

  constructor(private readonly pipe: Duplex) {}

  get unsentBytes(): number {
    return this.pipe.writableLength + this.end - this.written;
  }

  /** Starts a frame, whose body of `length` bytes must be appended at once. */
  begin(kind: number, tag: number, length = 0): this {
    if (this.end + HEAD_BYTES + length > this.buffer.length) {
      this.flush();
      if (this.end > 0 || HEAD_BYTES + length > this.buffer.length)
        this.buffer = Buffer.allocUnsafeSlow(Math.max(GATHER_BYTES, HEAD_BYTES + length));
      this.written = this.end = 0;
    }
    const { buffer, end: at } = this;
    if (at === this.written) flushAtTurnEnd(this);
    buffer[at] = kind;
    setU32(buffer, at + TAG_AT, tag);
    setU32(buffer, at + LENGTH_AT, length);
    this.end += HEAD_BYTES;
    return this;
  }

  append(bytes: Uint8Array): this {
    this.buffer.set(bytes, this.end);
    this.end += bytes.length;
    return this;
  }

  appendRange(bytes: Uint8Array, start: number, end: number): this {
    this.end = copyBytes(bytes, start, end, this.buffer, this.end);
    return this;
  }

  appendNumber(value: number, byteLength: number): this {
    while (byteLength-- > 0) this.buffer[this.end++] = value >>> (8 * byteLength);
    return this;
  }

  writeControl(message: object): void {
    const json = Buffer.from(JSON.stringify(message));
    this.begin(Kind.CONTROL, 0, json.length).append(json);
  }

  flush(): void {
    if (this.end > this.written && this.pipe.writable)
      this.pipe.write(this.buffer.subarray(this.written, this.end));
    if (this.pipe.writableLength === 0) this.end = 0;
    this.written = this.end;
  }
}
