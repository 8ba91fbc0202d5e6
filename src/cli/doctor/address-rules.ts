/**
 * What the proxy does to a backend's rules by address. The outsiders here are this host's own addresses, other than the
 * one that the backend sees the sidecar at. A rule that admits them all cannot be found from this host.
 */
import { networkInterfaces } from 'node:os';
import type { Config } from '../../config/schema.js';
import type { BackendEntry } from '../../control/health.js';
import { Flag, Rcode, rcodeName, Type } from '../../dns/wire/constants.js';
import { ask, type AskOptions } from '../../net/do53.js';
import { isIPv6, parseEndpoint, reachable, type Endpoint } from '../../net/socket/endpoint.js';
import { makePeer } from '../../net/socket/peer.js';
import { proxyHeader } from '../../net/socket/proxy-header.js';
import { about, type Finding } from './finding.js';

const PROTOCOLS = ['udp', 'tcp'] as const;
type Protocol = (typeof PROTOCOLS)[number];

/** No interface has it, so BIND's `localhost` does not match it, though that matches the host's public addresses. */
const OTHER_LOOPBACK = '127.53.53.53';
const MAX_HOST_ADDRESSES = 4;
const PROXY_REMEDY = 'set the backend\'s "proxy-protocol: [udp, tcp]" (BIND 9.20, NSD 4.8 or later)';

/** What a client learns of a zone. */
interface View {
  rcode: number;
  /** In hex; undefined if the zone is not served. */
  soa: string | undefined;
}

export function examineAddressRules(entry: BackendEntry): Finding {
  const { ok, warning } = about(entry.address);
  const hidden = PROTOCOLS.filter((protocol) => !entry['proxy-protocol'].includes(protocol));
  if (hidden.length === 0)
    return ok('address-rules', "PROXY is on, so the backend's rules by address see each client");
  const over = hidden.length === 1 ? ` over ${hidden[0].toUpperCase()}` : '';
  return warning(
    'address-rules',
    `the backend's rules by address no longer hold${over}: without PROXY it sees every client as the sidecar, so what it allows this host, it allows everyone`,
    `${PROXY_REMEDY}, or see that no allow-query or view trusts this host; --zone tries a zone`,
  );
}

/** Nothing is found for a zone that the backend serves to nobody here, which is a finding of its own. */
export async function examineExposure(config: Config, entry: BackendEntry, zone: string): Promise<Finding[]> {
  const { ok, warning, fault } = about(zone);
  const backend = parseEndpoint(entry.address);
  const listeners = config.listen
    .filter((listener) => !listener['proxy-protocol'])
    .map(({ address }) => reachable(parseEndpoint(address)));
  const listener = listeners.find(({ host }) => isIPv6(host) === isIPv6(backend.host));
  const tried = new Set<string>();

  for (const protocol of PROTOCOLS) {
    const proxied = entry['proxy-protocol'].includes(protocol);
    let ownHost = '';
    /** As `client`, or else as the sidecar. A backend that takes PROXY headers takes them from the sidecar's address. */
    const askBare = (client?: string): Promise<View | undefined> =>
      viewOf(backend, zone, protocol, {
        from: proxied ? undefined : client,
        preamble: (_, local) => {
          if (!client) ownHost = local.host;
          const peer = makePeer({ ...local, host: client ?? local.host }, backend);
          return proxied ? proxyHeader(peer, protocol === 'tcp') : undefined;
        },
      });
    const own = await askBare();
    if (own && !own.soa) return [];

    for (const client of outsiders(backend).filter((host) => host !== ownHost)) {
      const bare = await askBare(client);
      if (!bare) continue;
      // Where no listener can be asked, the client would get what the sidecar gets.
      const asked = listener && (await viewOf(listener, zone, protocol, { from: client }));
      const through = asked ?? (proxied ? bare : own);
      if (through) tried.add(client);
      if (!through?.soa || through.soa === bare.soa) continue;
      // Another SOA may only be another backend's, or a new serial.
      if (bare.soa && (through.soa !== own?.soa || (await askBare())?.soa !== own.soa)) continue;
      const message = `the proxy makes ${bare.soa ? 'an inner view of ' : ''}this zone public: over ${protocol.toUpperCase()}, ${client} gets ${describe(bare)} from ${entry.address}, and ${asked ? 'gets' : 'would get'} what is meant for ${ownHost} through the sidecar`;
      const remedy = `${PROXY_REMEDY}, or move the zone to a server that is not a backend; if it is meant to be public, let the backend answer anyone`;
      return [fault('zone-exposed', message, remedy)];
    }
  }
  return [
    tried.size > 0
      ? ok(
          'zone-exposure',
          `the sidecar gives ${[...tried].join(' and ')} no more than ${entry.address} does; a rule that admits all of this host's addresses would not show`,
        )
      : warning(
          'zone-exposure-untested',
          `no other address of this host gets a reply from ${entry.address}, so it is not known whether the proxy makes this zone public`,
          "read the backend's allow-query and views for this zone",
        ),
  ];
}

function outsiders(backend: Endpoint): string[] {
  const family = isIPv6(backend.host) ? 'IPv6' : 'IPv4';
  const addresses = Object.values(networkInterfaces())
    .flatMap((entries) => entries ?? [])
    .filter((entry) => entry.family === family && !entry.scopeid)
    .map(({ address }) => address)
    .filter((address) => address !== '::1' && !address.startsWith('127.'));
  return [...addresses.slice(0, MAX_HOST_ADDRESSES), ...(family === 'IPv4' ? [OTHER_LOOPBACK] : [])];
}

/** Undefined if there is no reply, or a rate limit has emptied it. */
async function viewOf(
  server: Endpoint,
  zone: string,
  only: Protocol,
  options: AskOptions,
): Promise<View | undefined> {
  const reply = await ask(server, zone, Type.SOA, { ...options, only, dnssec: false }).catch(() => undefined);
  if (!reply || reply.flags & Flag.TC) return undefined;
  const soa = [...reply.answers, ...reply.authorities].find(({ type }) => type === Type.SOA);
  const isServed = reply.flags & Flag.AA && reply.rcode === Rcode.NOERROR;
  return { rcode: reply.rcode, soa: isServed ? soa?.rdata.toString('hex') : undefined };
}

function describe({ rcode, soa }: View): string {
  return soa ? 'another SOA' : rcode === Rcode.NOERROR ? 'no answer' : rcodeName(rcode);
}
