/**
 * A worker's exchanges in flight, over UDP and TCP alike: by link and ID for replies, and by age for
 * timeouts. Every exchange leaves through `receive` or `fail`.
 *
 * Two rules keep a place free for the next client. A UDP sender may be forged, so UDP is judged by
 * time: a full table gives up its oldest UDP query, once that has waited far longer than the backend
 * now takes. Streams have half the table, and each client its share of that.
 */
import { copyRun, setU16 } from '../../dns/wire/bytes.js';
import { Header, HEADER_BYTES, Rcode, RCODE_MASK } from '../../dns/wire/constants.js';
import { Packet, Signature } from '../../dns/wire/packet.js';
import { clock } from '../../net/socket/clock.js';
import { noteLoad } from '../../net/socket/turn.js';
import { BACKEND_SLOTS, Cell, observeLatency } from '../../shared/counters.js';
import type { Failure } from '../../shared/outcomes.js';
import { NO_ID, offersRecursion, type Exchange, type Link } from './exchange.js';
import { IdPool, MAX_IN_FLIGHT } from './id-pool.js';
import { Holdings, identify } from './share.js';

/** A stream query takes a place for each so many bytes. A buffer of this size stays with its exchange. */
const PLACE_BYTES = 512;
/** So that one connection's queries fit, however small the table. */
const MIN_STREAM_PLACES = 384;
export const MIN_PATIENCE_MS = 50;
/** Times the backend's recent latency. */
const PATIENCE = 8;
const CHAINS = 4096;

class ByAge {
  oldest: Exchange | undefined = undefined;
  private newest: Exchange | undefined = undefined;

  push(exchange: Exchange): void {
    exchange.older = this.newest;
    if (this.newest) this.newest.newer = exchange;
    else this.oldest = exchange;
    this.newest = exchange;
  }

  remove(exchange: Exchange): void {
    const { older, newer } = exchange;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    exchange.older = exchange.newer = undefined;
  }
}

export class PendingTable {
  size = 0;
  limit = MAX_IN_FLIGHT;
  /** An attached server sees each client, and decides for itself whom it offers recursion. */
  relaysRecursion = false;
  /** By backend slot. */
  readonly outstanding = new Int32Array(BACKEND_SLOTS);

  private readonly latencyMs = new Float64Array(BACKEND_SLOTS);
  private readonly ids = new IdPool();
  /** A slot for every ID would miss the cache on each query. */
  private readonly chains = new Array<Exchange | undefined>(CHAINS).fill(undefined);
  private readonly datagrams = new ByAge();
  private readonly streams = new ByAge();
  private readonly places = new Holdings();
  /** How many travel under their own ID. */
  private signed = 0;

  constructor(
    readonly counters: Float64Array,
    /** Hears of a backend that timed out, refused or offered recursion. */
    readonly suspect: (slot: number) => void,
  ) {}

  /** Keeps a copy of a stream query. False if there is no room. */
  add(exchange: Exchange, query: Packet, slot: number): boolean {
    const overShare = exchange.stream && this.isOverShare(exchange);
    if (overShare || this.size >= this.limit) {
      this.counters[Cell.limit.queries]++;
      if (overShare || !this.giveUpOldest()) return false;
    }
    if (exchange.stream) this.keep(exchange, query);
    exchange.slot = slot;
    exchange.unreachable = 0;
    exchange.sentAtMs = clock.nowMs;
    (exchange.stream ? this.streams : this.datagrams).push(exchange);
    noteLoad(++this.size, 1);
    this.outstanding[slot]++;
    this.counters[Cell.backendQueries + slot]++;
    return true;
  }

  private isOverShare(exchange: Exchange): boolean {
    return !this.places.allows(
      identify(exchange, exchange.peer),
      Math.max(MIN_STREAM_PLACES, this.limit / 2),
    );
  }

  private giveUpOldest(): boolean {
    const { oldest } = this.datagrams;
    if (!oldest) return false;
    const patienceMs = Math.max(MIN_PATIENCE_MS, PATIENCE * this.latencyMs[oldest.slot]);
    if (clock.nowMs - oldest.sentAtMs < patienceMs) return false;
    this.fail(oldest, 'timeout');
    return true;
  }

  private keep(exchange: Exchange, query: Packet): void {
    exchange.orphaned = false;
    exchange.places = Math.ceil(query.length / PLACE_BYTES);
    this.places.add(exchange, exchange.places);
    if (!exchange.message || exchange.places > 1)
      exchange.message = new Packet(Buffer.allocUnsafeSlow(exchange.places * PLACE_BYTES));
    exchange.message.point(0, copyRun(query.view, query.start, query.end, exchange.message.view, 0));
  }

  /** Whether the exchange can travel on `link` as it should: a signed one needs its own ID free there. */
  fits(exchange: Exchange, link: Link): boolean {
    return exchange.signature === Signature.NONE || !this.find(link, exchange.clientId);
  }

  /** Gives `query` an ID that no other has on `link`: its own, if it is signed and `fits`. */
  bind(exchange: Exchange, link: Link, query: Packet): void {
    let id = exchange.clientId;
    exchange.borrowedId = exchange.signature === Signature.NONE || !this.fits(exchange, link);
    if (exchange.borrowedId) {
      for (id = this.ids.take(); this.signed > 0 && this.find(link, id); id = this.ids.take())
        this.ids.give(id);
    } else {
      this.signed++;
    }
    const chain = (id ^ link.salt) % CHAINS;
    exchange.id = id;
    exchange.link = link;
    exchange.chained = this.chains[chain];
    this.chains[chain] = exchange;
    setU16(query.bytes, query.start + Header.ID, id);
  }

  /** Takes the exchange off its link, which is not told. */
  unbind(exchange: Exchange): void {
    const { id, link } = exchange;
    exchange.link = undefined;
    if (id === NO_ID || !link) return;
    const chain = (id ^ link.salt) % CHAINS;
    let before = this.chains[chain];
    if (before === exchange) {
      this.chains[chain] = exchange.chained;
    } else {
      while (before && before.chained !== exchange) before = before.chained;
      if (before) before.chained = exchange.chained;
    }
    if (exchange.borrowedId) this.ids.give(id);
    else this.signed--;
    exchange.chained = undefined;
    exchange.id = NO_ID;
  }

  reassign(exchange: Exchange, slot: number): void {
    this.outstanding[exchange.slot]--;
    this.outstanding[(exchange.slot = slot)]++;
    this.counters[Cell.backendQueries + slot]++;
  }

  /** Takes what came in on `link`. */
  receive(link: Link, reply: Packet): void {
    const { counters } = this;
    const exchange = reply.length < HEADER_BYTES ? undefined : this.find(link, reply.header(Header.ID));
    if (!exchange) return void counters[Cell.drop.unmatched_reply]++;
    if (!exchange.matches(reply)) return void counters[Cell.drop.wrong_question]++;

    const { slot, stream } = exchange;
    const latencyMs = clock.nowMs - exchange.sentAtMs;
    this.remove(exchange, false);
    counters[Cell.backendReplies + slot]++;
    if ((reply.header(Header.FLAGS) & RCODE_MASK) === Rcode.SERVFAIL) counters[Cell.backendFailures + slot]++;
    observeLatency(counters, stream, latencyMs);
    if (!stream) this.latencyMs[slot] += (latencyMs - this.latencyMs[slot]) / 64;
    if (!this.relaysRecursion && offersRecursion(reply, exchange.flags)) {
      // Relaying it would make an open resolver of a backend that trusts the sidecar's address.
      this.suspect(slot);
      exchange.failed('recursive', reply);
    } else {
      exchange.answered(reply);
    }
  }

  fail(exchange: Exchange, failure: Failure, packet?: Packet): void {
    this.remove(exchange, failure === 'timeout');
    if (failure === 'timeout') {
      this.counters[Cell.backendTimeouts + exchange.slot]++;
      this.suspect(exchange.slot);
    }
    exchange.failed(failure, packet);
  }

  expire(sentBeforeMs: number): void {
    for (const list of [this.datagrams, this.streams])
      while (list.oldest && list.oldest.sentAtMs < sentBeforeMs) this.fail(list.oldest, 'timeout');
  }

  /** The stream queries that wait on `link`, oldest first. */
  waitingOn(link: Link): Exchange[] {
    const found: Exchange[] = [];
    for (let exchange = this.streams.oldest; exchange; exchange = exchange.newer)
      if (exchange.link === link) found.push(exchange);
    return found;
  }

  private find(link: Link, id: number): Exchange | undefined {
    let exchange = this.chains[(id ^ link.salt) % CHAINS];
    while (exchange && (exchange.id !== id || exchange.link !== link)) exchange = exchange.chained;
    return exchange;
  }

  private remove(exchange: Exchange, timedOut: boolean): void {
    const { link, stream } = exchange;
    (stream ? this.streams : this.datagrams).remove(exchange);
    this.unbind(exchange);
    if (stream) this.places.add(exchange, -exchange.places);
    if (stream && exchange.places > 1) exchange.message = undefined;
    noteLoad(--this.size, 0);
    this.outstanding[exchange.slot]--;
    link?.release(exchange, timedOut);
  }
}
