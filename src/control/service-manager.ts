/** systemd's notify protocol (sd_notify(3)). Without NOTIFY_SOCKET it does nothing. */
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { loadAddon } from '../net/socket/addon.js';
import { Cell } from '../shared/counters.js';
import type { Sidecar } from './sidecar.js';

/** READY waits this long for the signals, so that the next command finds hints. It never waits for a backend. */
const MAX_SETTLING_MS = 10_000;
const POLL_MS = 20;

export class ServiceManager {
  private readonly socket = process.env.NOTIFY_SOCKET;
  private readonly watchdogMs = Number(process.env.WATCHDOG_USEC) / 1000;
  private sent = Promise.resolve();
  private stopping = false;

  constructor(private readonly sidecar: Sidecar) {}

  async ready(): Promise<void> {
    const { sidecar } = this;
    if (!this.socket) return;
    if (this.watchdogMs > 0 && Number(process.env.WATCHDOG_PID ?? process.pid) === process.pid)
      this.feedWatchdog();
    for (
      let waitedMs = 0;
      (await sidecar.probe()) && sidecar.health.anyUp && !this.stopping && waitedMs < MAX_SETTLING_MS;
      waitedMs += POLL_MS
    )
      await sleep(POLL_MS);
    if (!this.stopping) await this.send('READY=1');
  }

  async reload(): Promise<void> {
    if (this.stopping) return;
    void this.send('RELOADING=1', `MONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`);
    await this.sidecar.reload();
    const status = this.sidecar.reloads.lastFailed
      ? 'The last reload failed; the old configuration stays'
      : '';
    if (!this.stopping) await this.send('READY=1', `STATUS=${status}`);
  }

  async stop(): Promise<void> {
    this.stopping = true;
    await this.send('STOPPING=1');
    await this.sidecar.stop();
  }

  /** Only while every worker listens, and has had a heartbeat since the last time. */
  private feedWatchdog(): void {
    const { pool, engine } = this.sidecar;
    let before: number[] = [];
    setInterval(() => {
      const beats = pool.counters.map((counters) => counters[Cell.heartbeat]);
      if (pool.listening < engine.workers || beats.some((beat, i) => beat === before[i])) return;
      before = beats;
      void this.send('WATCHDOG=1');
    }, this.watchdogMs / 4).unref();
  }

  /** In order. A failure is logged, and costs no service. */
  private send(...fields: string[]): Promise<void> {
    const { socket } = this;
    if (!socket) return this.sent;
    return (this.sent = this.sent
      .then(() => deliver(socket, fields))
      .catch(({ message: reason }: Error) =>
        this.sidecar.log.warn({ reason }, 'systemd could not be notified'),
      ));
  }
}

/** Node has no Unix datagram sockets, so without the addon systemd's own tool sends them. */
async function deliver(socket: string, fields: string[]): Promise<void> {
  const addon = loadAddon();
  if (typeof addon !== 'string')
    return addon.sendLocal(Buffer.from(socket.replace(/^@/, '\0')), Buffer.from(fields.join('\n')));
  await promisify(execFile)('systemd-notify', fields, { timeout: 5000 });
}
