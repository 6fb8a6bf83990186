import type { Store, Table } from './store.js';

/** A store that lasts as long as the process. */
export class MemoryStore implements Store {
  private readonly tables = new Map<string, Table<unknown>>();

  table<T>(name: string): Table<T> {
    if (!this.tables.has(name)) this.tables.set(name, new Map());
    return this.tables.get(name) as Table<T>;
  }
}
