/**
 * What TCP, DoT and DoH share: accepting a connection, the limits on connections, the PROXY header,
 * and one deadline for all that precedes the first query.
 */
import { createServer, type Socket } from 'node:net';
import { clock, readClock } from '../../../net/socket/clock.js';
import { hurry } from '../../../net/socket/turn.js';
import { makePeer } from '../../../net/socket/peer.js';
import {
  INCOMPLETE,
  INVALID,
  isVersion1,
  LOCAL_HEADER,
  readProxyHeader,
} from '../../../net/socket/proxy-header.js';
import { Cell, Gauge } from '../../../shared/counters.js';
import type { Drop } from '../../../shared/outcomes.js';
import {
  noteVersion1,
  type Listener,
  type ListenerAddress,
  type Services,
  type Session,
} from '../listener.js';
import type { Guest } from './connection-gate.js';
import { cutOff } from './stream-session.js';

/** Takes a connection through its handshake, if it has one, and calls `begin` with its session. */
export type Opener = (socket: Socket, peer: Uint8Array, begin: (session: Session) => void) => void;

class Accepted implements Guest {
  readonly openedAtMs = readClock();
  session: Session | undefined;

  constructor(readonly socket: Socket) {}

  get activeAtMs(): number {
    return this.session?.activeAtMs ?? this.openedAtMs;
  }

  close(): void {
    this.socket.destroy();
  }
}

export class StreamListener implements Listener {
  private readonly server = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly connections = new Set<Accepted>();
  private draining = false;

  constructor(
    private readonly services: Services,
    private readonly address: ListenerAddress,
    private readonly transport: number,
    private readonly open: Opener,
  ) {}

  async start(): Promise<void> {
    await this.services.engine.listenStream(this.server, this.address.endpoint, this.address.freebind);
    // An accept can fail, for want of descriptors above all; the listener goes on.
    this.server.on('error', () => this.services.counters[Cell.connectionErrors + this.transport]++);
  }

  private accept(socket: Socket): void {
    const { counters, gate, limits, balancers } = this.services;
    const { remoteAddress, remotePort = 0, localAddress, localPort = 0 } = socket;
    hurry();
    socket.on('error', ignore);
    if (!remoteAddress || !localAddress) return void socket.destroy();

    const connection = new Accepted(socket);
    const peer = makePeer({ host: remoteAddress, port: remotePort }, { host: localAddress, port: localPort });
    gate.enter(connection);
    this.connections.add(connection);
    counters[Cell.accepted + this.transport]++;
    counters[Gauge.connections + this.transport]++;
    socket.on('close', () => {
      this.connections.delete(connection);
      counters[Gauge.connections + this.transport]--;
      gate.leave(connection);
    });

    const admit = (): void => {
      if (socket.destroyed || !gate.identify(connection, peer, limits)) return void socket.destroy();
      this.open(socket, peer, (session) => {
        connection.session = session;
        if (this.draining) session.drain();
      });
    };
    if (!this.address.proxied) admit();
    else if (balancers.has(peer)) this.readHeader(socket, peer, true, admit);
    // The sidecar's check of its own listener comes from this address, and names no client.
    else if (remoteAddress === localAddress) this.readHeader(socket, peer, false, admit);
    else this.drop(socket, 'proxy_untrusted');
    // One that is turned away must not cost another its place.
    if (socket.destroyed) gate.leave(connection);
    else gate.trim(limits, connection);
  }

  private readHeader(socket: Socket, peer: Uint8Array, trusted: boolean, then: () => void): void {
    let held = Buffer.alloc(0);
    const onData = (chunk: Buffer): void => {
      held = Buffer.concat([held, chunk]);
      const length = readProxyHeader(held, 0, held.length, peer);
      if (length === INCOMPLETE) return;
      if (isVersion1(held, 0, held.length)) noteVersion1(this.services, peer);
      if (!trusted && (length === INVALID || !LOCAL_HEADER.equals(held.subarray(0, length))))
        return this.drop(socket, 'proxy_untrusted');
      if (length === INVALID) return this.drop(socket, 'proxy_header');
      socket.pause().off('data', onData);
      if (length < held.length) socket.unshift(held.subarray(length));
      then();
    };
    socket.on('data', onData);
  }

  private drop(socket: Socket, reason: Drop): void {
    this.services.counters[Cell.drop[reason]]++;
    socket.destroy();
  }

  tick(): void {
    const lateBeforeMs = clock.nowMs - this.services.limits['read-timeout-ms'];
    for (const { socket, session, openedAtMs } of this.connections) {
      if (session) session.tick();
      else if (openedAtMs < lateBeforeMs) cutOff(this.services, socket, 'read_timeout');
    }
  }

  drain(): void {
    this.draining = true;
    this.server.close();
    for (const { session } of this.connections) session?.drain();
  }

  get busy(): boolean {
    return this.connections.size > 0;
  }

  close(): void {
    if (this.server.listening) this.server.close();
    for (const { socket } of this.connections) socket.destroy();
  }
}

/** A client that resets its connection is nothing to report, and `close` follows. */
export function ignore(): void {}
