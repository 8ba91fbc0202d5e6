/**
 * Every setting, declared once. Validation, the environment's variables, docs/settings.md and the
 * JSON Schema for editors all derive from this.
 */
import type { z } from 'zod';
import { DEFAULT_NS2_CODES, DEFAULT_SVCB_CODES } from '../dns/svcb/index.js';
import { localAddresses } from './spellings.js';
import {
  address,
  addressOrName,
  choice,
  domainName,
  eachWord,
  entry,
  flag,
  group,
  identityName,
  integer,
  list,
  localAddress,
  orAuto,
  prefixList,
  section,
  someOf,
  text,
} from './value-types.js';

const MAX_ATTACHED = 64;
const MAX_BACKENDS = 16;
const MAX_LISTENERS = 256;
const MAX_PREFIXES = 1024;
const HOUR_MS = 3_600_000;

const file = text('the path of a file');
const prefixes = prefixList(MAX_PREFIXES);
const eachLocal = eachWord(localAddresses);
const code = integer(258, 65534);

interface Bound {
  address: string;
  freebind: boolean;
}

function boundTo(port: number): { address: z.ZodType<string>; freebind: z.ZodType<boolean> } {
  return {
    address: address(port).describe(`IP:PORT; the port defaults to ${port}.`),
    freebind: flag.default(false).describe('Start even if the host does not have the address yet.'),
  };
}

function listeners(port: number): z.ZodType<(Bound & { 'proxy-protocol': boolean })[]> {
  const proxied = flag.default(false).describe('Require a PROXY v2 header, from `allow.proxy` only.');
  return list(entry({ ...boundTo(port), 'proxy-protocol': proxied }), MAX_LISTENERS, eachLocal);
}

export const DEFAULT_LOOKUPS = { steady: 100, peak: 5000 };

export const configSchema = group({
  attach: list(address(53), MAX_ATTACHED, eachLocal)
    .default([])
    .describe(
      'The addresses of a name server on this host, whose replies get hints where it is. Wildcards work. Linux only; in place of `listen` and `backends`.',
    ),
  listen: listeners(53)
    .default([])
    .describe('Where to serve UDP and TCP, as a proxy. Wildcards work. Required without `attach`.'),
  backends: list(
    entry({
      address: addressOrName(53).describe(
        'IP:PORT or NAME:PORT; the port defaults to 53. A name is resolved at start, at each reload, and while the backend is down.',
      ),
      'proxy-protocol': someOf(['udp', 'tcp'])
        .default([])
        .describe("Over which of the two to send the client's address in a PROXY v2 header."),
      primary: flag
        .default(false)
        .describe('UPDATE and transfers go only to a backend that has this, if any has.'),
    }),
    MAX_BACKENDS,
    eachWord(),
  )
    .default([])
    .describe(
      'The authoritative servers to forward to, at most 16. All must serve the same zones. Required without `attach`.',
    ),
  workers: orAuto(integer(1, 256)).describe(
    'Threads that serve queries. Default: the CPUs available, and at most 8 if attached.',
  ),
  engine: choice(['auto', 'batched', 'portable'])
    .default('auto')
    .describe('The socket engine. `auto` is `batched` if the addon loads.'),

  identities: list(
    entry({
      name: identityName.describe('The name, as NS records have it.'),
      source: address(53).optional().describe('Copy the signal from this server instead of the backend.'),
      signal: list(text('SVCB data, such as "1 . alpn=dot"'), 16)
        .optional()
        .describe('An own record: SVCB data, or records pasted from a zone file.'),
      ttl: integer(0, 604_800, 'seconds')
        .optional()
        .describe("An own record's TTL. Default: the pasted one, or 86400."),
      key: file.optional().describe('The BIND key file that signs an own record.'),
    }),
    100_000,
    eachWord(),
  )
    .default([])
    .describe(
      'The names by which this server appears in NS RRsets. Required, unless one of the next two gives some.',
    ),
  'identities-file': file
    .optional()
    .describe('More identities, one a line, each optionally followed by an own record.'),
  discovery: section({
    addresses: prefixes
      .default([])
      .describe('Take an NS name as an identity if its addresses are all in these prefixes.'),
    resolver: address(53)
      .optional()
      .describe('Where to look up NS names that the backend does not serve, and their signals.'),
    max: integer(1, 1_000_000, 'count').default(10_000).describe('The most identities to discover.'),
  }),
  hints: section({
    policy: choice(['always', 'requested'])
      .default('always')
      .describe('`requested` hints only queries with EDNS option 65001.'),
    'max-udp-size': integer(512, 4096, 'bytes')
      .default(1232)
      .describe('No hint makes a UDP reply larger than this.'),
    'no-dts-code': integer(1, 65534).default(65053).describe('The EDNS option code of No-DTS.'),
    except: prefixes.default([]).describe('Clients that never get a hint.'),
    referrals: flag.default(true).describe('Whether referrals get hints.'),
    mode: choice(['dts', 'ots'])
      .default('dts')
      .describe('`ots`: the signal is at the bare name, and goes only with the NS RRset.'),
    'tlsa-key': code.default(DEFAULT_SVCB_CODES.tlsa).describe('The SvcParamKey of `tlsa`.'),
  }),
  zones: section({
    max: integer(1024, 16_000_000, 'count')
      .default(2_000_000)
      .describe('The most zones that a worker remembers.'),
    'lookups-per-second': integer(1, 100_000, 'count')
      .optional()
      .describe(
        `The most background queries to learn zones. Default: ${DEFAULT_LOOKUPS.steady}, not counting those that promptly find a new zone.`,
      ),
    'peak-lookups-per-second': integer(1, 100_000, 'count')
      .optional()
      .describe(
        `The most with those counted. Default: \`lookups-per-second\` if that is set, or else ${DEFAULT_LOOKUPS.peak}.`,
      ),
  }),

  allow: section({
    transfer: prefixes.default([]).describe('Who may ask for AXFR and IXFR.'),
    notify: prefixes.default([]).describe('Who may send NOTIFY.'),
    update: prefixes.default([]).describe('Who may send UPDATE.'),
    proxy: prefixes.default([]).describe('The load balancers whose PROXY headers are believed.'),
  }),
  'rate-limit': section({
    'responses-per-second': integer(0, 10_000_000, 'count', { off: 0 })
      .default(200)
      .describe('Like UDP responses to one network. 0 turns the limit off.'),
    slip: integer(0, 100)
      .default(2)
      .describe('Of the responses over the limit, one in this many goes out truncated. 0 drops all.'),
    exempt: prefixes.default(['127.0.0.0/8', '::1/128']).describe('Clients that are never limited.'),
    'log-only': flag.default(false).describe('Count and log, but limit nothing.'),
    'ipv4-prefix-length': integer(0, 32).default(24).describe('The size of an IPv4 network.'),
    'ipv6-prefix-length': integer(0, 128).default(56).describe('The size of an IPv6 network.'),
  }).meta({ off: { 'responses-per-second': 0 } }),
  limits: section({
    connections: integer(1, 1_000_000, 'count')
      .default(20_000)
      .describe('Open TCP, DoT and DoH connections in all. DoQ counts its own against the same number.'),
    'connections-per-client': integer(1, 60_000, 'count')
      .default(1000)
      .describe('The same, for one IPv4 address or IPv6 /64.'),
    'queries-per-connection': integer(1, 4096, 'count')
      .default(128)
      .describe('Queries in flight on one connection.'),
    queries: integer(1, 1_000_000, 'count')
      .default(32_768)
      .describe('Queries in flight in all, shared out among the workers, with at most 32768 each.'),
    transfers: integer(1, 1000, 'count')
      .default(16)
      .describe('Zone transfers from backends at once, for each worker. More wait their turn.'),
    'transfer-spool-mb': integer(1, 65_536, 'mb')
      .default(128)
      .describe(
        'Memory for transfers whose secondaries are slower than the backend, for each worker. One may take half.',
      ),
    'backend-connections': integer(2, 10_000, 'count')
      .default(64)
      .describe('TCP connections to one backend, shared out among the workers, with at least 2 each.'),
    'backend-sockets': integer(1, 256)
      .default(8)
      .describe('UDP sockets from each worker to each backend, so that all its threads get work.'),
    'batch-delay-us': integer(0, 5000, 'us')
      .default(1000)
      .describe(
        'Under heavy load, how long a worker may wait for a fuller batch; attached, 1 ms at most. 0 never waits.',
      ),
    'busy-poll-us': integer(0, 5000, 'us')
      .default(0)
      .describe(
        'How long a worker polls for the next packet before it sleeps. Trades CPU for latency; batched engine only.',
      ),
    'backend-timeout-ms': integer(100, 60_000, 'ms')
      .default(2000)
      .describe("How long to wait for a backend's reply."),
    'idle-timeout-ms': integer(100, HOUR_MS, 'ms')
      .default(20_000)
      .describe('How long a connection may have nothing to do.'),
    'read-timeout-ms': integer(100, HOUR_MS, 'ms')
      .default(5000)
      .describe('How long a handshake or a query may take to arrive.'),
    'write-timeout-ms': integer(100, HOUR_MS, 'ms')
      .default(10_000)
      .describe('How long a client may leave replies unread.'),
  }),
  health: section({
    'interval-ms': integer(100, 60_000, 'ms')
      .default(1000)
      .describe('How often each backend is checked. A reply to a client may stand in for a check.'),
    name: domainName
      .optional()
      .describe('A name that a backend must answer with authority. Default: any reply will do.'),
  }),
  drain: section({
    'delay-ms': integer(0, HOUR_MS, 'ms')
      .default(0)
      .describe('After SIGTERM, how long to serve on with `/readyz` false.'),
    'timeout-ms': integer(0, HOUR_MS, 'ms')
      .default(10_000)
      .describe('After that, how long queries and transfers may take to finish.'),
  }),

  tls: section({
    certificate: file
      .optional()
      .describe('The PEM certificate chain. Default: a self-signed one, made at start.'),
    key: file.optional().describe('Its PEM private key.'),
    alternates: list(
      group({ certificate: file.describe('A PEM chain.'), key: file.describe('Its key.') }),
      256,
    )
      .default([])
      .describe('More pairs, chosen when SNI names them.'),
    'ticket-secret': file
      .optional()
      .describe('A file of 32 or more random bytes. Machines that share it resume sessions of each other.'),
    'ticket-rotation-seconds': integer(1, 604_800, 'seconds')
      .default(43_200)
      .describe('How often the ticket keys change.'),
  }),
  dot: section({ listen: listeners(853).default([]).describe('Where to serve DNS over TLS.') }),
  doh: section({
    listen: listeners(443).default([]).describe('Where to serve DNS over HTTPS.'),
    path: text('a path, such as /dns-query')
      .regex(/^\/[\w\-./~]*$/, { error: 'write a plain path that starts with "/", such as /dns-query' })
      .default('/dns-query')
      .describe('The path of the DoH service.'),
  }),
  doq: section({
    listen: list(entry(boundTo(853)), MAX_LISTENERS, eachLocal)
      .default([])
      .describe('Where to serve DNS over QUIC.'),
    'memory-limit-mb': integer(96, 65_536, 'mb')
      .default(512)
      .describe('The DoQ process is replaced when it grows past this.'),
  }),

  ns2: section({
    records: list(text('a whole NS2 or NS2T record'), 10_000)
      .default([])
      .describe("Experimental: records for the parent's side of a cut, sent unsigned."),
    zones: list(domainName, 10_000)
      .default([])
      .describe('Zones whose apex NS2 RRset is copied from the backend, with its RRSIGs.'),
    codes: section({
      ns2: code.default(DEFAULT_NS2_CODES.ns2).describe('The type NS2.'),
      ns2t: code.default(DEFAULT_NS2_CODES.ns2t).describe('The type NS2T.'),
      transports: code.default(DEFAULT_NS2_CODES.transports).describe('The key `transports`.'),
      'early-data': code.default(DEFAULT_NS2_CODES.dnsDotEarlyData).describe('The key `dnsDotEarlyData`.'),
      'uri-template': code
        .default(DEFAULT_NS2_CODES.dnsDohURITemplate)
        .describe('The key `dnsDohURITemplate`.'),
      fingerprints: code
        .default(DEFAULT_NS2_CODES.dnsTlsFingerprints)
        .describe('The key `dnsTlsFingerprints`.'),
    }),
  }),

  dnstap: section({
    file: file.optional().describe('Write queries and replies to this file, as dnstap. Default: nowhere.'),
    socket: text('the path of a Unix socket').optional().describe('Or to a receiver at this Unix socket.'),
    address: address(6000).optional().describe('Or to a receiver at IP:PORT, over TCP.'),
    sample: integer(1, 1_000_000, 'count')
      .default(1)
      .describe('Write one query in this many, with its reply.'),
    identity: text('a name for this server')
      .optional()
      .describe("The identity in each message. Default: the host's name."),
  }),
  metrics: section({
    listen: localAddress(9853)
      .optional()
      .describe('Where to serve `/metrics`, `/healthz` and `/readyz`. Default: nowhere.'),
  }),
  log: section({
    level: choice(['debug', 'info', 'warn', 'error'], { warning: 'warn' })
      .default('info')
      .describe('The least that is logged.'),
    format: choice(['auto', 'json', 'text'])
      .default('auto')
      .describe('`auto` is `text` on a terminal, and `json` elsewhere.'),
  }),
});

/** Plain data in canonical form: what `check` prints, and what workers are sent. */
type Written = z.output<typeof configSchema>;

/** With the defaults that depend on the machine, or on other settings. */
export type Config = Omit<Written, 'zones'> & { workers: number; zones: Required<Written['zones']> };
