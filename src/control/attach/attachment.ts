/** The main thread's side of attached mode: puts the host's rules in place, keeps them there, and takes them away. */
import type { Logger } from 'pino';
import { servesEncrypted } from '../../config/encryption.js';
import type { Config } from '../../config/schema.js';
import { connectFrom } from '../../net/netfilter/foreign-source.js';
import type { Addon } from '../../net/socket/addon.js';
import { reachable, type Endpoint } from '../../net/socket/endpoint.js';
import { byFamily, CLIENT_MARK } from '../../shared/attach.js';
import { attachingAddon, takeBerth, tidy } from './berths.js';
import { requireEdits } from './edit-trial.js';
import { Routing } from './routing.js';
import { Listing, Rules } from './rules.js';

/** Workers notice at once that the rules are gone. This finds the rest, and reads the counters. */
const CHECK_MS = 5000;
const MIN_CHECK_GAP_MS = 1000;
/** Addresses for documentation. The mark keeps their packets on this host. */
const STRANGER = { 4: '203.0.113.53', 6: '2001:db8:ffff::53' };

interface Kept {
  rules: Rules;
  addresses: Endpoint[];
  /** Their count of replies, when last read. */
  replies: number;
}

export class Attachment {
  readonly berth: number;
  inPlace = false;
  repairs = 0;
  /** Replies that came to the rules, and to no worker. */
  bypassed = 0;
  /** Replies that came to the rules. */
  private replies = 0;
  private readonly addon: Addon = attachingAddon();
  private readonly fd: number;
  private readonly kept: Kept[];
  private readonly routing = new Routing();
  private readonly encrypted: boolean;
  private timer: NodeJS.Timeout | undefined;
  private checking: Promise<void> | undefined;
  private checkedAtMs = 0;
  /** What was last logged. */
  private failure: string | undefined;

  /** `handled` counts the replies that workers have taken from the queues. */
  constructor(
    config: Config,
    private readonly workers: number,
    private readonly log: Logger,
    private readonly handled: () => number,
  ) {
    ({ berth: this.berth, fd: this.fd } = takeBerth(this.addon));
    this.kept = byFamily(config.attach).map(([family, addresses]) => ({
      rules: new Rules(family, this.berth),
      addresses,
      replies: 0,
    }));
    this.encrypted = servesEncrypted(config);
  }

  /** The rules do nothing until a worker takes its lease. After a failure, `close` undoes what was done. */
  async start(): Promise<void> {
    const { alive } = await tidy(this.addon);
    if (alive > 1)
      this.log.warn(
        'another sidecar is attached; if it has the same addresses, stop it to finish the upgrade',
      );
    await requireEdits(this.berth, this.fd);
    for (const kept of this.kept) await this.install(kept, await Listing.read(kept.rules.family));
    await this.route();
    if (this.encrypted) this.tryForeignSource();
    this.inPlace = true;
    this.timer = setInterval(() => this.check(), CHECK_MS);
  }

  /** Throws if a stranger's address would not reach the server. */
  private tryForeignSource(): void {
    for (const { rules, addresses } of this.kept) {
      const server = addresses.map(reachable).find(({ host }) => !host.includes('%'));
      if (server) connectFrom(this.addon, STRANGER[rules.family], server, CLIENT_MARK).destroy();
    }
  }

  check(): void {
    if (!this.timer || this.checking || performance.now() - this.checkedAtMs < MIN_CHECK_GAP_MS) return;
    this.checking = this.repair()
      .then(
        () => void (this.inPlace = true),
        ({ message: reason }: Error) => {
          if (this.failure !== reason)
            this.log.error({ reason }, "the host's rules cannot be put back; replies go out without hints");
          this.failure = reason;
          this.inPlace = false;
        },
      )
      .finally(() => {
        this.checking = undefined;
        this.checkedAtMs = performance.now();
      });
  }

  private async repair(): Promise<void> {
    let missing = false;
    let reinstalled = false;
    for (const kept of this.kept) {
      const { rules, addresses } = kept;
      const listing = await Listing.read(rules.family);
      const replies = rules.repliesIn(listing);
      const whole = rules.areWhole(listing, addresses.length, this.workers);
      this.replies += Math.max(0, replies - kept.replies);
      // The operator may have zeroed the counters.
      reinstalled ||= replies < kept.replies;
      kept.replies = replies;
      if (whole && rules.areLast(listing)) continue;
      if (!whole) this.inPlace = false;
      await this.install(kept, listing);
      missing ||= !whole;
      reinstalled = true;
    }
    this.bypassed = Math.max(this.bypassed, this.replies - this.handled());
    if (reinstalled) this.replies = this.handled() + this.bypassed;
    this.failure = undefined;
    if (!(await this.route()) && !missing) return;
    this.repairs++;
    this.log.warn("the host's rules were gone, and have been put back");
  }

  private async install(kept: Kept, listing: Listing): Promise<void> {
    await kept.rules.install(listing, kept.addresses, this.workers).catch((cause: Error) => {
      const lacksModule = /extension|revision|no such file|no chain\/target\/match/i.test(cause.message);
      throw lacksModule
        ? new Error(`${cause.message}; the kernel needs xt_NFQUEUE, xt_recent, xt_mark and xt_u32`, { cause })
        : cause;
    });
    kept.replies = 0;
  }

  /** Returns whether anything was missing. */
  private async route(): Promise<boolean> {
    return this.encrypted && this.routing.ensure(this.kept.map(({ rules }) => rules.family));
  }

  /** Sends no more replies to the workers, which can then empty their queues and lose none. */
  async release(): Promise<void> {
    clearInterval(this.timer);
    this.timer = undefined;
    await this.checking;
    this.inPlace = false;
    // If this fails the leases run out, and `close` says what is left.
    for (const { rules } of this.kept)
      await Listing.read(rules.family)
        .then((listing) => rules.remove(listing))
        .catch(() => undefined);
  }

  /** For when the workers have gone. */
  async close(): Promise<void> {
    if (this.timer) await this.release();
    this.addon.close(this.fd);
    await tidy(this.addon, this.routing).catch(({ message: reason }: Error) =>
      this.log.error(
        { reason },
        'some rules could not be removed; they do nothing, and "dts-sidecar detach" tries again',
      ),
    );
  }
}
