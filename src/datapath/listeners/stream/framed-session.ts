/** DNS on one TCP or TLS connection (RFC 7766): pipelined queries, answered as their replies come. */
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Deframer } from '../../../dns/wire/framing.js';
import type { Packet } from '../../../dns/wire/packet.js';
import { clock } from '../../../net/socket/clock.js';
import { Cell, Transport } from '../../../shared/counters.js';
import type { Client, Query, TransferChannel, TransferControl } from '../../pipeline/query.js';
import type { Services } from '../listener.js';
import { StreamSession } from './stream-session.js';
import { spendTurn } from '../../../net/socket/turn.js';

/** A client that sends more messages than this that are no queries is not speaking DNS. */
const MAX_IGNORED = 16;

export class FramedSession extends StreamSession implements Client, TransferChannel {
  readonly transfers: TransferChannel = this;
  private readonly deframer = new Deframer((bytes, start, end) => this.onMessage(bytes, start, end));
  private running: TransferControl[] | undefined;
  private inFlight = 0;
  private ignored = 0;

  constructor(
    services: Services,
    readonly transport: number,
    socket: Socket,
    private readonly peer: Uint8Array,
  ) {
    super(services, socket);
    socket.on('close', () => this.running?.forEach((transfer) => transfer.end('client_gone')));
  }

  protected consume(chunk: Buffer): number {
    const at = this.deframer.push(chunk);
    if (this.atLimit) this.services.counters[Cell.limit.queries_per_connection]++;
    return at;
  }

  protected get midMessage(): boolean {
    return this.deframer.midMessage;
  }

  protected get working(): boolean {
    return this.inFlight > 0;
  }

  protected override get full(): boolean {
    return this.atLimit || super.full;
  }

  private get atLimit(): boolean {
    return this.inFlight >= this.services.limits['queries-per-connection'];
  }

  private onMessage(bytes: Buffer, start: number, end: number): boolean {
    const { pipeline } = this.services;
    const query = pipeline.begin(this);
    query.peer.set(this.peer);
    this.inFlight++;
    this.activeAtMs = this.readingSinceMs = clock.nowMs;
    spendTurn();
    if (!pipeline.accept(query, pipeline.scratch.load(bytes, start, end)) && ++this.ignored > MAX_IGNORED)
      this.socket.destroy();
    return !this.full;
  }

  deliver(_query: Query, reply: Packet | undefined): void {
    this.inFlight--;
    if (reply) this.send(reply);
  }

  /** RFC 9103 §7.1 and §7.2. */
  get weakness(): string | undefined {
    if (this.transport !== Transport.dot) return undefined;
    const tls = this.socket as TLSSocket;
    if (tls.getProtocol() !== 'TLSv1.3') return 'it is older than TLS 1.3';
    return tls.alpnProtocol === 'dot' ? undefined : 'the client did not offer the ALPN "dot"';
  }

  /** One message of a transfer. NSD 4.6 stalls if a TLS record holds two, and each write is a record. */
  write(message: Packet): boolean {
    const sent = this.send(message);
    if (this.transport === Transport.dot) this.writer.flush();
    return sent && !this.behind;
  }

  private send(message: Packet): boolean {
    // A transfer pauses by itself.
    if (!(this.running?.length ? this.socket.writable : this.writable)) {
      this.services.counters[Cell.drop.client_gone]++;
      return false;
    }
    this.writer.writeFramed(message);
    return true;
  }

  attach(transfer: TransferControl): void {
    this.running = [...(this.running ?? []), transfer];
  }

  detach(transfer: TransferControl, whole: boolean): void {
    this.running = this.running?.filter((other) => other !== transfer);
    if (!whole) this.ending = this.deaf = true;
  }

  override proceed(): void {
    if (this.running && !this.behind) for (const transfer of this.running) transfer.resume();
    super.proceed();
  }

  override drain(): void {
    this.deaf = true;
    super.drain();
  }
}
