/**
 * The DoQ process. It speaks QUIC and knows no DNS policy: each query goes to the supervisor, and each
 * reply comes from it. It takes orders only from the relay, and lives as long as that is open.
 */
import { Socket } from 'node:net';
import { loadQuicEngine } from '../../../net/quic/binding.js';
import { readClock } from '../../../net/socket/clock.js';
import { openEngine } from '../../../net/socket/open-engine.js';
import { turn } from '../../../net/socket/turn.js';
import { ConnectionTable } from './connection-table.js';
import { PacketRouter } from './packet-router.js';
import { FrameReader, FrameWriter, Kind } from './relay.js';
import {
  HEARTBEAT_MS,
  RELAY_FD,
  type DoqSettings,
  type Order,
  type Report,
  type Secrets,
} from './settings.js';
import { MAX_UNSENT_BYTES, Transactions } from './transactions.js';

/** Settings carry every certificate. */
const MAX_ORDER_BYTES = 64 << 20;
const READ_BYTES = 256 << 10;

export function serveDoq(): void {
  new DoqServer();
}

class DoqServer {
  private readonly pipe: Socket;
  private readonly writer: FrameWriter;
  private readonly transactions: Transactions;
  private table: ConnectionTable | undefined;

  constructor() {
    const reader = new FrameReader(MAX_ORDER_BYTES, (kind, tag, bytes, start, end) => {
      if (kind === Kind.CONTROL) void this.obey(JSON.parse(bytes.toString('utf8', start, end)) as Order);
      else this.transactions.receive(kind, tag, bytes, start, end);
    });
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    const callback = (length: number): boolean => {
      readClock();
      if (!reader.push(buffer, length)) pipe.destroy();
      return true;
    };
    const options = { fd: RELAY_FD, readable: true, writable: true, onread: { buffer, callback } };
    const pipe = (this.pipe = new Socket(options));
    this.writer = new FrameWriter(pipe);
    this.transactions = new Transactions(this.writer);
    pipe.on('error', () => pipe.destroy()).on('close', () => this.exit());
    setInterval(() => this.beat(), HEARTBEAT_MS);
  }

  private async obey(order: Order): Promise<void> {
    if (order.type === 'drain') {
      if (this.table) this.table.draining = true;
      return this.beat();
    }
    const { serial, settings, secrets } = order;
    turn.spacingMs = settings.turnSpacingMs;
    try {
      if (this.table) this.table.configure(settings, secrets);
      else await this.start(settings, secrets);
      this.report({ type: 'configured', serial });
    } catch (error) {
      const { message, code } = error as NodeJS.ErrnoException;
      this.report({ type: 'failed', serial, message, code });
    }
  }

  private async start(settings: DoqSettings, secrets: Secrets): Promise<void> {
    const quic = loadQuicEngine(settings.quicEngine);
    const table = (this.table = new ConnectionTable(quic, this.transactions, settings, secrets));
    const engine = openEngine(settings.engine);
    for (const endpoint of settings.listen) await new PacketRouter(engine, table).listen(endpoint);
  }

  private beat(): void {
    const { table } = this;
    if (!table) return;
    readClock();
    this.transactions.expire();
    table.enforceDeadlines();
    if (this.writer.unsentBytes <= MAX_UNSENT_BYTES)
      this.report({ type: 'heartbeat', residentBytes: process.memoryUsage.rss(), stats: table.takeStats() });
    if (table.draining && table.size === 0) {
      this.writer.flush();
      this.pipe.end();
    }
  }

  private report(report: Report): void {
    this.writer.writeControl(report);
  }

  private exit(): void {
    this.table?.closeAll();
    // The engine sends the goodbyes at the end of this turn.
    setImmediate(() => process.exit(0));
  }
}
