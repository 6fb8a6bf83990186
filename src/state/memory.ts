import type { Contents, Store, Table, Watcher } from './store.js';

class MemoryTable<T> extends Map<string, T> implements Table<T> {
  readonly watchers: Watcher<T>[] = [];

  watch(watcher: Watcher<T>): void {
    this.watchers.push(watcher);
  }
}

/** A store that lasts as long as the process. */
export class MemoryStore implements Store {
  private readonly tables = new Map<string, MemoryTable<unknown>>();

  table<T>(name: string): MemoryTable<T> {
    if (!this.tables.has(name)) this.tables.set(name, new MemoryTable());
    return this.tables.get(name) as MemoryTable<T>;
  }

  saved(): Promise<void> {
    return Promise.resolve();
  }

  contents(): Contents {
    return Object.fromEntries([...this.tables].map(([name, table]) => [name, [...table]]));
  }

  load(contents: Contents): void {
    const changes = Object.entries(contents).flatMap(([name, entries]) =>
      entries.map(([key, value]) => ({ table: this.table(name), key, value })),
    );
    for (const { table, key, value } of changes) table.set(key, value);
    for (const { table, key, value } of changes) {
      for (const watcher of table.watchers) watcher(key, value);
    }
  }
}
