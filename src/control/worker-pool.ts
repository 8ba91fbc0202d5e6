/** Keeps the workers running: one long-lived piscina task each, replaced if it crashes or hangs. */
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Logger } from 'pino';
import { Piscina } from 'piscina';
import type { EngineName } from '../net/socket/engine.js';
import { Cell, createCounters, FIRST_GAUGE } from '../shared/counters.js';
import type { Notice, Order, WorkerState, WorkerTask } from '../shared/messages.js';
import { RestartPause } from '../shared/restart-pause.js';
import { createGateRow, createRateTable } from '../shared/tables.js';

const WATCH_MS = 250;
/** Watches in a row without a heartbeat. Counted, not timed, so that a paused machine kills nobody. */
const HUNG_AFTER = 12;
/** A new worker may have a large catalog to take in. */
const STARTING_HUNG_AFTER = 240;

export interface PoolEvents {
  state(): WorkerState;
  /** Sends a new worker the catalogs. */
  replay(send: (order: Order) => void): void;
  onNotice(notice: Notice): void;
}

class Seat {
  readonly counters = createCounters();
  readonly gateRow = createGateRow();
  port: MessagePort | undefined;
  abort = new AbortController();
  listening = false;
  heartbeat = 0;
  missed = 0;
  doqPid: number | undefined;
  /** Who waits for each echo, oldest first: a reload, and a probe for each return of the backend. */
  readonly onEchoes: (() => void)[] = [];
}

export class WorkerPool {
  readonly restarts = { crashed: 0, hung: 0 };
  private readonly seats: Seat[];
  private readonly pool: Piscina<WorkerTask, void>;
  private readonly seed = randomInt(2 ** 31);
  private readonly rateTable = createRateTable();
  private readonly watchdog = setInterval(() => this.watch(), WATCH_MS);
  private lives: Promise<void>[] = [];
  private stopping = false;

  constructor(
    count: number,
    private readonly engine: EngineName,
    youngGenerationMb: number,
    private readonly log: Logger,
    private readonly events: PoolEvents,
  ) {
    this.seats = Array.from({ length: count }, () => new Seat());
    this.pool = new Piscina({
      filename: new URL('../../workers/proxy.js', import.meta.url).href,
      minThreads: count,
      maxThreads: count,
      atomics: 'disabled',
      recordTiming: false,
      resourceLimits: { maxYoungGenerationSizeMb: youngGenerationMb },
    });
    this.pool.on('error', (error: Error) => log.error({ err: error }, 'an idle worker failed'));
  }

  get counters(): Float64Array[] {
    return this.seats.map(({ counters }) => counters);
  }

  /** A cell's total over all workers. */
  sum(cell: number): number {
    return this.seats.reduce((total, { counters }) => total + counters[cell], 0);
  }

  get listening(): number {
    return this.seats.filter(({ listening }) => listening).length;
  }

  /** Resolves when every worker listens. A worker that fails before it ever did is fatal. */
  async start(): Promise<void> {
    const started = this.seats.map(
      (seat) => new Promise<void>((resolve, reject) => this.lives.push(this.keep(seat, resolve, reject))),
    );
    await Promise.all(started);
  }

  broadcast(order: Order): void {
    for (const { port } of this.seats) port?.postMessage(order);
  }

  /** Resolves when each worker has obeyed all orders so far, or is gone. */
  async caughtUp(): Promise<void> {
    const echoes = this.seats
      .filter(({ port }) => port)
      .map((seat) => new Promise<void>((resolve) => seat.onEchoes.push(resolve)));
    this.broadcast({ type: 'echo' });
    await Promise.all(echoes);
  }

  async drain(): Promise<void> {
    this.stopping = true;
    this.broadcast({ type: 'drain' });
    await Promise.all(this.lives);
  }

  async close(): Promise<void> {
    this.stopping = true;
    clearInterval(this.watchdog);
    await this.pool.destroy();
    await Promise.all(this.lives);
  }

  private async keep(seat: Seat, onListening: () => void, onFatal: (error: Error) => void): Promise<void> {
    let everListened = false;
    const pause = new RestartPause();
    while (!this.stopping) {
      const startedAtMs = performance.now();
      try {
        return await this.run(seat, () => {
          everListened = true;
          onListening();
        });
      } catch (error) {
        if (!everListened) return onFatal(error as Error);
        if (this.stopping) return;
        const hung = seat.abort.signal.aborted;
        this.restarts[hung ? 'hung' : 'crashed']++;
        const worker = this.seats.indexOf(seat);
        this.log.error(
          hung ? { worker } : { worker, err: error },
          `a worker ${hung ? 'hung' : 'crashed'}, and is being replaced`,
        );
      }
      await sleep(pause.after(performance.now() - startedAtMs));
    }
  }

  private async run(seat: Seat, onListening: () => void): Promise<void> {
    const { port1: port, port2 } = new MessageChannel();
    const { engine, seed, rateTable, seats, events } = this;
    const gateRows = seats.map(({ gateRow }) => gateRow);
    const task = {
      ...events.state(),
      index: seats.indexOf(seat),
      port: port2,
      engine,
      seed,
      counters: seat.counters,
      rateTable,
      gateRows,
    };
    port.on('message', (notice: Notice) => {
      if (notice.type === 'doq-process') seat.doqPid = notice.pid;
      else if (notice.type === 'echo') seat.onEchoes.shift()?.();
      else if (notice.type !== 'listening') events.onNotice(notice);
      else if (seat.port === port) {
        seat.listening = true;
        seat.missed = 0;
        onListening();
      }
    });
    seat.port = port;
    seat.abort = new AbortController();
    seat.missed = 0;
    events.replay((order) => port.postMessage(order));
    port.postMessage({ type: 'listen' } satisfies Order);
    try {
      await this.pool.run(task, { transferList: [port2] as never, signal: seat.abort.signal });
    } finally {
      port.close();
      this.vacate(seat);
    }
  }

  private vacate(seat: Seat): void {
    seat.port = undefined;
    for (const onEcho of seat.onEchoes.splice(0)) onEcho();
    seat.listening = false;
    seat.counters.fill(0, FIRST_GAUGE);
    seat.gateRow.fill(0);
    try {
      // It leaves by itself when its worker is gone, unless it is frozen.
      if (seat.doqPid !== undefined) process.kill(seat.doqPid, 'SIGKILL');
    } catch {
      // It had left.
    }
    seat.doqPid = undefined;
  }

  private watch(): void {
    for (const seat of this.seats) {
      const heartbeat = seat.counters[Cell.heartbeat];
      seat.missed = heartbeat === seat.heartbeat ? seat.missed + 1 : 0;
      seat.heartbeat = heartbeat;
      if (seat.port && seat.missed >= (seat.listening ? HUNG_AFTER : STARTING_HUNG_AFTER)) seat.abort.abort();
    }
  }
}
