/** The requests on one DoH connection, whatever its HTTP version: their bodies, deadlines and trip through the pipeline. */
import type { Socket } from 'node:net';
import { MAX_MESSAGE_BYTES, MEDIA_TYPE } from '../../../dns/wire/constants.js';
import { freshnessSeconds } from '../../../dns/wire/freshness.js';
import type { Packet } from '../../../dns/wire/packet.js';
import { Pieces } from '../../../net/http2/pieces.js';
import { clock } from '../../../net/socket/clock.js';
import { backlog } from '../../../net/socket/gathered-writer.js';
import { Cell, Transport } from '../../../shared/counters.js';
import type { Client, Query } from '../../pipeline/query.js';
import type { Services } from '../listener.js';
import { cutOff, HIGH_WATER_BYTES, MAX_UNSENT_BYTES } from '../stream/stream-session.js';
import { spendTurn } from '../../../net/socket/turn.js';
import { readHead, Status, type RequestHead } from './request.js';

/** How long a query waits for a place that a cancelled one still holds. */
const MAX_WAIT_MS = 1000;

/** What a request can wait for, named by the limit that it meets if that takes too long. */
export type Lateness = 'read_timeout' | 'queries_per_connection' | 'write_timeout';

export class DohRequests {
  readonly open = new Set<DohRequest>();
  /** In the pipeline, cancelled ones included, so that cancelling buys no extra work. */
  inFlight = 0;
  /** Whole queries that wait until fewer are in flight. */
  readonly waiting = new Set<DohRequest>();
  /** In unfinished bodies and unsent responses. */
  heldBytes = 0;
  /** What the client was told when it connected, so a reload leaves it alone. */
  readonly limit: number;

  constructor(
    readonly services: Services,
    readonly socket: Socket,
    readonly peer: Uint8Array,
  ) {
    this.limit = services.limits['queries-per-connection'];
    socket.on('close', () => this.open.forEach((request) => request.close()));
  }

  /** While the socket is paused it is the sidecar that does not read, so no body or window is late. */
  checkDeadlines(): void {
    const stalled = this.socket.isPaused();
    for (const request of this.open) {
      const { lateness } = request;
      if (!lateness) continue;
      if (stalled) request.expect(lateness);
      else if (clock.nowMs > request.deadlineMs && !this.socket.destroyed) {
        this.services.counters[Cell.limit[lateness]]++;
        request.expire(lateness);
      }
    }
  }

  /** Never called from within the pipeline. */
  admit(): void {
    for (const request of this.waiting) {
      if (this.inFlight >= this.limit) return;
      this.waiting.delete(request);
      request.askGathered();
    }
  }
}

/** The HTTP version supplies `send`, and calls `close` when the request is over. */
export abstract class DohRequest implements Client {
  readonly transport = Transport.doh;
  lateness: Lateness | undefined = undefined;
  deadlineMs = Infinity;
  /** What has come of the query, until the pipeline has it. */
  private gathered: Pieces | undefined = undefined;
  private heldBytes = 0;
  private closed = false;

  constructor(private readonly all: DohRequests) {}

  /** `fields` are names and values in turn. Returns how many bytes of the reply it had to keep. */
  protected abstract send(status: number, fields: string[], reply?: Packet): number;

  /** Ends the request, which has missed its deadline. */
  abstract expire(lateness: Lateness): void;

  begin(head: RequestHead): void {
    const { all } = this;
    const { counters, dohPath } = all.services;
    all.open.add(this);
    spendTurn();
    if (all.open.size > all.limit) {
      counters[Cell.limit.queries_per_connection]++;
      return this.respond(Status.TOO_MANY, []);
    }
    const outcome = readHead(head, dohPath);
    if (typeof outcome === 'number')
      return this.respond(outcome, outcome === Status.BAD_METHOD ? ['allow', 'GET, POST'] : []);
    if (outcome === 'body') this.expect('read_timeout');
    else this.ask(outcome, 0, outcome.length);
  }

  /** Sets the deadline, from now. */
  expect(lateness: Lateness): void {
    const { limits } = this.all.services;
    this.lateness = lateness;
    if (lateness === 'queries_per_connection') this.deadlineMs = clock.nowMs + MAX_WAIT_MS;
    else if (lateness === 'read_timeout') this.deadlineMs = clock.nowMs + limits['read-timeout-ms'];
    else this.deadlineMs = clock.nowMs + limits['write-timeout-ms'];
  }

  /** `bytes` are valid only during the call. */
  onBody(bytes: Buffer, start: number, end: number, last: boolean): void {
    if (this.lateness !== 'read_timeout') return;
    if ((this.gathered?.length ?? 0) + end - start > MAX_MESSAGE_BYTES)
      return this.respond(Status.TOO_LARGE, []);
    if (last && !this.gathered) return this.ask(bytes, start, end);
    this.gather(bytes, start, end);
    if (last) this.askGathered();
  }

  private gather(bytes: Buffer, start: number, end: number): void {
    const gathered = (this.gathered ??= new Pieces());
    gathered.add(bytes, start, end);
    this.hold(gathered.bytes.length);
  }

  askGathered(): void {
    const { gathered } = this;
    this.gathered = undefined;
    this.hold(0);
    if (gathered) this.ask(gathered.bytes, 0, gathered.length);
  }

  private ask(bytes: Buffer, start: number, end: number): void {
    const { all } = this;
    if (all.inFlight >= all.limit) {
      all.waiting.add(this);
      this.expect('queries_per_connection');
      return this.gather(bytes, start, end);
    }
    const { pipeline } = all.services;
    const query = pipeline.begin(this);
    query.peer.set(all.peer);
    all.inFlight++;
    this.lateness = undefined;
    pipeline.accept(query, pipeline.scratch.load(bytes, start, end));
  }

  deliver(_query: Query, reply: Packet | undefined): void {
    const { all } = this;
    if (all.inFlight-- === all.limit && all.waiting.size > 0) setImmediate(() => all.admit());
    if (this.closed) return void all.services.counters[Cell.drop.client_gone]++;
    // RFC 8484 §4.2.1: any DNS reply is a success, so only what was no query at all is not.
    if (!reply) return this.respond(Status.BAD_REQUEST, []);
    this.respond(
      Status.OK,
      ['content-type', MEDIA_TYPE, 'cache-control', `max-age=${freshnessSeconds(reply)}`],
      reply,
    );
  }

  respond(status: number, fields: string[], reply?: Packet): void {
    this.gathered = undefined;
    this.expect('write_timeout');
    fields.push('content-length', String(reply?.length ?? 0));
    this.hold(this.send(status, fields, reply));
  }

  /** Sets how much this request holds. */
  private hold(bytes: number): void {
    const { all } = this;
    const more = bytes - this.heldBytes;
    if (more === 0) return;
    this.heldBytes = bytes;
    all.heldBytes += more;
    backlog.bytes += more;
    if (more > 0 && backlog.bytes > MAX_UNSENT_BYTES && all.heldBytes > HIGH_WATER_BYTES)
      cutOff(all.services, all.socket, 'unsent_bytes');
  }

  close(): void {
    this.closed = true;
    if (this.lateness === 'queries_per_connection') this.all.waiting.delete(this);
    this.lateness = this.gathered = undefined;
    this.hold(0);
    this.all.open.delete(this);
  }
}
