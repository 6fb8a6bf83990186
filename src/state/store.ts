// What must outlive a node is kept in the store, in named tables of plain data. A value holds no
// closure, no class instance and no monotonic time, so that it could be written out as it is.

/** Its owner bounds its size. A value that is changed must be set again. */
export interface Table<T> {
  readonly size: number;
  get(key: string): T | undefined;
  set(key: string, value: T): void;
  delete(key: string): void;
  /** In the order in which the keys were first set. */
  entries(): Iterable<[string, T]>;
  clear(): void;
}

export interface Store {
  /** The same table for the same name. */
  table<T>(name: string): Table<T>;
}
