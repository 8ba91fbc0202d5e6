/** A worker's listeners, made from the settings. The code for a transport is loaded only if it is used. */
import { bindError } from '../net/socket/bind-error.js';
import { parseEndpoint } from '../net/socket/endpoint.js';
import { turn } from '../net/socket/turn.js';
import { Cell, Transport } from '../shared/counters.js';
import type { TlsMaterial, WorkerSettings, WorkerState } from '../shared/messages.js';
import type { Mooring } from './listeners/attach/listener.js';
import type { DoqEvents } from './listeners/doq/listener.js';
import type { DoqSettings } from './listeners/doq/settings.js';
import type { Listener, ListenerAddress, Services } from './listeners/listener.js';
import type { TlsTerminator } from './listeners/stream/tls-terminator.js';
import { tcpListener } from './listeners/tcp.js';
import { UdpListener } from './listeners/udp.js';

export class WorkerListeners {
  readonly all: Listener[] = [];
  private readonly updates: ((settings: WorkerSettings, tls: TlsMaterial) => void)[] = [];

  constructor(private readonly services: Services) {}

  /** `doqEvents` is given to the one worker that serves DoQ. */
  async start(
    { settings, tls }: WorkerState,
    mooring: Mooring | undefined,
    doqEvents: DoqEvents | undefined,
  ): Promise<void> {
    const { services } = this;
    await this.open(settings.listen, (address) => new UdpListener(services, address));
    await this.open(settings.listen, (address) => tcpListener(services, address));
    if (mooring) {
      const { AttachListener } = await import('./listeners/attach/listener.js');
      await this.add(new AttachListener(services, mooring), settings.attach.join(' or '));
    }
    if (!tls) return;
    if (settings.dot.listen.length > 0) {
      const { dotListener, DOT_PROTOCOLS } = await import('./listeners/dot.js');
      const terminator = await this.terminator(DOT_PROTOCOLS, Transport.dot, tls);
      await this.open(settings.dot.listen, (address) => dotListener(services, address, terminator));
    }
    if (settings.doh.listen.length > 0) {
      const { dohListener, DOH_PROTOCOLS } = await import('./listeners/doh/listener.js');
      const terminator = await this.terminator(DOH_PROTOCOLS, Transport.doh, tls);
      await this.open(settings.doh.listen, (address) => dohListener(services, address, terminator));
    }
    if (settings.doq.listen.length > 0 && doqEvents) {
      const { DoqListener } = await import('./listeners/doq/listener.js');
      const listener = new DoqListener(services, this.doqSettings(settings, tls), doqEvents);
      this.updates.push((newer, material) => listener.update(this.doqSettings(newer, material)));
      await this.add(listener, settings.doq.listen.map(({ address }) => address).join(' or '));
    }
  }

  update({ settings, tls }: WorkerState): void {
    if (tls) for (const update of this.updates) update(settings, tls);
  }

  private async open(
    entries: WorkerSettings['listen'],
    make: (address: ListenerAddress) => Listener,
  ): Promise<void> {
    for (const entry of entries) {
      await this.add(
        make({
          endpoint: parseEndpoint(entry.address),
          proxied: entry['proxy-protocol'],
          freebind: entry.freebind,
        }),
        entry.address,
      );
    }
  }

  private async add(listener: Listener, address: string): Promise<void> {
    this.all.push(listener);
    await listener.start().catch((error: unknown) => {
      throw bindError(address, error);
    });
  }

  private async terminator(protocols: string[], transport: number, tls: TlsMaterial): Promise<TlsTerminator> {
    const { TlsTerminator } = await import('./listeners/stream/tls-terminator.js');
    const terminator = new TlsTerminator(
      protocols,
      tls,
      () => this.services.counters[Cell.connectionErrors + transport]++,
    );
    this.updates.push((_, material) => terminator.update(material));
    return terminator;
  }

  private doqSettings(
    { doq, limits }: WorkerSettings,
    { certificates, ticketKeys, ticketSeconds }: TlsMaterial,
  ): DoqSettings {
    return {
      listen: doq.listen.map(({ address, freebind }) => ({ ...parseEndpoint(address), freebind })),
      certificates,
      tickets: { keys: ticketKeys, seconds: ticketSeconds },
      connections: limits.connections,
      connectionsPerClient: limits['connections-per-client'],
      streamsPerConnection: limits['queries-per-connection'],
      idleTimeoutMs: limits['idle-timeout-ms'],
      readTimeoutMs: limits['read-timeout-ms'],
      writeTimeoutMs: limits['write-timeout-ms'],
      memoryLimitBytes: doq['memory-limit-mb'] * 2 ** 20,
      engine: this.services.engine.name,
      turnSpacingMs: turn.spacingMs,
    };
  }
}
