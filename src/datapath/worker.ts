/**
 * One worker thread: its own sockets, pipeline and backend connections, for the whole life of one
 * piscina task. It follows the main thread's orders, and never waits for it.
 */
import { clock, readClock, readWallClock } from '../net/socket/clock.js';
import { turn } from '../net/socket/turn.js';
import { openEngine } from '../net/socket/open-engine.js';
import { PrefixList } from '../net/socket/prefix-list.js';
import { Cell, Gauge, BACKEND_SLOTS } from '../shared/counters.js';
import type { CatalogName, Notice, Order, WorkerState, WorkerTask } from '../shared/messages.js';
import { Dialer } from './backend/dial.js';
import { Dispatcher } from './backend/dispatcher.js';
import { TransferQueue } from './backend/transfer-queue.js';
import { Catalog } from './hint/catalog.js';
import { Ns2Adder } from './hint/ns2-adder.js';
import { ZoneFinder } from './hint/zone-finder.js';
import { ZoneRequests } from './hint/zone-requests.js';
import type { Mooring } from './listeners/attach/listener.js';
import type { DoqEvents } from './listeners/doq/listener.js';
import type { Services } from './listeners/listener.js';
import { ConnectionGate } from './listeners/stream/connection-gate.js';
import { Notes } from './notes.js';
import { Pipeline } from './pipeline/pipeline.js';
import { followWallClock, Tap } from './pipeline/tap.js';
import { WorkerListeners } from './worker-listeners.js';

const TICK_MS = 100;
const MIN_SUSPECT_GAP_MS = 50;
/** Attached, a longer pause could fill the queue of replies, which would then go by without hints. */
const MAX_QUEUE_WAIT_MS = 1;

/** Resolves when the worker has drained. */
export function serve(task: WorkerTask): Promise<void> {
  return new Promise(
    (resolve, reject) => new ProxyWorker(task, (error) => (error ? reject(error) : resolve())),
  );
}

class ProxyWorker {
  private readonly dispatcher: Dispatcher;
  private readonly transfers: TransferQueue;
  private readonly notes = new Notes((note) => this.tell(note));
  private readonly requests = new ZoneRequests((request) => this.tell({ type: 'zone', request }));
  private readonly zones: ZoneFinder;
  private readonly catalogs: Record<CatalogName, Catalog>;
  private readonly services: Services;
  private readonly listeners: WorkerListeners;
  private readonly suspectedAtMs = new Float64Array(BACKEND_SLOTS);
  private readonly timer = setInterval(() => this.tick(), TICK_MS);
  private state: WorkerState;
  private drainingSinceMs = Infinity;
  /** Orders wait while the listeners are being opened. */
  private opened = Promise.resolve();

  constructor(
    private readonly task: WorkerTask,
    private readonly done: (error?: Error) => void,
  ) {
    const { seed, counters, rateTable, gateRows, settings } = task;
    const engine = openEngine(task.engine);
    const dialer = new Dialer(engine, this.notes);
    const identities = new Catalog(seed);
    const dispatcher = (this.dispatcher = new Dispatcher(dialer, counters, (slot) => this.suspect(slot)));
    const transfers = (this.transfers = new TransferQueue(dialer, dispatcher, counters));
    const zones = (this.zones = new ZoneFinder(seed, identities, this.requests));
    const ns2 = new Ns2Adder(seed, zones);
    const onRateLimited = (network: string, kind: string): void => {
      const verb = this.state.settings['rate-limit']['log-only'] ? 'would be limited' : 'are being limited';
      this.warn(`responses to a network ${verb}`, { network, kind });
    };
    this.catalogs = { identities, cuts: ns2.cuts, apexes: ns2.apexes };
    this.services = {
      engine,
      counters,
      pipeline: new Pipeline(
        {
          counters,
          seed,
          rateTable,
          dispatcher,
          transfers,
          notes: this.notes,
          identities,
          zones,
          ns2,
          onRateLimited,
        },
        settings,
      ),
      notes: this.notes,
      gate: new ConnectionGate(gateRows, gateRows[task.index], seed, counters),
      limits: settings.limits,
      balancers: new PrefixList([]),
      dohPath: settings.doh.path,
    };
    this.listeners = new WorkerListeners(this.services);
    this.apply((this.state = task));
    task.port.on('message', (order: Order) => void this.opened.then(() => this.obey(order)));
  }

  private obey(order: Order): void {
    switch (order.type) {
      case 'state':
        return this.apply(order.state);
      case 'backends':
        return this.dispatcher.configure(order.backends, this.state.settings);
      case 'catalog':
        return this.catalogs[order.catalog].apply(order.change);
      case 'zone':
        return this.zones.apply(order.report);
      case 'forget-zones':
        return this.zones.clear();
      case 'doubt-zones':
        return this.zones.doubt();
      case 'listen':
        this.opened = this.listeners
          .start(this.state, this.mooring(), this.task.index === 0 ? this.doqEvents() : undefined)
          .then(
            () => this.tell({ type: 'listening' }),
            (error: Error) => this.stop(error),
          );
        return;
      case 'echo':
        return this.tell(order);
      case 'drain':
        this.drainingSinceMs = readClock();
        for (const listener of this.listeners.all) listener.drain();
    }
  }

  private apply(state: WorkerState): void {
    const { settings, backends } = (this.state = state);
    const { services } = this;
    // node:dgram reads only so many datagrams in a turn, and has no batches to gain.
    const maxSpacingMs =
      services.engine.name !== 'batched' ? 0 : settings.attach.length > 0 ? MAX_QUEUE_WAIT_MS : Infinity;
    turn.spacingMs = Math.min(settings.limits['batch-delay-us'] / 1000, maxSpacingMs);
    services.engine.busyPoll?.(settings.limits['busy-poll-us']);
    services.limits = settings.limits;
    services.balancers = new PrefixList(settings.allow.proxy);
    services.dohPath = settings.doh.path;
    services.pipeline.configure(settings);
    services.pipeline.tap = state.tap && new Tap(state.tap, this.task.index, this.task.counters);
    this.dispatcher.configure(backends, settings);
    this.transfers.configure(settings.limits);
    this.requests.perSecond = settings.zones['lookups-per-second'];
    this.zones.table.limit = settings.zones.max;
    this.zones.discovering = settings.discovery.addresses.length > 0;
    this.listeners.update(state);
  }

  private tick(): void {
    const { counters } = this.task;
    const { all } = this.listeners;
    const drainingMs = readClock() - this.drainingSinceMs;
    readWallClock();
    if (this.state.tap) followWallClock();
    counters[Cell.heartbeat]++;
    counters[Gauge.zones] = this.zones.table.size;
    this.dispatcher.tick();
    this.transfers.tick();
    this.notes.tick();
    this.services.gate.trim(this.services.limits);
    for (const listener of all) listener.tick();
    // A whole tick is left for the datagrams that were queued when the drain began.
    if (drainingMs < TICK_MS) return;
    const busy = this.dispatcher.table.size > 0 || all.some((listener) => listener.busy);
    if (!busy || drainingMs >= this.state.settings.drain['timeout-ms']) this.stop();
  }

  private stop(error?: Error): void {
    clearInterval(this.timer);
    for (const listener of this.listeners.all) listener.close();
    this.notes.flush();
    this.task.port.close();
    this.done(error);
  }

  private suspect(slot: number): void {
    if (clock.nowMs - this.suspectedAtMs[slot] < MIN_SUSPECT_GAP_MS) return;
    this.suspectedAtMs[slot] = clock.nowMs;
    this.tell({ type: 'suspect', slot });
  }

  private mooring(): Mooring | undefined {
    const { berth, settings, index: worker, seed } = this.task;
    const onRulesMissing = (): void => this.tell({ type: 'rules-missing' });
    return berth === undefined
      ? undefined
      : { addresses: settings.attach, berth, worker, workers: settings.workers, seed, onRulesMissing };
  }

  private doqEvents(): DoqEvents {
    return {
      onProcess: (pid) => this.tell({ type: 'doq-process', pid }),
      onTrouble: (message, reason) => this.warn(message, { reason }),
    };
  }

  private warn(message: string, fields: Record<string, string>): void {
    this.tell({ type: 'log', level: 'warn', message, fields });
  }

  private tell(notice: Notice): void {
    this.task.port.postMessage(notice);
  }
}
