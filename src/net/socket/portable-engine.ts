/**
 * The engine on node:dgram, for when the addon is missing: a system call and a copy for each
 * datagram, and no port sharing.
 *
 * node:dgram cannot tell at which address a datagram arrived, and a reply from any other would be
 * ignored. So a wildcard becomes one socket for each address of the machine's interfaces.
 */
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import type { Server } from 'node:net';
import { networkInterfaces } from 'node:os';
import { readClock } from './clock.js';
import { isIPv6, isWildcard, type Endpoint } from './endpoint.js';
import {
  LISTEN_BACKLOG,
  PAYLOAD_AT,
  SLOT_BYTES,
  type DatagramHandler,
  type DatagramSocket,
  type Engine,
} from './engine.js';
import { makePeer, Peer, remoteOf } from './peer.js';

const RESCAN_MS = 5000;
const REBIND_MS = 250;
const BUFFER_BYTES = 4 << 20;
/** Datagrams that may wait inside Node for the kernel to take them. */
const MAX_UNSENT = 4096;

/** Node cannot bind to an address that the host lacks, so with `freebind` this tries until it has it. */
async function whenPresent(bind: () => Promise<unknown>, freebind: boolean): Promise<void> {
  await bind().catch((error: NodeJS.ErrnoException) => {
    if (!freebind || error.code !== 'EADDRNOTAVAIL') throw error;
    const retry = (): void => void setTimeout(() => void bind().catch(retry), REBIND_MS).unref();
    retry();
  });
}

export class PortableEngine implements Engine {
  readonly name = 'portable';
  readonly slab = Buffer.alloc(SLOT_BYTES);

  async listen(endpoint: Endpoint, handler: DatagramHandler, freebind = false): Promise<DatagramSocket> {
    const listener = new PortableListener(this.slab, handler, endpoint);
    await whenPresent(() => listener.start(), freebind);
    return listener;
  }

  connect(endpoint: Endpoint, handler: DatagramHandler): DatagramSocket {
    return new PortableConnection(this.slab, handler, endpoint);
  }

  async listenStream(server: Server, endpoint: Endpoint, freebind = false): Promise<void> {
    let closed = false;
    server.once('close', () => (closed = true));
    const options = { ...endpoint, ipv6Only: true, backlog: LISTEN_BACKLOG };
    await whenPresent(async () => closed || once(server.listen(options), 'listening'), freebind);
  }
}

abstract class PortableSocket implements DatagramSocket {
  private left = false;

  constructor(
    protected readonly slab: Buffer,
    protected readonly handler: DatagramHandler,
    protected readonly endpoint: Endpoint,
  ) {}

  protected open(): Socket {
    const ipv6 = isIPv6(this.endpoint.host);
    return createSocket({ type: ipv6 ? 'udp6' : 'udp4', ipv6Only: ipv6 }).once(
      'listening',
      function (this: Socket) {
        try {
          this.setRecvBufferSize(BUFFER_BYTES);
        } catch {
          // Some systems refuse a size above their limit instead of capping it; their default works.
        }
      },
    );
  }

  protected deliver(payload: Buffer): void {
    if (this.left) return;
    readClock();
    this.handler.onDatagram(0, PAYLOAD_AT, PAYLOAD_AT + payload.copy(this.slab, PAYLOAD_AT));
  }

  protected readonly onReceiveError = (error: NodeJS.ErrnoException): void =>
    this.handler.onError(error.code ?? 'EIO', 0);

  protected readonly onSent = (error: NodeJS.ErrnoException | null): void => {
    if (error) this.handler.onError(error.code ?? 'EIO', 1);
  };

  send(slot: number, start: number, end: number): void {
    this.sendCopy(this.slab.subarray(slot), this.slab.subarray(start, end));
  }

  abstract sendCopy(peer: Uint8Array, payload: Uint8Array): void;
  abstract close(): void;

  leave(): void {
    this.left = true;
  }

  takeReceiveDrops(): number {
    // node:dgram does not expose the kernel's count.
    return 0;
  }
}

/** The peer's bytes that the batched engine uses for the IPv6 scope name the socket here. */
const SOCKET_INDEX_AT = 20;
const MAX_ADDRESSES = 0xffff;

class PortableListener extends PortableSocket {
  private readonly hosts: string[] = [];
  private readonly sockets: (Socket | undefined)[] = [];
  private rescan: NodeJS.Timeout | undefined;
  private closed = false;

  async start(): Promise<void> {
    if (!isWildcard(this.endpoint)) return this.bind(this.endpoint.host);
    await this.bindInterfaces().catch((error: unknown) => {
      this.close();
      throw error;
    });
    this.rescan = setInterval(() => void this.bindInterfaces().catch(this.onReceiveError), RESCAN_MS);
  }

  private async bindInterfaces(): Promise<void> {
    for (const [name, addresses = []] of Object.entries(networkInterfaces())) {
      for (const { address, scopeid } of addresses) {
        const host = scopeid ? `${address}%${name}` : address;
        if (isIPv6(address) !== isIPv6(this.endpoint.host) || this.hosts.includes(host)) continue;
        if (this.hosts.length === MAX_ADDRESSES) return;
        await this.bind(host).catch((error: NodeJS.ErrnoException) => {
          // An address that is still tentative is tried again at the next scan.
          if (error.code !== 'EADDRNOTAVAIL') throw error;
        });
      }
    }
  }

  private async bind(host: string): Promise<void> {
    const local = { host, port: this.endpoint.port };
    const socket = this.open();
    await once(socket.bind(local.port, host), 'listening').catch((error: unknown) => {
      socket.close();
      throw error;
    });
    if (this.closed) return void socket.close();
    const index = this.hosts.push(host) - 1;
    this.sockets[index] = socket;
    socket
      .on('error', this.onReceiveError)
      .on('message', (payload: Buffer, { address, port }: RemoteInfo) => {
        this.slab.set(makePeer({ host: address, port }, local));
        this.slab.writeUInt16BE(index, SOCKET_INDEX_AT);
        this.deliver(payload);
      });
  }

  sendCopy(peer: Uint8Array, payload: Uint8Array): void {
    const index = (peer[SOCKET_INDEX_AT] << 8) | peer[SOCKET_INDEX_AT + 1];
    const socket = this.sockets[index];
    const { host, port } = remoteOf(peer);
    if (!socket || port === 0) return;
    if (socket.getSendQueueCount() >= MAX_UNSENT) return this.handler.onError('ENOBUFS', 1);
    const zone = peer[Peer.FAMILY] === 6 ? (/%.*/.exec(this.hosts[index])?.[0] ?? '') : '';
    socket.send(Buffer.from(payload), port, host + zone, this.onSent);
  }

  close(): void {
    this.closed = true;
    clearInterval(this.rescan);
    // node:dgram sends on the next tick, and what was just queued must still go out.
    for (const socket of this.sockets.splice(0)) setImmediate(() => socket?.close());
  }
}

class PortableConnection extends PortableSocket {
  private socket: Socket | undefined;
  /** What was sent before the socket was connected. */
  private early: Buffer[] | undefined = [];

  constructor(slab: Buffer, handler: DatagramHandler, endpoint: Endpoint) {
    super(slab, handler, endpoint);
    this.socket = this.open()
      .on('error', this.onReceiveError)
      .on('message', (payload: Buffer) => this.deliver(payload))
      .once('connect', () => {
        for (const payload of this.early ?? []) this.socket?.send(payload, this.onSent);
        this.early = undefined;
      });
    this.socket.connect(endpoint.port, endpoint.host);
  }

  sendCopy(_peer: Uint8Array, payload: Uint8Array): void {
    if (!this.socket) return;
    if ((this.early?.length ?? this.socket.getSendQueueCount()) >= MAX_UNSENT)
      this.handler.onError('ENOBUFS', 1);
    else if (this.early) this.early.push(Buffer.from(payload));
    else this.socket.send(Buffer.from(payload), this.onSent);
  }

  close(): void {
    this.socket?.close();
    this.socket = undefined;
  }
}
