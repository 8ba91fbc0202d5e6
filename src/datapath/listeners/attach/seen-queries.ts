/**
 * The queries that went straight to the server, read from a packet ring, and found again by their replies.
 *
 * The ring is the table. The kernel fills its frames in turn; the newest half are kept from it and
 * indexed, and older ones are handed back. So nothing is copied or allocated, and a flood can only
 * push a query out before its reply comes, which costs that reply its hint.
 */
import { viewOf } from '../../../dns/wire/bytes.js';
import { HEADER_BYTES } from '../../../dns/wire/constants.js';
import { Packet } from '../../../dns/wire/packet.js';
import { IpDatagram } from '../../../net/netfilter/ip-datagram.js';
import { HOST_ORDER } from '../../../net/netfilter/netlink.js';
import { clock } from '../../../net/socket/clock.js';

/** A frame holds a query of 384 bytes, which is more than any name and the usual options take. */
export const FRAME_BYTES = 512;
export const FRAMES = 4096;
const KEPT = FRAMES / 2;
const BUCKET_BITS = 12;
/** No more queries are looked at for one reply. */
const MAX_STEPS = 8;
/** An older query is taken for one that the server dropped. */
const MAX_AGE_SECONDS = 3;

/** Offsets in struct tpacket2_hdr. The status is its first word. */
const Frame = { CAPTURED: 8, NETWORK: 14, SECONDS: 16 } as const;
const FILLED = 1;
/** Queries are numbered in order of arrival, with wrap-around. */
const NUMBER_MASK = 0x3fffffff;
const NONE = -1;

export class SeenQueries {
  /** The query that `take` last found. */
  readonly packet: Packet;
  readonly datagram: IpDatagram;
  /** How many came after it, which is about how many wait at the server or in the queue. */
  backlog = 0;
  private readonly words: Int32Array;
  private readonly view: DataView;
  /** Chains of query numbers, newest first. */
  private readonly buckets = new Int32Array(1 << BUCKET_BITS).fill(NONE);
  private readonly older = new Int32Array(FRAMES);
  private next = 0;
  private kept = 0;

  constructor(
    ring: ArrayBuffer,
    private readonly seed: number,
  ) {
    this.packet = new Packet(Buffer.from(ring));
    this.words = new Int32Array(ring);
    this.view = viewOf(this.packet.bytes);
    this.datagram = new IpDatagram(this.view);
  }

  /** Indexes what has arrived. */
  catchUp(): void {
    const { words, datagram, buckets } = this;
    // One round at most, however fast they come. A frame that is misread for want of a memory barrier
    // lands in the wrong bucket, which costs a hint: `take` reads it anew, after a system call.
    for (let i = 0; i < FRAMES && words[frameOf(this.next) >> 2] & FILLED; i++) {
      const number = this.next;
      if (this.load(number)) {
        const bucket = this.bucketOf(datagram, datagram.source, datagram.sourcePort);
        this.older[number % FRAMES] = buckets[bucket];
        buckets[bucket] = number;
      }
      this.next = (number + 1) & NUMBER_MASK;
      if (this.kept < KEPT) this.kept++;
      else words[frameOf((number - KEPT) & NUMBER_MASK) >> 2] = 0;
    }
  }

  /**
   * Finds the query that a reply answers, and forgets it. False if there is none, or if two unlike ones
   * could be it. The reply's question ends at `questionEnd`.
   */
  take(reply: IpDatagram, questionEnd: number): boolean {
    const { buckets, older, datagram } = this;
    const bucket = this.bucketOf(reply, reply.destination, reply.destinationPort);
    let found = NONE;
    let foundAfter = NONE;
    let start = 0;
    let end = 0;
    let before = NONE;
    for (let number = buckets[bucket], steps = 0; steps < MAX_STEPS && this.isFresh(number); steps++) {
      if (this.load(number) && this.isAnsweredBy(reply, questionEnd)) {
        if (found === NONE) {
          found = number;
          foundAfter = before;
          start = datagram.start;
          end = datagram.end;
        } else if (
          datagram.end - datagram.start !== end - start ||
          !isSame(this.view, start, this.view, datagram.start, end - start)
        ) {
          return false;
        }
      }
      before = number;
      number = older[number % FRAMES];
    }
    if (found === NONE) return false;
    if (foundAfter === NONE) buckets[bucket] = older[found % FRAMES];
    else older[foundAfter % FRAMES] = older[found % FRAMES];
    this.backlog = this.countAfter(found);
    this.packet.point(start, end);
    return this.load(found);
  }

  private countAfter(number: number): number {
    return (this.next - 1 - number) & NUMBER_MASK;
  }

  private isFresh(number: number): boolean {
    return (
      number !== NONE &&
      this.countAfter(number) < this.kept &&
      clock.wallSeconds - this.view.getUint32(frameOf(number) + Frame.SECONDS, HOST_ORDER) <
        MAX_AGE_SECONDS + 1
    );
  }

  /** Points `datagram` at a frame's packet. */
  private load(number: number): boolean {
    const { view, datagram } = this;
    const frame = frameOf(number);
    const header = frame + view.getUint16(frame + Frame.NETWORK, HOST_ORDER);
    const end = Math.min(header + view.getUint32(frame + Frame.CAPTURED, HOST_ORDER), frame + FRAME_BYTES);
    return datagram.read(header, end) && datagram.start + HEADER_BYTES <= datagram.end;
  }

  /** By the client's address and port, the ID and the question. The server's address may have been translated. */
  private isAnsweredBy(reply: IpDatagram, questionEnd: number): boolean {
    const { view, datagram: query } = this;
    const questionBytes = questionEnd - reply.start - HEADER_BYTES;
    return (
      view.getUint16(query.start) === reply.view.getUint16(reply.start) &&
      query.sourcePort === reply.destinationPort &&
      query.addressBytes === reply.addressBytes &&
      isSame(view, query.source, reply.view, reply.destination, query.addressBytes) &&
      query.start + HEADER_BYTES + questionBytes <= query.end &&
      isSame(view, query.start + HEADER_BYTES, reply.view, reply.start + HEADER_BYTES, questionBytes)
    );
  }

  private bucketOf({ view, start, addressBytes }: IpDatagram, address: number, port: number): number {
    let hash = Math.imul(this.seed ^ ((port << 16) | view.getUint16(start)), 0x85ebca6b);
    for (let at = address; at < address + addressBytes; at += 4)
      hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(at), 0x9e3779b1);
    return hash >>> (32 - BUCKET_BITS);
  }
}

function frameOf(number: number): number {
  return (number % FRAMES) * FRAME_BYTES;
}

function isSame(a: DataView, aAt: number, b: DataView, bAt: number, length: number): boolean {
  let i = 0;
  for (; i + 4 <= length; i += 4) if (a.getInt32(aAt + i, true) !== b.getInt32(bAt + i, true)) return false;
  for (; i < length; i++) if (a.getUint8(aAt + i) !== b.getUint8(bAt + i)) return false;
  return true;
}
