/** An IP address and port, and the ways that operators write one. Nothing here resolves a name. */
import { isIP, SocketAddress } from 'node:net';
import { quoted } from '../../dns/wire/rdata-text.js';

export interface Endpoint {
  /** In canonical text, with its `%zone` if it has one. */
  host: string;
  port: number;
}

/** For a valid address. Node's own test compiles a huge pattern in each thread. */
export const isIPv6 = (host: string): boolean => host.includes(':');

function split(text: string, defaultPort?: number): { host: string; port: number | undefined } {
  const parts =
    /^\[(.+)\](?:[:@#](\d+))?$/.exec(text) ??
    /^(.+?)(?:[@#]| +port +)(\d+)$/.exec(text) ??
    /^([^:]+):(\d+)$/.exec(text);
  return { host: parts?.[1] ?? text, port: parts?.[2] === undefined ? defaultPort : Number(parts[2]) };
}

/** Undefined unless the text is a host name, with a valid port or none. */
export function parseNamedEndpoint(text: string, defaultPort = 53): Endpoint | undefined {
  const { host, port = defaultPort } = split(text);
  const isName =
    host.length < 254 && /^(\w[\w-]*\.)*[\w-]*[a-z][\w-]*\.?$/i.test(host) && !/^(-|0x)/i.test(host);
  return isName && port >= 1 && port <= 65535 ? { host: host.toLowerCase(), port } : undefined;
}

/** Reads `IP:PORT`, `[IPv6]:PORT`, `IP@PORT`, `IP#PORT` and `IP port PORT`; also a bare address, given a default port. */
export function parseEndpoint(text: string, defaultPort?: number): Endpoint {
  const { host, port } = split(text, defaultPort);
  if (!isIP(host) || port === undefined) {
    throw new Error(
      `${quoted(text)} is not an address; write IP:PORT, such as 192.0.2.1:${defaultPort ?? 53}`,
    );
  }
  if (port < 1 || port > 65535) throw new Error(`${quoted(text)} has no valid port; use 1 to 65535`);
  return { host: canonicalHost(host), port };
}

function canonicalHost(host: string): string {
  const [address, ...zone] = host.split('%');
  return [new SocketAddress({ address, family: isIPv6(address) ? 'ipv6' : 'ipv4' }).address, ...zone].join(
    '%',
  );
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isWildcard({ host }: Endpoint): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Where this machine reaches its own listener: loopback stands in for a wildcard. */
export function reachable(listener: Endpoint): Endpoint {
  return isWildcard(listener)
    ? { host: isIPv6(listener.host) ? '::1' : '127.0.0.1', port: listener.port }
    : listener;
}
