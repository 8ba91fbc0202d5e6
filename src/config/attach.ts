/** What `attach` rules out. */
import { isIPv6, isWildcard, parseEndpoint } from '../net/socket/endpoint.js';
import type { Path } from './json-schema.js';
import type { Config } from './schema.js';

export function* attachConflicts(config: Config): Generator<[Path, string]> {
  for (const key of ['listen', 'backends'] as const) {
    if (config[key].length > 0)
      yield [
        [key],
        `cannot stand beside attach, which leaves the server where it is; remove ${key}, or remove attach to run as a proxy`,
      ];
  }
  if (config.engine === 'portable')
    yield [['engine'], 'attach needs the batched engine; remove this setting'];
  const attached = config.attach.map((address) => parseEndpoint(address));
  for (const transport of ['dot', 'doh', 'doq'] as const) {
    for (const [i, entry] of config[transport].listen.entries()) {
      const ipv6 = isIPv6(parseEndpoint(entry.address).host);
      const sameFamily = attached.filter(({ host }) => isIPv6(host) === ipv6);
      const path = [transport, 'listen', i];
      if (sameFamily.length === 0)
        yield [
          path,
          `its clients could not reach the server from their own address; add the server's IPv${ipv6 ? 6 : 4} address to attach`,
        ];
      else if ('proxy-protocol' in entry && entry['proxy-protocol'] && attached.some(isWildcard))
        yield [
          path,
          "a PROXY header names the load balancer's address; write the server's own addresses in attach, not wildcards",
        ];
    }
  }
}
