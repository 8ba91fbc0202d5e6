/**
 * The flow of bytes on one connection, whatever frames them. Reading stops while the client is
 * behind, or the protocol has enough to do, so the kernel pushes back. Deadlines and the orderly
 * close are here too.
 */
import type { Socket } from 'node:net';
import { clock, readClock } from '../../../net/socket/clock.js';
import { backlog, GatheredWriter } from '../../../net/socket/gathered-writer.js';
import { Cell } from '../../../shared/counters.js';
import type { Limit } from '../../../shared/outcomes.js';
import type { Services, Session } from '../listener.js';
import { awaitTurn, isTurnOver } from '../../../net/socket/turn.js';

/** Past this much unsent, nothing more is read from the client, or from a transfer's backend. */
export const HIGH_WATER_BYTES = 64 << 10;
/** For a worker's connections together. Past it, those that are behind are closed. */
export const MAX_UNSENT_BYTES = 128 << 20;
/** To close with queries unread would reset the connection, and cost the client its last replies. */
const LINGER_MS = 500;

export function cutOff({ counters }: Services, socket: Socket, limit: Limit): void {
  if (!socket.destroyed) counters[Cell.limit[limit]]++;
  socket.destroy();
}

export abstract class StreamSession implements Session {
  protected readonly writer: GatheredWriter;
  /** The connection closes when its work is done. */
  protected ending = false;
  /** What arrives from now on is thrown away. */
  protected deaf = false;
  /** When a query last came or was answered, and when the message being read began. */
  activeAtMs = clock.nowMs;
  protected readingSinceMs = clock.nowMs;
  /** What was read but not yet taken, while reading is stopped. */
  private unread: Buffer | undefined;
  private endedAtMs = 0;

  constructor(
    protected readonly services: Services,
    protected readonly socket: Socket,
  ) {
    this.writer = new GatheredWriter(socket, () => this.proceed());
    socket.on('data', (chunk: Buffer) => {
      readClock();
      if (!this.deaf) this.take(chunk);
    });
    // A client may close its side after the last query, and still wait for the replies.
    socket.allowHalfOpen = true;
    socket.on('end', () => this.drain()).resume();
  }

  /** Takes messages until `full`. Returns where it stopped. */
  protected abstract consume(chunk: Buffer): number;
  protected abstract get midMessage(): boolean;
  /** Whether any query is unanswered. */
  protected abstract get working(): boolean;

  protected get hasUnread(): boolean {
    return (this.unread?.length ?? 0) > 0;
  }

  protected get behind(): boolean {
    return this.writer.unsentBytes > HIGH_WATER_BYTES;
  }

  /** Asked before each write, for a connection that is behind is the first to go when memory is short. */
  protected get writable(): boolean {
    if (backlog.bytes > MAX_UNSENT_BYTES && this.behind) cutOff(this.services, this.socket, 'unsent_bytes');
    return this.socket.writable;
  }

  protected get full(): boolean {
    return isTurnOver() || this.behind || this.socket.destroyed;
  }

  private take(chunk: Buffer): void {
    if (!this.midMessage) this.readingSinceMs = clock.nowMs;
    const at = this.consume(chunk);
    if (!this.full) return;
    if (isTurnOver()) awaitTurn(this);
    this.unread = chunk.subarray(at);
    this.socket.pause();
  }

  /** Takes up whatever had to wait. Never called from within the pipeline. */
  proceed(): void {
    const { unread } = this;
    if (unread && !this.full) {
      this.unread = undefined;
      this.readingSinceMs = clock.nowMs;
      this.take(unread);
      if (!this.unread) this.socket.resume();
    } else if (unread && isTurnOver()) {
      awaitTurn(this);
    }
    if (!this.ending || this.endedAtMs || this.unread || this.working || this.writer.unsentBytes > 0) return;
    this.endedAtMs = clock.nowMs;
    this.deaf = true;
    this.socket.end().resume();
  }

  tick(): void {
    const { services, socket, writer } = this;
    const { limits, counters } = services;
    const now = clock.nowMs;
    if (this.working) this.activeAtMs = now;
    if (this.endedAtMs) {
      if (now - this.endedAtMs > LINGER_MS) socket.destroy();
    } else if (writer.unsentBytes > 0 && now - writer.progressAtMs > limits['write-timeout-ms']) {
      cutOff(services, socket, 'write_timeout');
    } else if (this.ending || this.unread) {
      this.proceed();
    } else if (this.midMessage && now - this.readingSinceMs > limits['read-timeout-ms']) {
      cutOff(services, socket, 'read_timeout');
    } else if (now - this.activeAtMs > limits['idle-timeout-ms']) {
      counters[Cell.limit.idle_timeout]++;
      this.drain();
    }
  }

  drain(): void {
    this.ending = true;
    this.proceed();
  }
}
