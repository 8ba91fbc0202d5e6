/**
 * Checks the sidecar's own encrypted listeners from outside, so that no signal advertises one that
 * has failed. The checks send no query, and so leave the query metrics alone.
 */
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Config } from '../config/schema.js';
import { ENCRYPTED_TRANSPORTS, type EncryptedTransport } from '../dns/svcb/index.js';
import { blame } from '../net/connection.js';
import { isIPv6, parseEndpoint, reachable, type Endpoint } from '../net/socket/endpoint.js';
import { isLacking } from '../net/socket/host-addresses.js';
import { LOCAL_HEADER } from '../net/socket/proxy-header.js';
import { openTls } from '../net/tls.js';

const INTERVAL_MS = 1500;
const TIMEOUT_MS = 1000;
/** The pause before a failed check is repeated. Two failures in a row take a transport down. */
const RETRY_MS = 300;

/**
 * RFC 9000 §6: a server answers an unknown version with Version Negotiation. That proves that the
 * DoQ process serves its socket, and keeps the QUIC engine out of this process.
 */
async function pingQuic({ host, port }: Endpoint): Promise<void> {
  const packet = Buffer.alloc(1200);
  Buffer.concat([
    Buffer.of(0xc0, 0x1a, 0x2a, 0x3a, 0x4a, 8),
    randomBytes(8),
    Buffer.of(8),
    randomBytes(8),
  ]).copy(packet);
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  try {
    socket.once('connect', () => socket.send(packet)).connect(port, host);
    await once(socket, 'message', { signal: AbortSignal.timeout(TIMEOUT_MS) });
  } catch (error) {
    throw new Error(`no answer over QUIC (${(error as NodeJS.ErrnoException).code})`, { cause: error });
  } finally {
    socket.close();
  }
}

/** A whole handshake, and an orderly close that the worker must join in. */
async function pingTls(endpoint: Endpoint, protocol: string, proxied?: boolean): Promise<void> {
  const options = {
    timeoutMs: TIMEOUT_MS,
    preamble: () => (proxied ? LOCAL_HEADER : undefined),
  };
  const socket = await openTls(endpoint, protocol, options, blame(endpoint, 'TLS'));
  await once(socket.end().resume(), 'close', { signal: AbortSignal.timeout(TIMEOUT_MS) }).finally(() =>
    socket.destroy(),
  );
}

type Listener = { address: string; 'proxy-protocol'?: boolean };

export class ListenerChecks {
  /** For each transport that the sidecar terminates: whether all its listeners work. */
  readonly up = new Map<EncryptedTransport, boolean>();
  private readonly unchecked = new Set<string>();
  private closed = false;

  constructor(
    config: Config,
    private readonly log: Logger,
    private readonly onChange: (down: Set<EncryptedTransport>) => void,
  ) {
    for (const transport of ENCRYPTED_TRANSPORTS) {
      if (config[transport].listen.length === 0) continue;
      this.up.set(transport, true);
      void this.watch(transport, config[transport].listen);
    }
  }

  private async check(
    transport: EncryptedTransport,
    { address, 'proxy-protocol': proxied }: Listener,
  ): Promise<void> {
    const endpoint = reachable(parseEndpoint(address));
    // A check of such an address would fail for no fault of the listener, or go to another host.
    if (!(await isLacking(endpoint))) {
      return transport === 'doq'
        ? pingQuic(endpoint)
        : pingTls(endpoint, transport === 'dot' ? 'dot' : 'http/1.1', proxied);
    }
    if (this.unchecked.has(address)) return;
    this.unchecked.add(address);
    this.log.warn(
      { address, reason: `this host lacks ${endpoint.host}` },
      'a listener cannot be checked, and counts as working',
    );
  }

  private async watch(transport: EncryptedTransport, listeners: Listener[]): Promise<void> {
    const attempt = (): Promise<string | undefined> =>
      Promise.all(listeners.map((listener) => this.check(transport, listener))).then(
        () => undefined,
        (error: Error) => error.message,
      );
    while (await sleep(INTERVAL_MS, undefined, { ref: false }).then(() => !this.closed)) {
      const reason = (await attempt()) && (await sleep(RETRY_MS, undefined, { ref: false }).then(attempt));
      if (this.closed || this.up.get(transport) === !reason) continue;
      this.up.set(transport, !reason);
      if (reason) this.log.warn({ transport, reason }, 'an encrypted listener has failed');
      else this.log.info({ transport }, 'the encrypted listener works again');
      this.onChange(new Set([...this.up.keys()].filter((name) => !this.up.get(name))));
    }
  }

  close(): void {
    this.closed = true;
  }
}
