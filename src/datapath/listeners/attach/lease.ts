/**
 * A queue that is bound takes packets even while its worker is frozen. So the firewall sends replies to a
 * worker only for a second after each datagram that it sees from it. The rule that notes the datagram
 * drops it, so a send that succeeds shows that the rules are gone.
 */
import type { BatchedEngine } from '../../../net/socket/batched-engine.js';
import { isIPv6, reachable, type Endpoint } from '../../../net/socket/endpoint.js';
import type { DatagramHandler, DatagramSocket } from '../../../net/socket/engine.js';
import { makePeer } from '../../../net/socket/peer.js';
import { LEASE_PORT } from '../../../shared/attach.js';

const NOTHING = new Uint8Array(0);

/** For one address family. */
export class Lease implements DatagramHandler {
  private readonly peers: Uint8Array[];
  private socket: DatagramSocket | undefined;
  private dropped = true;

  constructor(
    private readonly engine: BatchedEngine,
    addresses: readonly Endpoint[],
    private readonly mark: number,
    private readonly onRulesMissing: () => void,
  ) {
    // The rule takes any destination. Loopback comes first, and may have no IPv6.
    const hosts = [
      isIPv6(addresses[0].host) ? '::1' : '127.0.0.1',
      ...addresses.map((address) => reachable(address).host),
    ];
    this.peers = hosts
      .map((host) => ({ host, port: LEASE_PORT }))
      .map((endpoint) => makePeer(endpoint, endpoint));
  }

  renew(): void {
    if (!this.dropped) this.onRulesMissing();
    for (const peer of this.peers) this.socket ??= this.open(peer);
    this.dropped = !this.socket;
    this.socket?.sendCopy(NOTHING, NOTHING);
  }

  private open(peer: Uint8Array): DatagramSocket | undefined {
    try {
      return this.engine.adopt(this.engine.addon.connectAs(peer, false, this.mark), this);
    } catch {
      // The host lacks the address for now, and so its server sends no replies from there.
      return undefined;
    }
  }

  onDatagram(): void {}

  onError(code: string): void {
    if (code === 'EPERM') this.dropped = true;
    else if (code !== 'ECONNREFUSED') setImmediate(() => this.close());
  }

  close(): void {
    this.socket?.close();
    this.socket = undefined;
  }
}
