/**
 * Collects the messages for one connection, and writes them together once the event loop has
 * handled all that is ready. One system call, and one TLS record, then carries many messages. The
 * price is that a message waits for the rest of its turn.
 *
 * A connection holds a buffer only from its first message until the write is done, so an idle one
 * costs nothing. Buffers go back to a pool that the thread shares.
 */
import type { Socket } from 'node:net';
import { copyBytes, copyRun } from '../../dns/wire/bytes.js';
import { PREFIX_BYTES } from '../../dns/wire/framing.js';
import { Packet } from '../../dns/wire/packet.js';
import { clock } from './clock.js';
import { flushAtTurnEnd } from './turn.js';

/** The most that one TLS record holds. */
const CHUNK_BYTES = 16_384;
const MAX_SPARE_CHUNKS = 256;
/** Past this length a native copy is quicker. */
const LONG_RUN = 256;
const spare: Packet[] = [];

/** What this thread's writers have flushed and the kernel has not taken, in whole buffers. */
export const backlog = { bytes: 0 };

export class GatheredWriter {
  /** When the kernel last took a write, or there was none to take. */
  progressAtMs = clock.nowMs;
  private chunk: Packet | undefined;
  private used = 0;
  private readonly queue: Packet[] = [];
  private unfinished = 0;

  /** `onWritten` is called each time the kernel has taken a write. */
  constructor(
    private readonly socket: Socket,
    private readonly onWritten?: () => void,
  ) {}

  /** The size of the buffers that wait for the connection. */
  get unsentBytes(): number {
    return this.unfinished + this.used;
  }

  /** Copies `bytes[start, end)`. */
  write(bytes: Uint8Array, start: number, end: number): void {
    const chunk = this.makeRoom(end - start);
    this.used = copyBytes(bytes, start, end, chunk.bytes, this.used);
  }

  /** One byte a character. */
  writeText(text: string): void {
    const chunk = this.makeRoom(text.length);
    this.used += chunk.bytes.write(text, this.used, 'latin1');
  }

  /** Copies a DNS message, after its length. */
  writeFramed({ bytes, view, start, end }: Packet): void {
    const chunk = this.makeRoom(PREFIX_BYTES + end - start);
    const at = this.used + PREFIX_BYTES;
    chunk.view.setUint16(this.used, end - start);
    this.used =
      end - start > LONG_RUN
        ? copyBytes(bytes, start, end, chunk.bytes, at)
        : copyRun(view, start, end, chunk.view, at);
  }

  private makeRoom(size: number): Packet {
    if (this.chunk && this.used + size <= this.chunk.bytes.length) return this.chunk;
    if (this.unsentBytes === 0) this.progressAtMs = clock.nowMs;
    this.flush();
    flushAtTurnEnd(this);
    return (this.chunk =
      (size <= CHUNK_BYTES && spare.pop()) ||
      new Packet(Buffer.allocUnsafeSlow(Math.max(size, CHUNK_BYTES))));
  }

  flush(): void {
    const { chunk, used } = this;
    if (!chunk) return;
    this.chunk = undefined;
    this.used = 0;
    chunk.end = used;
    this.count(chunk.bytes.length);
    if (this.queue.push(chunk) === 1) this.sendFirst();
  }

  /** One at a time: Node would merge the rest into one write, and show no progress until all was taken. */
  private sendFirst(): void {
    const [chunk] = this.queue;
    if (!this.socket.writable) return this.discard();
    this.socket.write(chunk.bytes.subarray(0, chunk.end), (error) => {
      if (error) return this.discard();
      this.queue.shift();
      this.count(-chunk.bytes.length);
      if (chunk.bytes.length === CHUNK_BYTES && spare.length < MAX_SPARE_CHUNKS) spare.push(chunk);
      this.progressAtMs = clock.nowMs;
      if (this.queue.length > 0) this.sendFirst();
      this.onWritten?.();
    });
  }

  private discard(): void {
    this.queue.length = 0;
    this.count(-this.unfinished);
  }

  private count(bytes: number): void {
    this.unfinished += bytes;
    backlog.bytes += bytes;
  }
}
