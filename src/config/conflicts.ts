/** Settings that are each valid, but not together. */
import { Option } from '../dns/wire/constants.js';
import { isIPv6, isWildcard, parseEndpoint, parseNamedEndpoint, reachable } from '../net/socket/endpoint.js';
import { attachConflicts } from './attach.js';
import { conversionOf } from './certificates.js';
import type { Path } from './json-schema.js';
import type { Config } from './schema.js';

/** EDNS option codes up to here are assigned, or soon may be. */
const LAST_LOW_OPTION = 31;

type Conflict = [Path, string];

/** Whether two sockets of one protocol would claim the same packets. */
function overlap(first: string, second: string): boolean {
  if (parseNamedEndpoint(first) ?? parseNamedEndpoint(second)) return first === second;
  const [a, b] = [parseEndpoint(first), parseEndpoint(second)];
  return (
    a.port === b.port &&
    isIPv6(a.host) === isIPv6(b.host) &&
    (a.host === b.host || isWildcard(a) || isWildcard(b))
  );
}

export function isOwnListener({ listen }: Config, address: string): boolean {
  const isLoopback = /^127\.|^\[::1\]/.test(address);
  return listen.some((own) => own.address === address || (isLoopback && overlap(own.address, address)));
}

function* addressConflicts(config: Config): Generator<Conflict> {
  const listed = (path: string[], entries: { address: string }[]): [Path, string][] =>
    entries.map(({ address }, i) => [[...path, i], address]);
  const attached = config.attach.map((address) => ({ address }));
  const plain = config.listen.length > 0 ? listed(['listen'], config.listen) : listed(['attach'], attached);
  const udp = [...plain, ...listed(['doq', 'listen'], config.doq.listen)];
  const tcp = [
    ...plain,
    ...listed(['dot', 'listen'], config.dot.listen),
    ...listed(['doh', 'listen'], config.doh.listen),
  ];
  if (config.metrics.listen) tcp.push([['metrics', 'listen'], config.metrics.listen]);
  const backends = listed(['backends'], attached.length > 0 ? [] : config.backends);
  for (const sockets of [tcp, udp, backends]) {
    for (const [i, [path, address]] of sockets.entries()) {
      const earlier = sockets.slice(0, i).find(([, other]) => overlap(address, other));
      if (earlier)
        yield [
          path,
          `${address} overlaps ${earlier[1]} in ${earlier[0].slice(0, -1).join('.')}; remove one, or change a port`,
        ];
    }
  }
  for (const [path, address] of backends) {
    if (parseNamedEndpoint(address)) continue;
    const backend = parseEndpoint(address);
    if (isWildcard(backend))
      yield [
        path,
        `${address} is a wildcard; write the server's address, such as ${reachable(backend).host}`,
      ];
    if (isOwnListener(config, address)) {
      yield [path, `${address} is the sidecar itself; move the name server to another port, such as 5300`];
    }
  }
}

export function* conflictsIn(config: Config): Generator<Conflict> {
  const { tls, hints, ns2 } = config;
  const attached = config.attach.length > 0;
  if (attached) yield* attachConflicts(config);
  if (!attached && config.listen.length === 0)
    yield [['listen'], 'missing; set it or pass --listen, such as 192.0.2.1:53, or use --attach'];
  if (!attached && config.backends.length === 0)
    yield [['backends'], 'missing; set it or pass --backend, such as 127.0.0.1:5300'];
  if (
    config.identities.length === 0 &&
    !config['identities-file'] &&
    config.discovery.addresses.length === 0
  ) {
    yield [['identities'], 'missing; set it or pass --identity, such as ns1.provider.example'];
  }
  yield* addressConflicts(config);

  const proxied = [config.listen, config.dot.listen, config.doh.listen]
    .flat()
    .find((listener) => listener['proxy-protocol']);
  if (proxied && config.allow.proxy.length === 0) {
    yield [
      ['allow', 'proxy'],
      `missing; ${proxied.address} takes PROXY headers, so list the load balancers here`,
    ];
  }
  if (hints['no-dts-code'] === Option.SIGNAL_REQUEST || hints['no-dts-code'] <= LAST_LOW_OPTION) {
    yield [
      ['hints', 'no-dts-code'],
      `option ${hints['no-dts-code']} has another meaning, and must reach the backend; use 65053`,
    ];
  }
  const [, second] = (['file', 'socket', 'address'] as const).filter(
    (key) => config.dnstap[key] !== undefined,
  );
  if (second) yield [['dnstap', second], 'dnstap has one destination; keep one of file, socket and address'];
  if (tls.certificate && !tls.key)
    yield [['tls', 'certificate'], conversionOf(tls.certificate) ?? 'has no key; set tls.key too'];
  if (!tls.certificate && (tls.key || tls.alternates.length > 0))
    yield [['tls', 'certificate'], 'missing; name the default certificate'];
  const { ns2: type, ns2t, ...keys } = ns2.codes;
  if (type === ns2t || new Set(Object.values(keys)).size < Object.keys(keys).length) {
    yield [['ns2', 'codes'], 'two types or two keys have one code; give each its own'];
  }
}
