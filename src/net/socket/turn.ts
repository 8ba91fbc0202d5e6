/**
 * The scheduler of a thread's packet work. A turn is one round of the event loop: all that is ready is
 * read, and then `endTurn` does what was put off, in three steps.
 *
 * 1. Share. Connections may hand in only so many queries a turn, so that UDP and new connections are
 *    served between. Those that had to stop go on, in their order.
 * 2. Flush. What was written during the turn leaves in one system call for each socket.
 * 3. Pause, as network cards moderate their interrupts. A turn costs more than a few packets do. So while
 *    queries come fast and many wait at the backend, turns are spaced apart, and each finds a larger batch.
 *    The price is up to that spacing in latency, in each direction. It is paid only when a queue has
 *    already formed, and never by a thread that is saturated, whose turns are long anyway.
 */
import { clock } from './clock.js';

const QUERIES_A_TURN = 1024;
/** With fewer queries in flight, or fewer than this many new ones in a period, there is no pause. */
const BUSY_IN_FLIGHT = 32;
const BUSY_QUERIES = 120;
const PERIOD_MS = 10;

export interface Flushable {
  flush(): void;
}

/** A spacing of 0 turns the pause off. */
export const turn = { spacingMs: 0.5 };
const load = { periodFromMs: 0.5, wokeAtMs: 0.5, queries: 0, busy: false };
const waiters = new Set<{ proceed(): void }>();
const nothing = new Int32Array(new SharedArrayBuffer(4));
let unflushed: Flushable[] = [];
let queriesLeft = QUERIES_A_TURN;
let scheduled = false;
let pauseDue = false;
let hurried = false;

/** Makes sure that this turn ends in one of Node's own callbacks, after which promises and ticks run. */
export function scheduleTurnEnd(): void {
  if (!scheduled) setImmediate(endTurn);
  scheduled = true;
}

function endTurn(): void {
  queriesLeft = QUERIES_A_TURN;
  for (const waiter of waiters) {
    if (isTurnOver()) break;
    waiters.delete(waiter);
    waiter.proceed();
  }
  // Twice, since a QUIC connection flushes into its socket.
  for (let pass = 0; pass < 2 && unflushed.length > 0; pass++) {
    const due = unflushed;
    unflushed = [];
    for (const each of due) each.flush();
  }
  const unfinished = unflushed.length > 0 || queriesLeft < QUERIES_A_TURN;
  if (pauseDue && !hurried && !unfinished) pause();
  scheduled = pauseDue = hurried = false;
  if (unfinished) scheduleTurnEnd();
}

function pause(): void {
  const earlyMs = load.wokeAtMs + turn.spacingMs - performance.now();
  if (earlyMs > 0) Atomics.wait(nothing, 0, 0, earlyMs);
  load.wokeAtMs = performance.now();
}

/** Called for each query of a connection. */
export function spendTurn(): void {
  queriesLeft--;
  scheduleTurnEnd();
}

export function isTurnOver(): boolean {
  return queriesLeft <= 0;
}

/** Only while the turn is over. */
export function awaitTurn(waiter: { proceed(): void }): void {
  waiters.add(waiter);
}

export function flushAtTurnEnd(what: Flushable): void {
  unflushed.push(what);
  scheduleTurnEnd();
}

/** Called whenever the number of queries in flight changes, with 1 if it grew. */
export function noteLoad(inFlight: number, newQueries: number): void {
  const elapsedMs = clock.nowMs - load.periodFromMs;
  if (elapsedMs >= PERIOD_MS) {
    load.busy = load.queries * PERIOD_MS >= BUSY_QUERIES * elapsedMs;
    load.periodFromMs = clock.nowMs;
    load.queries = 0;
  }
  load.queries += newQueries;
  if (!load.busy || inFlight < BUSY_IN_FLIGHT || turn.spacingMs === 0) return;
  pauseDue = true;
  scheduleTurnEnd();
}

/** Node accepts one connection a turn, so no pause follows a turn that accepted one. */
export function hurry(): void {
  hurried = true;
  scheduleTurnEnd();
}
