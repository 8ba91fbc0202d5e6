/** An RRset as a worker holds it: the bytes to splice, with TTLs that never outlast the signature. */
import { setU32, type Run } from '../../dns/wire/bytes.js';
import { appendAdditional, appendAuthority } from '../../dns/wire/edit.js';
import type { NameKey } from '../../dns/wire/name-key.js';
import { encodeName } from '../../dns/wire/name.js';
import { Field, recordEnd, skipName, Packet } from '../../dns/wire/packet.js';
import type { ReplyShape } from '../../dns/wire/reply-shape.js';
import { clock } from '../../net/socket/clock.js';
import type { EncodedRRset } from '../../shared/snapshot.js';

/**
 * The bytes lie end to end in pages, since an array for each would cost a query two more misses of the cache.
 * A page goes when its last RRset has, so at worst each keeps one.
 */
const PAGE_BYTES = 4096;
/** Filled up to its `end`. */
let page = new Packet(Buffer.alloc(0));
const run: Run = { view: page.view, start: 0, end: 0 };

export class ReadyRRset {
  type = 0;
  /** The owner's hashes. */
  private high = 0;
  private low = 0;
  private page = page;
  private start = 0;
  private plainEnd = 0;
  private end = 0;
  private plainCount = 0;
  private signedCount = 0;
  private signatureExpiresAt = 0.5;
  private ttl = 0;

  /** `key` is scratch. */
  load(encoded: EncodedRRset, key: NameKey): this {
    const { bytes } = encoded;
    if (page.end + bytes.length > page.bytes.length)
      page = new Packet(Buffer.allocUnsafeSlow(Math.max(PAGE_BYTES, bytes.length)));
    page.bytes.set(bytes, page.end);
    this.page = page;
    this.start = page.end;
    this.plainEnd = page.end + encoded.plainBytes;
    this.end = page.end += bytes.length;
    key.of(encodeName(encoded.owner));
    this.type = encoded.type;
    this.high = key.high[key.depth];
    this.low = key.low[key.depth];
    this.plainCount = encoded.plainCount;
    this.signedCount = encoded.plainCount + encoded.signatureCount;
    this.signatureExpiresAt = encoded.signatureExpiresAt;
    this.ttl = encoded.ttl;
    return this;
  }

  /** Good until those of any RRset are read. With DO, a signed RRset goes with its RRSIGs or not at all. */
  records(dnssecOk: boolean): Run {
    // One second is kept in hand, for the clock is read only now and then.
    const left = this.signatureExpiresAt - clock.wallSeconds - 1;
    if (left < this.ttl) this.lowerTtl(Math.max(0, Math.floor(left)));
    run.view = this.page.view;
    run.start = this.start;
    run.end = dnssecOk ? this.end : this.plainEnd;
    return run;
  }

  count(dnssecOk: boolean): number {
    return dnssecOk ? this.signedCount : this.plainCount;
  }

  isIn(reply: Packet, shape: ReplyShape): boolean {
    return reply.mayHoldSignal && shape.holds(reply, this.type, this.high, this.low);
  }

  isOwnedBy(name: NameKey): boolean {
    return name.high[name.depth] === this.high && name.low[name.depth] === this.low;
  }

  /** False if it does not fit. */
  addTo(reply: Packet, dnssecOk: boolean, sizeLimit: number, authority = false): boolean {
    const append = authority ? appendAuthority : appendAdditional;
    if (!append(reply, this.records(dnssecOk), this.count(dnssecOk), sizeLimit)) return false;
    return (reply.mayHoldSignal = true);
  }

  private lowerTtl(ttl: number): void {
    const { bytes } = this.page;
    this.ttl = ttl;
    for (let at = this.start; at < this.end;) {
      const fields = skipName(bytes, this.start, this.end, at);
      setU32(bytes, fields + Field.TTL, ttl);
      at = recordEnd(bytes, fields);
    }
  }
}
