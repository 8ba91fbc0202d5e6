/**
 * DNS over UDP, for a server that keeps its own port. Queries go straight to it, and a copy lands in a
 * packet ring. Its replies stop in a netfilter queue, take the pipeline's last steps in the slot where
 * they arrived, and go on. A reply that is not understood, or whose query was not seen, goes on as it is.
 */
import { HEADER_BYTES, OWN_UDP_BYTES } from '../../../dns/wire/constants.js';
import { Packet } from '../../../dns/wire/packet.js';
import { IpDatagram } from '../../../net/netfilter/ip-datagram.js';
import { packetFilter } from '../../../net/netfilter/packet-filter.js';
import { bindQueue, QueuedPacket, VERDICT_HEAD_BYTES } from '../../../net/netfilter/queue.js';
import type { BatchedEngine } from '../../../net/socket/batched-engine.js';
import type { DatagramHandler, DatagramSocket } from '../../../net/socket/engine.js';
import { noteLoad } from '../../../net/socket/turn.js';
import { byFamily, idRange, leaseMark, queueOf } from '../../../shared/attach.js';
import { Cell, Transport } from '../../../shared/counters.js';
import type { Unedited } from '../../../shared/outcomes.js';
import type { Client } from '../../pipeline/query.js';
import type { Listener, Services } from '../listener.js';
import { Lease } from './lease.js';
import { FRAME_BYTES, FRAMES, SeenQueries } from './seen-queries.js';

const TICKS_A_RENEWAL = 2;

export interface Mooring {
  addresses: readonly string[];
  berth: number;
  worker: number;
  workers: number;
  seed: number;
  onRulesMissing: () => void;
}

export class AttachListener implements Listener, Client, DatagramHandler {
  readonly transport = Transport.udp;
  readonly promiseFree = true;
  readonly busy = false;
  private readonly reply: Packet;
  private readonly datagram: IpDatagram;
  private readonly queued: QueuedPacket;
  private readonly seen: SeenQueries;
  private readonly socket: DatagramSocket;
  private readonly leases: Lease[];
  private ticks = 0;

  constructor(
    private readonly services: Services,
    { addresses, berth, worker, workers, seed, onRulesMissing }: Mooring,
  ) {
    const engine = services.engine as BatchedEngine;
    const families = byFamily(addresses);
    const ports = new Set(families.flatMap(([, endpoints]) => endpoints.map(({ port }) => port)));
    const filter = packetFilter([...ports], idRange(worker, workers));
    this.reply = new Packet(engine.slab);
    this.datagram = new IpDatagram(this.reply.view);
    this.queued = new QueuedPacket(this.reply.view, queueOf(berth, worker));
    this.seen = new SeenQueries(engine.addon.packetRing(filter, FRAME_BYTES, FRAMES), seed);
    this.socket = engine.adopt(engine.addon.netfilter(bindQueue(queueOf(berth, worker))), this);
    this.leases = families.map(([, own]) => new Lease(engine, own, leaseMark(berth, worker), onRulesMissing));
  }

  start(): Promise<void> {
    this.tick();
    // The first renewal leaves at the end of this turn.
    return new Promise((resolve) => setImmediate(resolve));
  }

  onDatagram(slot: number, start: number, end: number): void {
    const { queued, datagram } = this;
    const { counters } = this.services;
    // The queries of all the replies in a batch were in the ring before the first of them was read.
    if (slot === 0) this.seen.catchUp();
    if (!queued.read(start, end)) return;
    const outcome = datagram.read(queued.start, queued.end) ? this.edit() : 'unreadable';
    counters[Cell.queuedReplies]++;
    if (outcome === 'edited') datagram.seal(this.reply.end);
    else if (outcome !== 'kept') counters[Cell.unedited[outcome]]++;
    this.socket.send(
      0,
      queued.start - VERDICT_HEAD_BYTES,
      queued.accept(outcome === 'edited' ? datagram.end : 0),
    );
  }

  private edit(): 'edited' | 'kept' | Unedited {
    const { datagram, seen } = this;
    const { pipeline } = this.services;
    const reply = this.reply.point(datagram.start, datagram.end);
    if (reply.length < HEADER_BYTES || !reply.readQuestion()) return 'unreadable';
    if (!seen.take(datagram, reply.questionEnd)) return 'unseen';
    noteLoad(seen.backlog, 1);
    const query = pipeline.begin(this);
    seen.datagram.toPeer(query.view);
    return pipeline.overhear(query, seen.packet, reply, datagram.unfragmentable ? OWN_UDP_BYTES : Infinity)
      ? 'edited'
      : 'kept';
  }

  /** The verdict is the delivery. */
  deliver(): void {}

  onError(_code: string, lost: number): void {
    this.services.counters[Cell.drop.send_failed] += lost;
  }

  tick(): void {
    // While another sidecar has the replies, this keeps the ring from filling.
    this.seen.catchUp();
    if (this.ticks++ % TICKS_A_RENEWAL === 0) for (const lease of this.leases) lease.renew();
  }

  /** The main thread has taken the rules away, so the queue only empties. */
  drain(): void {
    for (const lease of this.leases.splice(0)) lease.close();
  }

  close(): void {
    this.drain();
    this.socket.close();
  }
}
