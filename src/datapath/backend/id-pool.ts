/**
 * Query IDs that are unpredictable, never in flight twice, and slow to come round again, at a
 * constant cost however many are in flight.
 *
 * Free IDs wait in a queue. Each draw is a random one of the 32,704 that have waited longest, so a
 * late or repeated reply rarely meets a new query under its ID.
 */
import { randomFillSync } from 'node:crypto';

const IDS = 0x10000;
/** The most IDs that may be out at once. */
export const MAX_IN_FLIGHT = 0x8000;

const DRAW = 64;
const WINDOW = IDS - MAX_IN_FLIGHT - DRAW;

export class IdPool {
  private readonly drawn = new Uint16Array(DRAW);
  private readonly places = new Uint16Array(DRAW);
  private undrawn = 0;
  private readonly ring = new Uint16Array(IDS);
  private readonly random = new Uint16Array(4096);
  private unusedRandom = 0;
  private head = 0;
  private tail = 0;

  constructor() {
    for (let id = 0; id < IDS; id++) {
      const at = this.nextRandom() % (id + 1);
      this.ring[id] = this.ring[at];
      this.ring[at] = id;
    }
  }

  take(): number {
    if (this.undrawn === 0) this.draw();
    return this.drawn[--this.undrawn];
  }

  /** Several at once, so that their cache misses overlap. */
  private draw(): void {
    const { ring, drawn, places, head } = this;
    for (let i = 0; i < DRAW; i++) places[i] = (head + i + (this.nextRandom() % WINDOW)) % IDS;
    for (let i = 0; i < DRAW; i++) drawn[i] = ring[places[i]];
    for (let i = 0; i < DRAW; i++) {
      this.swap((head + i) % IDS, places[i]);
      drawn[i] = ring[(head + i) % IDS];
    }
    this.head = (head + DRAW) % IDS;
    this.undrawn = DRAW;
  }

  give(id: number): void {
    this.ring[this.tail] = id;
    this.tail = (this.tail + 1) % IDS;
  }

  private nextRandom(): number {
    if (this.unusedRandom === 0) this.unusedRandom = randomFillSync(this.random).length;
    return this.random[--this.unusedRandom];
  }

  private swap(a: number, b: number): void {
    const id = this.ring[a];
    this.ring[a] = this.ring[b];
    this.ring[b] = id;
  }
}
