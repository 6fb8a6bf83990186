// The entries of all tables. Each is the latest change to its key, with a stamp that orders it among
// the changes that other processes make. A deletion is remembered like a value, so that an older
// copy from elsewhere cannot bring the entry back.

import type { Clock } from '../lib/clock.js';
import type { Log } from '../lib/log.js';
import type { TableOptions, Watcher } from './store.js';

const MAX_DELETIONS_PER_TABLE = 10_000;

/** The stamp of a key that has no entry. A change with this stamp removes every trace of its key. */
export const ABSENT = 0;

export interface Change {
  readonly table: string;
  readonly key: string;
  /** Microseconds of wall time, or just above the stamp of the change that it replaced. */
  readonly stamp: number;
  /** Undefined for a deletion. */
  readonly value?: unknown;
}

/** Something that passes changes on: to a file, to the shared store, or to a predecessor. */
export interface Sink {
  onChange(change: Change, isNewKey: boolean): void;
}

export const idOf = ({ table, key }: Pick<Change, 'table' | 'key'>): string => `${table} ${key}`;

/** A change as it is written to the file and to Valkey. */
export function toRow({ table, key, stamp, value }: Change): unknown[] {
  return value === undefined ? [table, key, stamp] : [table, key, stamp, value];
}

export function fromRow(row: unknown): Change {
  const [table, key, stamp, value] = Array.isArray(row) ? (row as unknown[]) : [];
  if (typeof table !== 'string' || typeof key !== 'string' || typeof stamp !== 'number') {
    throw new Error('an entry cannot be read');
  }
  return { table, key, stamp, value };
}

const isSame = (a: unknown, b: unknown): boolean =>
  a === b || JSON.stringify(a) === JSON.stringify(b);

export class Rows {
  options: TableOptions<unknown> = {};
  readonly live = new Map<string, Change>();
  readonly deleted = new Map<string, Change>();
  readonly watchers: Watcher<unknown>[] = [];

  latest(key: string): Change | undefined {
    return this.live.get(key) ?? this.deleted.get(key);
  }
}

export class Tables {
  readonly sinks = new Set<Sink>();
  /** A process that is alone has no use for them. */
  remembersDeletions = false;
  private readonly byName = new Map<string, Rows>();
  private lastStamp = 0;

  constructor(private readonly deps: { readonly clock: Clock; readonly log: Log }) {}

  rows(table: string): Rows {
    let rows = this.byName.get(table);
    if (rows === undefined) this.byName.set(table, (rows = new Rows()));
    return rows;
  }

  all(): Iterable<[string, Rows]> {
    return this.byName;
  }

  entries(): Change[] {
    return [...this.byName.values()].flatMap(({ live }) => [...live.values()]);
  }

  /** The entries and deletions of the shared tables. */
  shared(): Change[] {
    return [...this.byName.values()].flatMap(({ options, deleted, live }) =>
      options.shared ? [...deleted.values(), ...live.values()] : [],
    );
  }

  /** What a swap compares. */
  stampOf(table: string, key: string): number {
    return this.rows(table).live.get(key)?.stamp ?? ABSENT;
  }

  /** A change that is later than all that this process knows of the key. It is not made yet. */
  draft(table: string, key: string, value: unknown, after = ABSENT): Change {
    this.lastStamp = Math.max(Math.floor(this.deps.clock.wall() * 1000), this.lastStamp + 1);
    const previous = Math.max(after, this.rows(table).latest(key)?.stamp ?? ABSENT);
    return { table, key, stamp: Math.max(this.lastStamp, previous + 1), value };
  }

  /** Makes a change, and passes it to every sink but the one that it came from. */
  put(change: Change, source?: Sink): void {
    const { live, deleted } = this.rows(change.table);
    const { key } = change;
    const isNewKey = !deleted.delete(key) && !live.has(key);
    if (change.value !== undefined) {
      live.set(key, change);
    } else {
      live.delete(key);
      if (this.remembersDeletions && change.stamp !== ABSENT) deleted.set(key, change);
      if (deleted.size > MAX_DELETIONS_PER_TABLE) forgetOlderHalf(deleted);
    }
    for (const sink of this.sinks) if (sink !== source) sink.onChange(change, isNewKey);
  }

  /** Takes those changes from elsewhere that win against what is here, and tells the watchers. */
  receive(changes: Iterable<Change>, source?: Sink): void {
    const news = new Map<string, Change>();
    for (const theirs of changes) {
      const rows = this.rows(theirs.table);
      const mine = rows.latest(theirs.key);
      const winner = this.guarded(theirs, () => this.decide(rows, mine, theirs));
      if (winner === undefined || winner === mine) continue;
      this.put(winner, winner === theirs ? source : undefined);
      if (winner.value !== mine?.value) news.set(idOf(winner), winner);
    }
    this.tell(news.values());
  }

  tell(changes: Iterable<Change>): void {
    for (const change of changes) {
      const { watchers, live } = this.rows(change.table);
      for (const watcher of watchers) {
        // An earlier watcher may have changed the entry again, and its owner knows of that.
        if (live.get(change.key)?.value !== change.value) break;
        this.guarded(change, () => watcher(change.key, change.value));
      }
    }
  }

  private decide(rows: Rows, mine: Change | undefined, theirs: Change): Change {
    if (mine === undefined || theirs.stamp === ABSENT) return theirs;
    if (mine.stamp === theirs.stamp && isSame(mine.value, theirs.value)) return mine;
    const later = theirs.stamp >= mine.stamp ? theirs : mine;
    const { options } = rows;
    if (!options.merge || mine.value === undefined || theirs.value === undefined) return later;
    const merged = options.merge(mine.value, theirs.value);
    // A tie goes by time. Two replicas that each kept their own would correct each other for ever.
    const isTie =
      isSame(merged, mine.value) !== isSame(options.merge(theirs.value, mine.value), mine.value);
    if (isTie || isSame(merged, later.value)) return later;
    return this.draft(theirs.table, theirs.key, merged, theirs.stamp);
  }

  /** Another version may have written an entry that this one cannot read. */
  private guarded<T>({ table }: Change, action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      const { message, stack } = error as Error;
      this.deps.log.error({ stack }, `cannot use a stored entry of ${table}: ${message}`);
      return undefined;
    }
  }
}

/** Taking a map's first key again and again is slow, so many go at once. */
function forgetOlderHalf(map: Map<string, unknown>): void {
  let left = map.size >> 1;
  for (const key of map.keys()) {
    if (left-- === 0) return;
    map.delete(key);
  }
}
