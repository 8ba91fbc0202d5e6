/**
 * One question to one server over UDP or TCP. Each exchange has a socket of its own, so its source
 * port is as unpredictable as its ID. With `reuse`, a UDP socket that got its reply may serve others for a second.
 */
import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { connect } from 'node:net';
import { u16 } from '../dns/wire/bytes.js';
import { CLASS_IN, Flag, Header, HEADER_BYTES, OWN_UDP_BYTES, Rcode } from '../dns/wire/constants.js';
import { Deframer, frame } from '../dns/wire/framing.js';
import { decodeMessage, encodeMessage, type EdnsOption, type Message } from '../dns/wire/message.js';
import { canonicalName } from '../dns/wire/name.js';
import { formatEndpoint, isIPv6, type Endpoint } from './socket/endpoint.js';

export interface QueryOptions {
  /** Sets DO. Default: true. */
  dnssec?: boolean;
  /** Header flags, such as RD or CD. Default: none. */
  flags?: number;
  options?: EdnsOption[];
}

export interface AskOptions extends QueryOptions {
  /** For each of UDP and TCP. Default: 2000. */
  timeoutMs?: number;
  /** Default: UDP, and TCP if the reply is truncated. */
  only?: 'udp' | 'tcp';
  /** The address to send from. Default: the kernel's choice. */
  from?: string;
  /** For many questions to one server: to open a socket costs more than all the rest. */
  reuse?: boolean;
  /** Bytes to send ahead of the query, such as a PROXY header. */
  preamble?: (protocol: 'udp' | 'tcp', local: Endpoint) => Uint8Array | undefined;
}

/** A class IN query with EDNS and a random ID. */
export function buildQuery(
  name: string,
  type: number,
  { dnssec = true, flags, options = [] }: QueryOptions = {},
): Buffer {
  return encodeMessage({
    id: randomInt(0x10000),
    flags,
    questions: [{ name: canonicalName(name), type, class: CLASS_IN }],
    edns: { udpSize: OWN_UDP_BYTES, version: 0, dnssecOk: dnssec, options },
  });
}

/** Decodes `reply` if it answers `query` by ID and question. Throws if it has the ID and is malformed. */
export function matchReply(query: Buffer, reply: Buffer): Message | undefined {
  if (reply.length < HEADER_BYTES || u16(reply, Header.ID) !== u16(query, Header.ID)) return undefined;
  const message = decodeMessage(reply);
  const [asked] = decodeMessage(query).questions;
  const echoed = message.questions.at(0);
  // Servers leave the question out of some errors.
  const matches = echoed
    ? echoed.name === asked.name && echoed.type === asked.type && echoed.class === asked.class
    : message.rcode !== Rcode.NOERROR && message.rcode !== Rcode.NXDOMAIN;
  return matches && message.flags & Flag.QR ? message : undefined;
}

export async function ask(
  server: Endpoint,
  name: string,
  type: number,
  options: AskOptions = {},
): Promise<Message> {
  const query = buildQuery(name, type, options);
  const reply = await exchange(options.only ?? 'udp', server, query, options);
  return reply.flags & Flag.TC && !options.only ? exchange('tcp', server, query, options) : reply;
}

function exchange(
  protocol: 'udp' | 'tcp',
  server: Endpoint,
  query: Buffer,
  options: AskOptions,
): Promise<Message> {
  const { timeoutMs = 2000 } = options;
  return new Promise((resolve, reject) => {
    let settled = false;
    let silence = `no reply within ${timeoutMs} ms`;
    const settle = (outcome: Message | string): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      close(typeof outcome !== 'string');
      if (typeof outcome === 'string')
        reject(new Error(`${formatEndpoint(server)} over ${protocol.toUpperCase()}: ${outcome}`));
      else resolve(outcome);
    };
    const timer = setTimeout(() => settle(silence), timeoutMs);
    const close = (protocol === 'udp' ? openUdp : openTcp)(server, {
      from: options.from,
      reuse: options.reuse,
      request: (local) =>
        Buffer.concat([
          options.preamble?.(protocol, local) ?? Buffer.alloc(0),
          protocol === 'tcp' ? frame(query) : query,
        ]),
      onReply: (bytes) => {
        try {
          const reply = matchReply(query, bytes);
          if (reply) settle(reply);
        } catch (error) {
          // The real reply may yet come, so a malformed one does not end the wait.
          silence = `malformed reply: ${(error as Error).message}`;
        }
      },
      onError: (error) => settle(error.code === 'ECONNREFUSED' ? 'nothing listens there' : error.message),
    });
  });
}

interface Conversation {
  from: string | undefined;
  reuse: boolean | undefined;
  request: (local: Endpoint) => Buffer;
  onReply: (bytes: Buffer) => void;
  onError: (error: NodeJS.ErrnoException) => void;
}

const REUSE_MS = 1000;
/** Sockets that no exchange is using, by server. They are no more than were in use together, and all close within REUSE_MS. */
const resting = new Map<string, Socket[]>();

function rest(key: string): Socket[] {
  const sockets: Socket[] = [];
  resting.set(key, sockets);
  setTimeout(() => {
    resting.delete(key);
    for (const socket of sockets) socket.close();
  }, REUSE_MS).unref();
  return sockets;
}

function openUdp(
  server: Endpoint,
  { from, reuse, request, onReply, onError }: Conversation,
): (keep: boolean) => void {
  const key = `${from} ${server.host} ${server.port}`;
  const kept = reuse ? (resting.get(key) ?? rest(key)) : undefined;
  const used = kept?.pop();
  const socket = used ?? createSocket(isIPv6(server.host) ? 'udp6' : 'udp4').on('error', () => undefined);
  const send = (): void => {
    const { address, port } = socket.address();
    socket.send(request({ host: address, port }));
  };
  socket.ref().on('error', onError).on('message', onReply);
  if (used) {
    send();
  } else {
    if (from) socket.bind(0, from);
    socket.once('connect', send).connect(server.port, server.host);
  }
  return (keep) => {
    if (keep && kept && kept === resting.get(key))
      kept.push(socket.unref().off('error', onError).off('message', onReply));
    else socket.close();
  };
}

function openTcp(server: Endpoint, { from, request, onReply, onError }: Conversation): () => void {
  const socket = connect({ ...server, localAddress: from, noDelay: true }, () => {
    socket.write(request({ host: socket.localAddress ?? server.host, port: socket.localPort ?? 0 }));
  });
  const deframer = new Deframer((bytes, start, end) => {
    onReply(bytes.subarray(start, end));
    return true;
  });
  socket.on('data', (chunk: Buffer) => deframer.push(chunk));
  socket.on('error', onError).on('end', () => onError(new Error('closed without a reply')));
  return () => socket.destroy();
}
