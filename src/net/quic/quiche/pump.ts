/** Moves datagrams in and out of one quiche connection. */
import type { Endpoint } from '../../socket/endpoint.js';
import { DATAGRAM_BYTES } from '../parameters.js';
import { Pump } from '../pump.js';
import type { Path, Quiche } from './binding.js';

export interface PumpOwner {
  /** `datagram` is valid only during the call. */
  transmit(datagram: Buffer, to: Endpoint): void;
  /** Called once, when the connection has nothing more to send or to take. */
  onEnd(): void;
}

/** Closed during its handshake, quiche 0.18 may never run out of packets. */
const MAX_BURST = 64;
const outgoing = Buffer.allocUnsafeSlow(DATAGRAM_BYTES);

export class QuichePump extends Pump {
  constructor(
    private readonly quic: Quiche,
    private readonly owner: PumpOwner,
  ) {
    super();
  }

  /** Overwrites `datagram`. The caller follows with one of the flushes. */
  receive(datagram: Uint8Array, path: Path): void {
    try {
      this.quic.recv(datagram, path);
    } catch {
      // If the error is fatal, quiche has queued a CONNECTION_CLOSE, and the flush ends the connection.
    }
  }

  flush(): void {
    if (this.ended) return;
    const { quic } = this;
    quic.onTimeout();
    let count = 0;
    for (let sent; count < MAX_BURST && (sent = this.nextDatagram()); count++)
      this.owner.transmit(outgoing.subarray(0, sent[0]), sent[1].to);
    // RFC 9000 §10.2: the draining period may be skipped where late packets cannot revive anything.
    if (quic.isDraining() || quic.isClosed()) return this.end();
    if (count === MAX_BURST) return this.flushSoon();
    // quiche rounds down to a millisecond.
    const timeoutMs = quic.timeout();
    if (timeoutMs !== null) this.flushWithin(timeoutMs + 1);
  }

  private nextDatagram(): [number, Path] | null {
    try {
      return this.quic.send(outgoing);
    } catch {
      // Such as before any packet could be decrypted. The owner's deadlines end a connection that is stuck.
      return null;
    }
  }

  close(code: number, reason = ''): void {
    if (this.ended) return;
    this.quic.close(true, code, Buffer.from(reason));
    this.flush();
    this.end();
  }

  private end(): void {
    if (this.stop()) this.owner.onEnd();
  }
}
