/** Opens and closes TCP connections to a backend. */
import { connect, Socket, type OnReadOpts } from 'node:net';
import { connectFrom } from '../../net/netfilter/foreign-source.js';
import { isIPv6, isWildcard, type Endpoint } from '../../net/socket/endpoint.js';
import type { Engine } from '../../net/socket/engine.js';
import { addressBytes, localOf, Peer, PEER_BYTES, remoteOf } from '../../net/socket/peer.js';
import { proxyHeader } from '../../net/socket/proxy-header.js';
import { CLIENT_MARK } from '../../shared/attach.js';
import type { Target } from '../../shared/backends.js';
import type { Notes } from '../notes.js';

/** Tells one client's connection to the sidecar from another's. */
export function clientOf(peer: Buffer): string {
  return peer.toString('latin1', 0, PEER_BYTES);
}

/** Whom a connection for this client can serve: empty if anyone. */
export function tieOf(target: Target, peer: Buffer): string {
  if (target.attached)
    return peer.toString('latin1', 0, Peer.PORT) + peer.toString('latin1', Peer.ADDRESS, Peer.LOCAL_PORT);
  return target.proxyTcp ? clientOf(peer) : '';
}

export class Dialer {
  constructor(
    readonly engine: Engine,
    private readonly notes: Notes,
  ) {}

  /** A failure comes as the socket's error. */
  dial(target: Target, peer: Buffer, onread?: OnReadOpts): Socket {
    const options = { noDelay: true, allowHalfOpen: true, onread };
    if (!target.attached) {
      const socket = connect({ ...target.endpoint, ...options });
      if (target.proxyTcp) socket.write(proxyHeader(peer, true));
      return socket;
    }
    try {
      const { addon } = this.engine;
      const server = serverFor(target.attached, localOf(peer).host);
      if (!server || !addon) throw new Error("the server has no attached address of the client's family");
      return connectFrom(addon, remoteOf(peer).host, server, CLIENT_MARK, options);
    } catch (error) {
      const { message: reason } = error as Error;
      this.notes.write('warn', "the server cannot be reached from a client's address", () => ({ reason }));
      return new Socket().destroy(error as Error);
    }
  }
}

/** The address that the client chose, if the server has it, so that its views apply. */
function serverFor(addresses: Endpoint[], host: string): Endpoint | undefined {
  const sameFamily = addresses.filter((address) => isIPv6(address.host) === isIPv6(host));
  const same = sameFamily.find(
    (address) => isWildcard(address) || addressBytes(address.host).join() === addressBytes(host).join(),
  );
  return same ? { host, port: same.port } : sameFamily.at(0);
}

/** With a reset, which leaves no port in TIME_WAIT at either end, so no number of connections runs them out. */
export function hangUp(socket: Socket): void {
  if (socket.destroyed || socket.pending) socket.destroy();
  else socket.resetAndDestroy();
}
