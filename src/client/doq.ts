/** DNS over QUIC (RFC 9250). The first connection loads a QUIC engine. */
import { X509Certificate } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { u16 } from '../dns/wire/bytes.js';
import { HEADER_BYTES, Type } from '../dns/wire/constants.js';
import { frame, PREFIX_BYTES } from '../dns/wire/framing.js';
import { skipName } from '../dns/wire/packet.js';
import {
  blame,
  DEFAULT_TIMEOUT_MS,
  sniName,
  type Connection,
  type ConnectOptions,
} from '../net/connection.js';
import { loadQuicEngine } from '../net/quic/binding.js';
import type {
  ConnectionOwner,
  Ending,
  QuicConnection,
  QuicEngine,
  QuicEngineName,
} from '../net/quic/engine.js';
import { DoqError, QuicError, STREAM_STEP } from '../net/quic/parameters.js';
import { MessageReader, type MessageOwner } from '../net/quic/stream-message.js';
import { isIPv6, type Endpoint } from '../net/socket/endpoint.js';
import { makePeer } from '../net/socket/peer.js';
import { OpenQueries, setId } from './open-queries.js';

export async function connectDoq(
  server: Endpoint,
  options: ConnectOptions & { quicEngine?: QuicEngineName } = {},
): Promise<Connection> {
  const engine = loadQuicEngine(options.quicEngine);
  const socket = createSocket(isIPv6(server.host) ? 'udp6' : 'udp4');
  try {
    const connected = once(socket, 'connect');
    socket.connect(server.port, server.host);
    await connected;
    return await new Promise((resolve, reject) => {
      const client: DoqClient = new DoqClient(engine, socket, server, options, (failure) =>
        failure === undefined ? resolve(client) : reject(new Error(failure)),
      );
    });
  } catch (error) {
    release(socket);
    throw blame(server, 'DoQ')(error as Error);
  }
}

class DoqClient implements Connection, ConnectionOwner, MessageOwner {
  certificates: X509Certificate[] = [];
  private readonly quic: QuicConnection;
  private readonly reader = new MessageReader(this);
  private readonly queries: OpenQueries;
  /** Queries for whose stream the server has not given credit yet, in stream order. */
  private readonly waiting = new Map<number, Buffer>();
  /** As on the other transports, a transfer's reply is its first message. */
  private readonly transfers = new Set<number>();
  private nextStream = 0;
  private handshakeTimer: NodeJS.Timeout | undefined;
  private closeCause: string | undefined;

  constructor(
    engine: QuicEngine,
    private readonly socket: Socket,
    server: Endpoint,
    options: ConnectOptions,
    private readonly onHandshake: (failure?: string) => void,
  ) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const { address: host, port } = socket.address();
    this.quic = engine.connect(makePeer(server, { host, port }), sniName(options), this);
    this.queries = new OpenQueries(timeoutMs, blame(server, 'DoQ'), (stream) => this.cancel(stream));
    this.handshakeTimer = setTimeout(() => this.fail(`no handshake within ${timeoutMs} ms`), timeoutMs);
    socket.on('message', (datagram) => {
      this.quic.receive(datagram, 0, datagram.length);
      this.sendWaiting();
    });
    socket.on('error', ({ code, message }: NodeJS.ErrnoException) =>
      this.fail(code === 'ECONNREFUSED' ? 'nothing listens there' : message),
    );
    this.quic.flushSoon();
  }

  readonly query = (message: Buffer): Promise<Buffer> =>
    this.queries.open(message, () => {
      const stream = this.nextStream;
      this.nextStream += STREAM_STEP;
      if (isTransfer(message)) this.transfers.add(stream);
      this.waiting.set(stream, setId(frame(message), 0, PREFIX_BYTES));
      this.sendWaiting();
      return stream;
    });

  readonly close = (): void => this.fail('the connection is closed');

  private sendWaiting(): void {
    for (const [stream, framed] of this.waiting) {
      if (!this.quic.openStream()) break;
      this.waiting.delete(stream);
      this.quic.write(stream, framed, 0, framed.length, true);
    }
    this.quic.flushSoon();
  }

  /** RFC 9250 §4.3.1. */
  private cancel(stream: number): void {
    // Streams open in order, so one that never opened would hold up all that follow.
    if (this.waiting.has(stream)) return this.fail('the server allows no more streams');
    this.reader.forget(stream);
    this.transfers.delete(stream);
    this.quic.abort(stream, DoqError.REQUEST_CANCELLED);
    this.quic.flushSoon();
  }

  private fail(cause: string, code: number = DoqError.NO_ERROR): void {
    this.closeCause ??= cause;
    this.quic.close(code);
  }

  transmit(_peer: Uint8Array, datagram: Uint8Array): void {
    this.socket.send(Buffer.from(datagram));
  }

  onEstablished(chain: Uint8Array[]): void {
    try {
      this.certificates = chain.map((der) => new X509Certificate(der));
    } catch {
      return this.fail('the certificate cannot be read');
    }
    clearTimeout(this.handshakeTimer);
    this.handshakeTimer = undefined;
    this.onHandshake();
  }

  onData(stream: number, bytes: Buffer, start: number, end: number, fin: boolean): void {
    if (this.queries.has(stream)) this.reader.push(stream, bytes, start, end, fin);
  }

  wantsFirstOnly(stream: number): boolean {
    return this.transfers.has(stream);
  }

  onMessage(stream: number, bytes: Uint8Array, start: number, end: number): void {
    this.queries.answer(stream, Buffer.from(bytes.subarray(start, end)));
    if (this.transfers.has(stream)) this.cancel(stream);
  }

  onViolation(violation: string): void {
    this.fail(violation, DoqError.PROTOCOL_ERROR);
  }

  onReset(stream: number, code: number): void {
    this.queries.fail(stream, `the server reset the stream with ${errorName(code)}`);
    this.cancel(stream);
  }

  onEnd(ending: Ending, code: number): void {
    const cause = this.closeCause ?? describeEnd(ending, code);
    this.queries.close(cause);
    clearTimeout(this.handshakeTimer);
    if (this.handshakeTimer) this.onHandshake(cause);
    else release(this.socket);
  }
}

function isTransfer(query: Buffer): boolean {
  const typeAt = skipName(query, 0, query.length - 2, HEADER_BYTES);
  return typeAt > 0 && (u16(query, typeAt) === Type.AXFR || u16(query, typeAt) === Type.IXFR);
}

/** node:dgram sends on the next tick, and the CONNECTION_CLOSE must still go out. */
function release(socket: Socket): void {
  setImmediate(() => socket.close());
}

/** RFC 9250 §4.3.4: an unknown code means DOQ_UNSPECIFIED_ERROR. */
function errorName(code: number): string {
  return `DOQ_${Object.entries(DoqError).find(([, value]) => value === code)?.[0] ?? 'UNSPECIFIED_ERROR'}`;
}

function describeEnd(ending: Ending, code: number): string {
  if (ending === 'peer_application') return `the server closed the connection with ${errorName(code)}`;
  if (ending === 'peer_transport') {
    if (code === QuicError.CONNECTION_REFUSED) return 'the server refused the connection';
    return `the server closed the connection with QUIC error 0x${code.toString(16)}`;
  }
  if (ending === 'peer_fault') return `the server caused QUIC error 0x${code.toString(16)}`;
  return ending === 'idle' ? 'the connection was idle for too long' : 'the server reset the connection';
}
