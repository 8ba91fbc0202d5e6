/** Which addresses this host has. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6, type Endpoint } from './endpoint.js';

/** By trying it, since a host has more addresses than its interfaces show, such as all of 127.0.0.0/8. */
export async function isLacking({ host }: Pick<Endpoint, 'host'>): Promise<boolean> {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  return once(socket.bind(0, host), 'listening')
    .then(
      () => false,
      ({ code }: NodeJS.ErrnoException) => code === 'EADDRNOTAVAIL',
    )
    .finally(() => socket.close());
}
