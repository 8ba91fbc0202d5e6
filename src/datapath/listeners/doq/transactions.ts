/** The queries that the DoQ process has passed to the supervisor, until each has its last frame back. */
import { clock } from '../../../net/socket/clock.js';
import { PEER_BYTES } from '../../../net/socket/peer.js';
import { noteLoad } from '../../../net/socket/turn.js';
import { Kind, type FrameWriter } from './relay.js';

const MAX_IN_FLIGHT = 16_384;
const SLOTS = 2 * MAX_IN_FLIGHT;
export const MAX_UNSENT_BYTES = 4 << 20;
/** The pipeline's own deadline comes long before. This one covers a query that it lost. */
const REPLY_TIMEOUT_MS = 60_000;
const TAG_MASK = 0x3fffffff;
const NOTHING = Buffer.alloc(0);

export interface Asker {
  readonly peer: Uint8Array;
  /** `bytes[start, end)` are framed messages, valid only during the call. */
  reply(transaction: Transaction, bytes: Uint8Array, start: number, end: number, last: boolean): void;
  /** In place of the last reply. */
  fail(transaction: Transaction): void;
}

export class Transaction {
  readonly askedMs = clock.nowMs;
  isTransfer = false;
  /** The supervisor has sent its last frame. */
  answered = false;
  /** Since when the client has had something to take, and has taken none of it. */
  stalledMs = Infinity;
  /** Of a transfer: written, and not yet taken by the client. */
  undeliveredBytes = 0;

  constructor(
    readonly asker: Asker,
    readonly stream: number,
    readonly tag: number,
  ) {}
}

export class Transactions {
  /** By the low bits of the tag. A Map would be rebuilt every few dozen queries. */
  private readonly slots = new Array<Transaction | undefined>(SLOTS).fill(undefined);
  private inFlight = 0;
  private nextTag = 0;

  constructor(private readonly writer: FrameWriter) {}

  /** Returns nothing if the query cannot be taken. Otherwise a last reply or a failure follows, once. */
  forward(
    asker: Asker,
    stream: number,
    bytes: Uint8Array,
    start: number,
    end: number,
  ): Transaction | undefined {
    if (this.inFlight >= MAX_IN_FLIGHT || this.writer.unsentBytes > MAX_UNSENT_BYTES) return undefined;
    do this.nextTag = (this.nextTag + 1) & TAG_MASK;
    while (this.slots[this.nextTag % SLOTS]);
    const transaction = new Transaction(asker, stream, this.nextTag);
    this.slots[transaction.tag % SLOTS] = transaction;
    noteLoad(++this.inFlight, 1);
    this.writer
      .begin(Kind.QUERY, transaction.tag, PEER_BYTES + end - start)
      .append(asker.peer)
      .appendRange(bytes, start, end);
    return transaction;
  }

  /** Takes a frame from the supervisor. */
  receive(kind: number, tag: number, bytes: Uint8Array, start: number, end: number): void {
    const transaction = this.slots[tag % SLOTS];
    if (transaction?.tag !== tag) return;
    if (kind === Kind.PART) transaction.isTransfer = true;
    else {
      transaction.answered = true;
      this.slots[tag % SLOTS] = undefined;
      noteLoad(--this.inFlight, 0);
    }
    if (kind === Kind.RESET) transaction.asker.fail(transaction);
    else transaction.asker.reply(transaction, bytes, start, end, kind === Kind.REPLY);
  }

  credit({ tag, answered }: Transaction, byteCount: number): void {
    if (!answered) this.writer.begin(Kind.CREDIT, tag, 4).appendNumber(byteCount, 4);
  }

  /** Stops a transfer. Any other query runs its course. */
  cancel({ tag, answered }: Transaction): void {
    if (!answered) this.writer.begin(Kind.CANCEL, tag);
  }

  expire(): void {
    if (this.inFlight === 0) return;
    for (const transaction of this.slots) {
      if (transaction && !transaction.isTransfer && clock.nowMs - transaction.askedMs > REPLY_TIMEOUT_MS)
        this.receive(Kind.RESET, transaction.tag, NOTHING, 0, 0);
    }
  }
}
