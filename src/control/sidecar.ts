/** The running sidecar, on the main thread: start, reload and drain. No client's packet comes here. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { servesEncrypted } from '../config/encryption.js';
import type { Sources } from '../config/layers.js';
import { pinnedSettings } from '../config/restart.js';
import type { Config } from '../config/schema.js';
import type { Settings } from '../config/settings.js';
import { CertificateError } from '../config/usage-error.js';
import { trimHeap } from '../net/socket/addon.js';
import { Cell } from '../shared/counters.js';
import type { Notice, WorkerState } from '../shared/messages.js';
import type { Attachment } from './attach/attachment.js';
import { budgetDescriptors, type DescriptorBudget } from './descriptors.js';
import { Dnstap } from './dnstap/dnstap.js';
import { chooseEngine, type EngineChoice } from './engine-choice.js';
import { Health, RECURSION_REMEDY } from './health.js';
import type { ListenerChecks } from './listener-checks.js';
import { createLog } from './log.js';
import type { Observed } from './metrics/families.js';
import { claimPorts } from './port-claims.js';
import { loadSettingsApart } from './settings-thread.js';
import { SignalPublisher } from './signals/publisher.js';
import { serveMetrics } from './status-server.js';
import { TlsKeeper } from './tls-keeper.js';
import { WorkerPool } from './worker-pool.js';

/** Do53 allocates next to nothing. TLS does for every read, and repays more room with up to a fifth of its CPU time. */
const ROOM = {
  plain: { youngGenerationMb: 3, freeBytes: undefined },
  encrypted: { youngGenerationMb: 24, freeBytes: 8 << 20 },
};

/** Resolves once the listeners are up. Throws a UsageError if the configuration is at fault. */
export async function startSidecar(sources: Sources, log?: Logger): Promise<Sidecar> {
  const settings = await loadSettingsApart(sources);
  const engine = await chooseEngine(settings.config);
  const sidecar = new Sidecar(
    sources,
    settings.config,
    engine,
    log ?? (await createLog(settings.config.log)),
  );
  try {
    await sidecar.start(settings);
  } catch (error) {
    await sidecar.close();
    throw error;
  }
  return sidecar;
}

export class Sidecar implements Observed {
  readonly health: Health;
  readonly signals: SignalPublisher;
  readonly pool: WorkerPool;
  readonly dnstap: Dnstap;
  readonly tls: TlsKeeper | undefined;
  readonly reloads = { success: 0, failure: 0, lastFailed: false };
  checks: ListenerChecks | undefined;
  attachment: Attachment | undefined;
  private phase: 'starting' | 'serving' | 'draining' = 'starting';
  private readonly room: (typeof ROOM)[keyof typeof ROOM];
  private budget!: DescriptorBudget;
  private reloading = Promise.resolve();
  private reloadWaits = false;
  /** Resolves when the workers have heard all that made the sidecar ready. An outage unsets it. */
  private workersReady: Promise<void> | undefined;
  private readonly closers: (() => void)[] = [];

  constructor(
    private readonly sources: Sources,
    public config: Config,
    readonly engine: EngineChoice,
    readonly log: Logger,
  ) {
    this.room = servesEncrypted(config) ? ROOM.encrypted : ROOM.plain;
    this.health = new Health(log, {
      onChange: () => this.onBackendChange(),
      repliesFrom: (slot) => ({
        all: this.pool.sum(Cell.backendReplies + slot),
        failed: this.pool.sum(Cell.backendFailures + slot),
      }),
    });
    this.signals = new SignalPublisher(
      log,
      (name, type) => this.health.ask(name, type),
      (order) => this.pool.broadcast(order),
    );
    this.pool = new WorkerPool(engine.workers, engine.name, this.room.youngGenerationMb, log, {
      state: () => this.workerState(),
      replay: (send) => this.signals.replay(send),
      onNotice: (notice) => this.onNotice(notice),
    });
    this.dnstap = new Dnstap(engine.workers, log);
    this.tls = servesEncrypted(config) ? new TlsKeeper(log, () => this.updateWorkers()) : undefined;
  }

  /** Why `/readyz` is false, or undefined if it is true. */
  get notReady(): string | undefined {
    if (this.phase !== 'serving') return this.phase;
    if (this.pool.listening === 0) return 'no worker is listening';
    if (this.attachment?.inPlace === false) return "the host's rules are not in place";
    if (!this.health.anyUp) return 'no backend answers';
    return this.signals.settled ? undefined : 'signals are being looked up';
  }

  /** `notReady`, for one who will send queries at once. The workers hear of a change a moment after this thread. */
  async probe(): Promise<string | undefined> {
    if (!this.notReady) await (this.workersReady ??= this.pool.caughtUp());
    return this.notReady;
  }

  async start(settings: Settings): Promise<void> {
    const { config, engine, log } = this;
    if (config.attach.length > 0) await this.attach();
    for (const warning of engine.warnings) log.warn(warning);
    if (engine.addon) this.closers.push(await claimPorts(engine.addon, config, log));
    if (config.metrics.listen) this.closers.push(await serveMetrics(config.metrics.listen, this));
    await this.apply(settings);
    const { recursive } = this.health;
    if (recursive) throw new Error(`the backend ${recursive} offers recursion; ${RECURSION_REMEDY}`);
    await this.pool.start();
    if (this.tls) {
      const { ListenerChecks } = await import('./listener-checks.js');
      this.checks = new ListenerChecks(config, log, (down) => this.signals.stores.identities.setDown(down));
    }
    this.phase = 'serving';
    this.catchUp();
    trimHeap(this.room.freeBytes);
    const addresses = (listeners: { address: string }[]): string[] | undefined =>
      listeners.length > 0 ? listeners.map(({ address }) => address) : undefined;
    const listening = {
      do53: addresses(config.listen),
      attach: this.attachment && config.attach,
      dot: addresses(config.dot.listen),
      doh: addresses(config.doh.listen),
      doq: addresses(config.doq.listen),
    };
    log.info(
      {
        ...listening,
        metrics: config.metrics.listen,
        engine: engine.name,
        doqEngine: engine.doqEngine,
        workers: engine.workers,
        pid: process.pid,
      },
      'listening',
    );
  }

  private async attach(): Promise<void> {
    const { Attachment } = await import('./attach/attachment.js');
    try {
      this.attachment = new Attachment(this.config, this.engine.workers, this.log, () =>
        this.pool.sum(Cell.queuedReplies),
      );
      await this.attachment.start();
    } catch (cause) {
      throw new Error(`cannot attach: ${(cause as Error).message}`, { cause });
    }
  }

  /** Never rejects. Reloads run one at a time, and those asked for meanwhile become one. */
  reload(): Promise<void> {
    if (this.reloadWaits) return this.reloading;
    this.reloadWaits = true;
    return (this.reloading = this.reloading.then(async () => {
      this.reloadWaits = false;
      if (this.phase === 'serving') await this.reloadNow();
    }));
  }

  private async reloadNow(): Promise<void> {
    const { log, reloads, sources } = this;
    try {
      let settings = await loadSettingsApart(sources);
      const pinned = pinnedSettings(this.config, settings.config);
      const names = Object.keys(pinned);
      if (names.length > 0) {
        log.warn(
          { settings: names },
          `a restart is needed to change ${names.join(', ')}; the rest is applied`,
        );
        settings = await loadSettingsApart({ ...sources, overrides: { ...sources.overrides, ...pinned } });
      }
      if (this.phase !== 'serving') return;
      await this.apply(settings);
      this.updateWorkers();
      this.pool.broadcast({ type: 'doubt-zones' });
      this.catchUp();
      await this.pool.caughtUp();
      log.level = settings.config.log.level;
      reloads.success++;
      reloads.lastFailed = false;
      log.info('reloaded the configuration');
    } catch (error) {
      reloads.failure++;
      reloads.lastFailed = true;
      if (error instanceof CertificateError && this.tls) this.tls.failures++;
      log.error({ reason: (error as Error).message }, 'the reload failed, so the old configuration stays');
    }
    trimHeap(this.room.freeBytes);
  }

  private async apply(settings: Settings): Promise<void> {
    for (const warning of settings.warnings) this.log.warn(warning);
    await this.tls?.configure(settings);
    await this.health.configure(settings.config, settings.identities.at(0)?.name);
    this.config = settings.config;
    this.budget = budgetDescriptors(this.config, this.engine.workers);
    const { connections, warning } = this.budget;
    if (warning) this.log[connections < 0.9 * this.config.limits.connections ? 'warn' : 'info'](warning);
    this.signals.configure(settings);
    await this.dnstap.configure(this.config.dnstap);
  }

  /** Turns `/readyz` false, finishes what is in flight, and closes. */
  async stop(): Promise<void> {
    this.phase = 'draining';
    this.log.info('draining');
    await sleep(this.config.drain['delay-ms']);
    this.checks?.close();
    await this.reloading;
    await this.attachment?.release();
    await this.pool.drain();
    this.log.info('stopped');
    await this.close();
  }

  async close(): Promise<void> {
    for (const part of [this.checks, this.tls, this.signals, this.health]) part?.close();
    await this.pool.close();
    await this.dnstap.close();
    await this.attachment?.close();
    for (const close of this.closers) close();
    await new Promise((resolve) => this.log.flush(resolve));
  }

  private workerState(): WorkerState {
    const { ns2, ...rest } = { ...this.config, identities: undefined };
    const ns2Type = ns2.records.length + ns2.zones.length > 0 ? ns2.codes.ns2 : undefined;
    const { connections, spareSockets } = this.budget;
    const limits = { ...rest.limits, connections };
    return {
      settings: { ...rest, limits, workers: this.engine.workers, ns2Type, spareSockets },
      backends: this.health.states,
      tls: this.tls?.material,
      berth: this.attachment?.berth,
      tap: this.dnstap.state,
    };
  }

  private updateWorkers(): void {
    this.pool.broadcast({ type: 'state', state: this.workerState() });
  }

  private onBackendChange(): void {
    this.pool.broadcast({ type: 'backends', backends: this.health.states });
    this.catchUp();
  }

  private catchUp(): void {
    if (!this.health.anyUp) this.workersReady = undefined;
    else if (this.phase === 'serving') this.signals.catchUp();
  }

  private onNotice(notice: Notice): void {
    if (notice.type === 'suspect') this.health.check(notice.slot);
    else if (notice.type === 'zone') void this.signals.zones.request(notice.request);
    else if (notice.type === 'rules-missing') this.attachment?.check();
    else if (notice.type === 'log') this.log[notice.level](notice.fields, notice.message);
  }
}
