// What must outlive a node or a process is kept in the store, in named tables of plain data. A value
// holds no closure, no class instance and no monotonic time, so that it can be written out as it is.
//
// Tables are read and written in memory, and never wait. Entries also arrive from elsewhere: from the
// state file, from the process that this one replaces, or from another replica. An owner takes all
// three through `watch`.

export type Watcher<T> = (key: string, value: T | undefined) => void;

/** Its owner bounds its size. A value that is changed must be set again. */
export interface Table<T> {
  readonly size: number;
  get(key: string): T | undefined;
  set(key: string, value: T): void;
  delete(key: string): void;
  /** In the order in which the keys were first set. */
  entries(): Iterable<[string, T]>;
  clear(): void;
  /**
   * Hears of each change that this process did not make, once the table holds it. Changes that
   * arrive together are all in their tables before the first is told.
   */
  watch(watcher: Watcher<T>): void;
}

/** Each table's entries, by the table's name. */
export type Contents = Readonly<Record<string, readonly (readonly [string, unknown])[]>>;

export interface Store {
  /** The same table for the same name. */
  table<T>(name: string): Table<T>;
  /**
   * Resolves once every change so far would survive the end of this process, or saving has failed
   * or taken too long. It never rejects.
   */
  saved(): Promise<void>;
  contents(): Contents;
  /** Takes entries from elsewhere, and tells the watchers. */
  load(contents: Contents): void;
}
