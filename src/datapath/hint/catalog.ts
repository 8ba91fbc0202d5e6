/** A worker's copy of the signals, or of the NS2 records, by name. Snapshots update it in place. */
import { NameKey, NameMap } from '../../dns/wire/name-key.js';
import { encodeName } from '../../dns/wire/name.js';
import { clock } from '../../net/socket/clock.js';
import type { Skip } from '../../shared/outcomes.js';
import type { CatalogChange, Snapshot } from '../../shared/snapshot.js';
import { ReadyRRset } from './ready-rrset.js';
import { shorten, ShortListReader, type ShortList } from './short-list.js';

/** Where entries mark that they were called for. The main thread reads and clears the marks. */
interface Demand {
  marks: Uint8Array;
}

const reader = new ShortListReader<ReadyRRset>();

/** It is its own first RRset, which saves a query another miss of the cache. */
export class Entry extends ReadyRRset {
  held: ShortList<ReadyRRset> = [];
  withheld: Skip | undefined = 'signal_missing';
  validUntil = 0.5;
  own: Snapshot['own'];
  slot = 0;

  constructor(
    readonly id: number,
    private readonly demand: Demand = { marks: new Uint8Array(1) },
  ) {
    super();
  }

  /** Good until those of any entry are read. */
  get rrsets(): ReadyRRset[] {
    return reader.read(this.held);
  }

  /** Why the records may not go out. Only a reply that calls for them asks, so this marks them as wanted. */
  get obstacle(): Skip | undefined {
    const { marks } = this.demand;
    // A write would take the cache line from the other workers.
    if (marks[this.slot] === 0) marks[this.slot] = 1;
    return this.withheld ?? (clock.wallSeconds < this.validUntil ? undefined : 'signal_expired');
  }
}

/** Marks a name that exists only because an own record lies below it. */
const ANCESTOR = new Entry(-1);
ANCESTOR.withheld = undefined;
ANCESTOR.validUntil = Infinity;

export class Catalog {
  readonly byName = new NameMap<Entry>();
  /** The owners of own records, and their ancestors, which have no RRsets. */
  ownNames = new NameMap<Entry>();
  private readonly owners = new Map<Entry, string>();
  private readonly demand: Demand = { marks: new Uint8Array(1) };
  private readonly key: NameKey;
  private nextId = 0;

  constructor(seed: number) {
    this.key = new NameKey(seed);
  }

  apply({ snapshots, removed, demand }: CatalogChange): void {
    const { key, owners } = this;
    if (demand) this.demand.marks = demand.marks;
    let ownerLost = false;
    for (const name of removed) {
      const entry = this.byName.get(key.of(encodeName(name)));
      this.byName.set(key, undefined);
      if (!entry) continue;
      entry.withheld = 'no_identity';
      ownerLost = owners.delete(entry) || ownerLost;
    }
    for (const [i, snapshot] of snapshots.entries()) {
      const entry =
        this.byName.get(key.of(encodeName(snapshot.name))) ?? new Entry(this.nextId++, this.demand);
      this.byName.set(key, entry);
      entry.held = shorten(
        snapshot.rrsets.map((rrset, n) => (n === 0 ? entry : new ReadyRRset()).load(rrset, key)),
      );
      entry.withheld = snapshot.withheld;
      entry.validUntil = snapshot.validUntil;
      entry.own = snapshot.own;
      entry.slot = demand?.slots[i] ?? 0;
      if (!entry.own) ownerLost = owners.delete(entry) || ownerLost;
      else if (!owners.has(entry)) this.addOwner(entry, snapshot.rrsets[0].owner);
    }
    if (!ownerLost) return;
    this.ownNames = new NameMap();
    for (const [entry, owner] of owners) this.addOwner(entry, owner);
  }

  /** The entry for a name that exists through an own record now being served. */
  ownEntry(name: NameKey): Entry | undefined {
    const entry = this.ownNames.get(name);
    return entry?.obstacle ? undefined : entry;
  }

  private addOwner(entry: Entry, owner: string): void {
    const key = this.key.of(encodeName(owner));
    this.owners.set(entry, owner);
    this.ownNames.set(key, entry);
    for (let depth = key.depth - 1; depth > 0 && !this.ownNames.get(key, depth); depth--)
      this.ownNames.set(key, ANCESTOR, depth);
  }
}
