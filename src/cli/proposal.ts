/** The signal that describes a configuration's own listeners, for an operator to publish. */
import { X509Certificate } from 'node:crypto';
import type { Config } from '../config/schema.js';
import type { Settings } from '../config/settings.js';
import {
  DEFAULT_PORTS,
  ENCRYPTED_TRANSPORTS,
  formatTlsa,
  NO_DO53,
  parseSvcb,
  tlsaOf,
  type EncryptedTransport,
  type Svcb,
  type Weights,
} from '../dns/svcb/index.js';
import { isIPv6, isWildcard, parseEndpoint, type Endpoint } from '../net/socket/endpoint.js';

/** RFC 9461 §4.1: DoH has no ALPN identifier of its own. */
const ALPN: Record<EncryptedTransport, string> = { dot: 'dot', doh: 'h2', doq: 'doq' };

export interface ProposalOptions {
  /** Default: 100 each. */
  weights: Partial<Weights>;
  tlsa: boolean;
  addressHints: boolean;
  /** Name ports that are not the standard ones. Each needs a record of its own. */
  ports: boolean;
}

export function listenersOf(
  config: Config,
  transport: EncryptedTransport,
): { endpoint: Endpoint; proxied: boolean }[] {
  return config[transport].listen.map((entry) => ({
    endpoint: parseEndpoint(entry.address),
    proxied: 'proxy-protocol' in entry && entry['proxy-protocol'],
  }));
}

/** Throws if the configuration lacks what the options need. */
export function proposeSignal(
  { config, certificates }: Settings,
  options: ProposalOptions,
  warn: (message: string) => void,
): Svcb[] {
  const weights = { do53: 100, dot: 100, doh: 100, doq: 100, ...options.weights };
  const byPort = new Map<number | undefined, EncryptedTransport[]>();
  for (const transport of ENCRYPTED_TRANSPORTS) {
    const ports = listenersOf(config, transport).map(({ endpoint }) => endpoint.port);
    if (ports.length === 0 && options.weights[transport])
      throw new Error(`${transport} has a weight but no listener; set ${transport}.listen`);
    if (ports.length === 0 || weights[transport] === 0) continue;
    const standard = ports.includes(DEFAULT_PORTS[transport]);
    if (!standard && !options.ports) {
      warn(
        `${transport} listens on port ${ports[0]}, but resolvers will try ${DEFAULT_PORTS[transport]}; forward that port or, in a signed zone, add --ports`,
      );
    }
    const port = standard || !options.ports ? undefined : ports[0];
    byPort.set(port, [...(byPort.get(port) ?? []), transport]);
  }
  if (byPort.size === 0)
    throw new Error('there is no encrypted transport to advertise; set dot.listen, doh.listen or doq.listen');
  if (options.tlsa && certificates.length === 0) {
    throw new Error('--tlsa needs tls.certificate, for a self-signed certificate changes at each start');
  }
  // Older resolvers read the denial from `alpn`, and newer ones from `oots`.
  const denial = weights.do53 === 0 ? [NO_DO53] : [];
  if (denial.length > 0)
    warn(
      'do53:0 says that this server has no Do53, so a resolver that believes it fails when the encrypted transports do; for "as little as possible", write do53:1',
    );
  const tlsa = new Set(certificates.map(({ cert }) => formatTlsa(tlsaOf(new X509Certificate(cert)))));

  return [...byPort].map(([port, transports]) => {
    const params = [
      `alpn=${[...transports.map((transport) => ALPN[transport]), ...denial].join()}`,
      `oots=${(['do53', ...transports] as const).map((transport) => `${transport}:${weights[transport]}`).join()}`,
      port ? `port=${port}` : '',
      transports.includes('doh') ? `dohpath="${config.doh.path}{?dns}"` : '',
      options.tlsa ? `tlsa="${[...tlsa].join()}"` : '',
      ...(options.addressHints ? addressParams(config, transports) : []),
    ];
    return parseSvcb(`1 . ${params.join(' ')}`, { tlsa: config.hints['tlsa-key'] });
  });
}

function addressParams(config: Config, transports: EncryptedTransport[]): string[] {
  const endpoints = transports
    .flatMap((transport) => listenersOf(config, transport))
    .map(({ endpoint }) => endpoint);
  const hosts = [
    ...new Set(
      endpoints
        .filter((endpoint) => !isWildcard(endpoint) && !endpoint.host.includes('%'))
        .map(({ host }) => host),
    ),
  ];
  if (hosts.length === 0) throw new Error('--address-hints needs listeners on addresses, not wildcards');
  const families = {
    ipv4hint: hosts.filter((host) => !isIPv6(host)),
    ipv6hint: hosts.filter((host) => isIPv6(host)),
  };
  return Object.entries(families).map(([key, addresses]) =>
    addresses.length > 0 ? `${key}=${addresses.join()}` : '',
  );
}
