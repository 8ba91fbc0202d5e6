/** What the supervisor and the DoQ process tell each other, beyond queries and replies. */
import type { CertificatePair, QuicEngineName } from '../../../net/quic/engine.js';
import type { Endpoint } from '../../../net/socket/endpoint.js';
import type { EngineName } from '../../../net/socket/engine.js';

export interface DoqSettings {
  /** With `freebind`, the host need not have the address yet. */
  listen: (Endpoint & { freebind?: boolean })[];
  /** The first is the default. */
  certificates: CertificatePair[];
  /** Those of DoT and DoH. Without them, sessions resume for as long as the supervisor lives. */
  tickets?: { keys: Uint8Array; seconds: number };
  connections: number;
  connectionsPerClient: number;
  streamsPerConnection: number;
  /** Without a query or a reply. */
  idleTimeoutMs: number;
  /** For the handshake, and from a query's first byte to its FIN. */
  readTimeoutMs: number;
  /** For the client to make room for a reply. */
  writeTimeoutMs: number;
  /** Of resident memory. */
  memoryLimitBytes: number;
  engine: EngineName;
  /** See socket/turn.ts. */
  turnSpacingMs: number;
  /** Default: ngtcp2 if it loads, and else quiche. */
  quicEngine?: QuicEngineName;
}

/** Why the server refused a connection or closed it. */
export const END_REASONS = [
  'connection_limit',
  'client_limit',
  'shutdown',
  'retired',
  'handshake',
  'idle_timeout',
  'read_timeout',
  'write_timeout',
  'protocol_error',
  'excessive_load',
] as const;
export type EndReason = (typeof END_REASONS)[number];

/** All but `open` count since the previous report. */
export interface DoqStats {
  open: number;
  accepted: number;
  ended: Partial<Record<EndReason, number>>;
}

export const HEARTBEAT_MS = 250;
/** The relay's descriptor in the DoQ process. */
export const RELAY_FD = 3;

/** They outlive the process, so that its successor honours what it gave out. The three keys are in hex. */
export interface Secrets {
  resetSecret: string;
  tokenKey: string;
  ticketKey: string;
  ticketSeconds: number;
}

export type Order =
  { type: 'configure'; serial: number; settings: DoqSettings; secrets: Secrets } | { type: 'drain' };

export type Report =
  | { type: 'configured'; serial: number }
  | { type: 'failed'; serial: number; message: string; code?: string }
  | { type: 'heartbeat'; residentBytes: number; stats: DoqStats };
