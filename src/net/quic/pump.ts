/**
 * When a connection sends: at the end of the event loop's turn, or at its timer. The timer is only ever
 * moved earlier, since waking too soon costs less than resetting it for every packet.
 */
import { flushAtTurnEnd } from '../socket/turn.js';

export abstract class Pump {
  ended = false;
  private waiting = false;
  private timer: NodeJS.Timeout | undefined;
  private dueMs = Infinity;

  /** Acts on the engine's timers that are due, sends what it can, and asks for the next flush. */
  abstract flush(): void;

  flushSoon(): void {
    if (this.waiting) return;
    this.waiting = true;
    flushAtTurnEnd(this.due);
  }

  private readonly due = {
    flush: (): void => {
      this.waiting = false;
      if (!this.ended) this.flush();
    },
  };

  flushWithin(delayMs: number): void {
    const dueMs = performance.now() + delayMs;
    if (this.ended || dueMs >= this.dueMs) return;
    clearTimeout(this.timer);
    this.dueMs = dueMs;
    this.timer = setTimeout(this.wake, delayMs);
  }

  private readonly wake = (): void => {
    this.dueMs = Infinity;
    this.flush();
  };

  /** Returns false if it had ended before. */
  protected stop(): boolean {
    clearTimeout(this.timer);
    return !this.ended && (this.ended = true);
  }
}
