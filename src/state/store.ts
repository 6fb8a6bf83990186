// What must outlive a node or a process is kept in the store, in named tables of plain data. A value
// holds no closure, no class instance and no monotonic time, so that it can be written out as JSON.
//
// Tables are read and written in memory, and never wait. Entries also arrive from elsewhere: from the
// state file, from the process that this one replaces, or from another replica. An owner takes all
// three through `watch`.
//
// Replicas send each other their changes in the background. Of two changes to one key the later one
// wins, also when they were made while the replicas were apart. Where that is not enough, `read` and
// `swap` make a round trip.

export type Watcher<T> = (key: string, value: T | undefined) => void;

export interface TableOptions<T> {
  /** Replicas have this table in common. Otherwise it goes only to the file and to a successor. */
  readonly shared?: boolean;
  /**
   * Decides between this replica's value and another's, in place of their times. It must not depend
   * on their order, except in a tie. A deletion is still decided by its time.
   */
  merge?(mine: T, theirs: T): T;
  /**
   * An old value would do harm. When the shared store has lost its data, these entries are deleted
   * everywhere, where those of other tables are put back from the replicas' copies.
   */
  readonly exact?: boolean;
}

export interface Versioned<T> {
  readonly value: T | undefined;
  readonly version: string;
}

/**
 * After `conflict` and `unreachable` nothing was written. After `unknown` the write may have been
 * made, or may yet be; the watchers then hear of it.
 */
export type SwapResult = 'done' | 'conflict' | 'unreachable' | 'unknown';

/** Its owner bounds its size. A value is never changed in place: set a new one. */
export interface Table<T> {
  readonly size: number;
  get(key: string): T | undefined;
  set(key: string, value: T): void;
  delete(key: string): void;
  /** In the order in which the keys were first set, or arrived. */
  entries(): Iterable<[string, T]>;
  clear(): void;
  /**
   * Hears of each change that this process did not make, once the table holds it. Changes that
   * arrive together are all in their tables before the first is told.
   */
  watch(watcher: Watcher<T>): void;
  /**
   * Brings all tables up to date, and gives this entry. Null if the shared store cannot be reached,
   * which is said at once while it is known to be so.
   */
  read(key: string): Promise<Versioned<T> | null>;
  /** Sets or deletes an entry if it still has the version that `read` gave. Earlier changes go first. */
  swap(key: string, version: string, value: T | undefined): Promise<SwapResult>;
}

/** The stamp orders the changes to one key. */
export type Entry = readonly [key: string, value: unknown, stamp?: number, isDeleted?: true];

/** Each table's entries, by the table's name. */
export type Contents = Readonly<Record<string, readonly Entry[]>>;

export interface SharingStatus {
  /** A `successor` is the process that has replaced this one. */
  readonly kind: 'valkey' | 'successor';
  readonly reachable: boolean;
  /** Why it is not. */
  readonly reason: string | null;
  /** The wall time at which `reachable` last changed. */
  readonly since: number;
  /** How often the shared store was found to have lost its data, and the wall time of the last. */
  readonly resets: number;
  readonly resetAt: number | null;
}

export interface FileStatus {
  /** Why the last changes are not in the file. */
  readonly problem: string | null;
  readonly bytes: number;
  /** How many files this process has set aside. */
  readonly setAside: number;
}

export interface Store {
  /** Null without a state file, and after a hand-over. */
  readonly file: FileStatus | null;
  /** New for each process. */
  readonly replica: string;
  /** Null while the store is this process's alone. */
  readonly sharing: SharingStatus | null;
  /** The live replicas, sorted, with this one. It is alone while the shared store is unreachable. */
  replicas(): readonly string[];
  /** Hears when `sharing` or `replicas` has changed, after the entries that came with the change. */
  watchSharing(watcher: () => void): void;
  /** The same table for the same name. Its owner gives the options. */
  table<T>(name: string, options?: TableOptions<T>): Table<T>;
  /**
   * Resolves once every change so far would survive the end of this process, or saving has failed
   * or taken too long. It never rejects.
   */
  saved(): Promise<void>;
  /**
   * For an owner that writes only now and then. It is called before the file is closed, and before
   * the contents are copied for a successor.
   */
  beforeLeaving(write: () => void): void;
  contents(): Contents;
  /** Takes entries from elsewhere, and tells the watchers. */
  load(contents: Contents): void;
  /**
   * The state file does not belong here, for this reason. It is set aside, and the entries that came
   * from it or from a predecessor and have not changed since are deleted; the watchers hear of that.
   */
  setAside(reason: string): void;
}
