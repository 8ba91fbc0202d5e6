/**
 * The engine on the C addon: one recvmmsg for a batch of datagrams, then one sendmmsg for each
 * socket that the handlers queued anything on. Listeners share their port with SO_REUSEPORT.
 */
import { once } from 'node:events';
import type { Server, Socket } from 'node:net';
import { getSystemErrorName } from 'node:util';
import type { Addon, Watcher } from './addon.js';
import { clock } from './clock.js';
import type { Endpoint } from './endpoint.js';
import {
  LISTEN_BACKLOG,
  PAYLOAD_AT,
  SLOT_BYTES,
  type DatagramHandler,
  type DatagramSocket,
  type Engine,
} from './engine.js';
import { PEER_BYTES } from './peer.js';
import { flushAtTurnEnd, scheduleTurnEnd } from './turn.js';

const BATCH = 128;
/** After the slots: where `sendCopy` keeps datagrams until they are flushed. */
const COPIES_AT = BATCH * SLOT_BYTES;
const COPY_BYTES = 256 * 1024;

export class BatchedEngine implements Engine {
  readonly name = 'batched';
  // Only the pages that datagrams touch become resident.
  readonly slab = Buffer.allocUnsafeSlow(COPIES_AT + COPY_BYTES);
  readonly lengths = new Int32Array(BATCH);
  /** The addon leaves the time of each batch in the first slot's headroom. */
  readonly receivedAtMs = new Float64Array(this.slab.buffer, PEER_BYTES, 1);
  private readonly unflushed: BatchedSocket[] = [];
  private unflushedCount = 0;
  private copiesEnd = COPIES_AT;

  constructor(readonly addon: Addon) {}

  listen({ host, port }: Endpoint, handler: DatagramHandler, freebind = false): Promise<DatagramSocket> {
    return new Promise((resolve) =>
      resolve(new BatchedSocket(this, this.addon.bind(host, port, false, true, freebind), handler)),
    );
  }

  connect({ host, port }: Endpoint, handler: DatagramHandler): DatagramSocket {
    return this.adopt(this.addon.connect(host, port), handler);
  }

  /** Takes over a connected socket that the addon opened. */
  adopt(fd: number, handler: DatagramHandler): DatagramSocket {
    return new BatchedSocket(this, fd, handler);
  }

  async listenStream(server: Server, { host, port }: Endpoint, freebind = false): Promise<void> {
    await once(
      server.listen({ fd: this.addon.bind(host, port, true, true, freebind) }, LISTEN_BACKLOG),
      'listening',
    );
  }

  readonly quickAck = (socket: Socket): void => {
    // Node has no public way to a connection's descriptor.
    const handle = (socket as { _handle?: { fd: number } | null })._handle;
    if (handle) this.addon.quickAck(handle.fd);
  };

  busyPoll(microseconds: number): void {
    this.addon.busyPoll(microseconds);
  }

  markUnflushed(socket: BatchedSocket): void {
    this.unflushed[this.unflushedCount++] = socket;
  }

  /** Copies a peer and its payload into the slab, and returns where the peer is. */
  keepCopy(peer: Uint8Array, payload: Uint8Array): number {
    if (this.copiesEnd + PEER_BYTES + payload.length > this.slab.length) this.flush();
    const at = this.copiesEnd;
    if (at === COPIES_AT) flushAtTurnEnd(this);
    this.slab.set(peer, at);
    this.slab.set(payload, at + PEER_BYTES);
    this.copiesEnd += PEER_BYTES + payload.length;
    return at;
  }

  flush(): void {
    for (let i = 0; i < this.unflushedCount; i++) this.unflushed[i].flush();
    this.unflushedCount = 0;
    this.copiesEnd = COPIES_AT;
  }
}

class BatchedSocket implements DatagramSocket {
  private readonly watcher: Watcher;
  private readonly queue = new Int32Array(3 * BATCH);
  private queued = 0;
  private drops = 0;
  private closed = false;

  constructor(
    private readonly engine: BatchedEngine,
    private readonly fd: number,
    private readonly handler: DatagramHandler,
  ) {
    const { addon, slab, lengths } = engine;
    this.watcher = addon.watch(
      fd,
      SLOT_BYTES,
      PAYLOAD_AT,
      slab,
      lengths,
      this.queue,
      this.receive.bind(this),
    );
  }

  private receive(count: number): void {
    const { engine, handler } = this;
    clock.nowMs = engine.receivedAtMs[0];
    if (count < 0) handler.onError(getSystemErrorName(count), 0);
    for (let i = 0, slot = 0; i < count; i++, slot += SLOT_BYTES) {
      handler.onDatagram(slot, slot + PAYLOAD_AT, slot + PAYLOAD_AT + engine.lengths[i]);
    }
    engine.flush();
    // Promise reactions and ticks run when one of Node's own callbacks ends, which this is not.
    if (!handler.promiseFree) scheduleTurnEnd();
  }

  send(slot: number, start: number, end: number): void {
    if (this.closed) return;
    if (this.queued === BATCH) this.flush();
    if (this.queued === 0) this.engine.markUnflushed(this);
    const at = 3 * this.queued++;
    this.queue[at] = slot;
    this.queue[at + 1] = start;
    this.queue[at + 2] = end;
  }

  sendCopy(peer: Uint8Array, payload: Uint8Array): void {
    const at = this.engine.keepCopy(peer, payload);
    this.send(at, at + PEER_BYTES, at + PEER_BYTES + payload.length);
  }

  flush(): void {
    if (this.queued === 0) return;
    const outcome = this.engine.addon.send(this.watcher, this.queued);
    this.queued = 0;
    if (outcome) this.handler.onError(getSystemErrorName(-(outcome >> 16)), outcome & 0xffff);
  }

  leave(): void {
    if (!this.closed) this.engine.addon.leaveGroup(this.fd);
  }

  takeReceiveDrops(): number {
    const before = this.drops;
    if (!this.closed) this.drops = this.engine.addon.receiveDrops(this.fd);
    return (this.drops - before) >>> 0;
  }

  close(): void {
    this.flush();
    this.closed = true;
    this.engine.addon.unwatch(this.watcher);
  }
}
