// The store of one process. Its tables are in memory, and that is all there is to it until it is
// given a file to keep them in, a remote to share them with, or a predecessor to serve.

import { randomBytes } from 'node:crypto';
import { systemClock, type Clock } from '../lib/clock.js';
import type { Log } from '../lib/log.js';
import { StateFile } from './file.js';
import type { Remote } from './remote.js';
import { Replica } from './replica.js';
import type {
  Contents,
  Entry,
  FileStatus,
  SharingStatus,
  Store,
  SwapResult,
  Table,
  TableOptions,
} from './store.js';
import { Predecessor, successorAt, type Channel } from './succession.js';
import { ABSENT, Tables, type Change } from './tables.js';

export interface StoreDeps {
  readonly clock?: Clock;
  readonly log?: Log;
  /** Random by default. */
  readonly replica?: string;
}

/** Tells a successor, by its path, of the file that it may replace. */
const RELEASED_FILE = 'released-file';

const ignore = (): void => {};
const SILENT: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export class MemoryStore implements Store {
  readonly replica: string;
  private readonly clock: Clock;
  private readonly log: Log;
  private readonly tables: Tables;
  private readonly views = new Map<string, Table<unknown>>();
  private readonly sharingWatchers: (() => void)[] = [];
  private readonly lastWriters: (() => void)[] = [];
  /** What came from the file or from a predecessor. */
  private readonly restored = new WeakSet<Change>();
  private link: Replica | null = null;
  private stateFile: StateFile | null = null;

  constructor({ clock = systemClock, log = SILENT, replica }: StoreDeps = {}) {
    this.replica = replica ?? randomBytes(6).toString('hex');
    this.clock = clock;
    this.log = log;
    this.tables = new Tables({ clock, log });
  }

  get file(): FileStatus | null {
    return this.stateFile?.status ?? null;
  }

  get sharing(): SharingStatus | null {
    return this.link?.status ?? null;
  }

  replicas(): readonly string[] {
    return this.link?.replicas ?? [this.replica];
  }

  watchSharing(watcher: () => void): void {
    this.sharingWatchers.push(watcher);
  }

  table<T>(name: string, options?: TableOptions<T>): Table<T> {
    if (options) this.tables.rows(name).options = options;
    if (!this.views.has(name)) this.views.set(name, this.view(name));
    return this.views.get(name) as Table<T>;
  }

  async saved(): Promise<void> {
    await Promise.all([this.link?.saved(), this.stateFile?.saved()]);
  }

  beforeLeaving(write: () => void): void {
    this.lastWriters.push(write);
  }

  contents(): Contents {
    for (const write of this.lastWriters) write();
    // Whoever gets this copy must be able to learn what is deleted after it.
    this.tables.remembersDeletions = true;
    return Object.fromEntries(
      Array.from(this.tables.all(), ([name, { live, deleted }]) => [
        name,
        [...live.values(), ...deleted.values()].map(({ key, value, stamp }): Entry =>
          value === undefined ? [key, null, stamp, true] : [key, value, stamp],
        ),
      ]),
    );
  }

  load(contents: Contents): void {
    const { tables } = this;
    const changes = Object.entries(contents).flatMap(([table, entries]) =>
      entries.map(([key, value, stamp, isDeleted]) =>
        stamp === undefined
          ? tables.draft(table, key, value)
          : { table, key, stamp, value: isDeleted ? undefined : value },
      ),
    );
    for (const change of changes) this.restored.add(change);
    // A copy is no news to the remote. The first listing shows which of it the remote should get.
    tables.receive(changes, this.link?.epoch === null ? this.link : undefined);
  }

  setAside(reason: string): void {
    const { tables, restored, link } = this;
    const isOwn = ({ table }: Change): boolean =>
      link === null || !tables.rows(table).options.shared;
    const foreign = tables.entries().filter((entry) => restored.has(entry) && isOwn(entry));
    this.stateFile?.setAside(reason);
    tables.receive(foreign.map(({ table, key }) => ({ table, key, stamp: ABSENT })));
  }

  /**
   * Shares the tables through this remote from now on, and no longer through an earlier one. Resolves
   * when they are up to date, or the first try has failed.
   */
  async share(remote: Remote): Promise<void> {
    const { replica: id, tables, clock, log, link: earlier } = this;
    const onStatus = (): void => this.sharingWatchers.forEach((watcher) => watcher());
    tables.remembersDeletions = true;
    earlier?.close();
    this.link = new Replica({ id, tables, clock, log, onStatus }, remote);
    await this.link.refresh();
  }

  /** For a process that has been replaced: shares the store of the one that `serve`s this channel. */
  follow(channel: Channel): Promise<void> {
    return this.share(successorAt(channel));
  }

  /** Lets the process that this one has replaced `follow` it, until the result is closed. */
  serve(channel: Channel): { close(): void } {
    const { replica: id, tables } = this;
    tables.remembersDeletions = true;
    const host = {
      id,
      tables,
      refresh: async () => (await this.link?.refresh()) ?? true,
      swap: (change: Change, expected: number) => this.swap(change, expected, 'tell'),
      saved: () => this.saved(),
      replicas: () => this.replicas(),
    };
    return new Predecessor(host, channel);
  }

  /** Stops sharing, for a process whose successor has failed. */
  unshare(): void {
    this.link?.close();
    this.link = null;
    for (const watcher of this.sharingWatchers) watcher();
  }

  /**
   * Keeps the tables in this file. Without `restore`, the file is replaced if it is the one that these
   * tables were kept in, and else set aside. With it, this throws an InUseError if another process has
   * the file.
   */
  async openFile(path: string, { restore }: { readonly restore: boolean }): Promise<void> {
    if (this.stateFile !== null) return;
    const { tables, clock, log } = this;
    const released = this.table<true>(RELEASED_FILE);
    const file = new StateFile({ tables, clock, log }, path, released.get(path) ?? false);
    released.clear();
    const entries = restore ? await file.read() : [];
    this.stateFile = file;
    const started = file.start();
    for (const entry of entries) this.restored.add(entry);
    tables.receive(entries, file);
    await started;
  }

  /** Writes what is left, and leaves the file to another process. */
  async releaseFile(): Promise<void> {
    const file = this.stateFile;
    if (file === null) return;
    for (const write of this.lastWriters) write();
    await file.release();
    if (this.stateFile !== file) return;
    this.stateFile = null;
    if (file.isOwn) this.table(RELEASED_FILE).set(file.name, true);
  }

  async close(): Promise<void> {
    this.link?.close();
    await this.releaseFile();
  }

  private view(name: string): Table<unknown> {
    const { tables } = this;
    const rows = tables.rows(name);
    const { live } = rows;
    const link = (): Replica | null => (rows.options.shared ? this.link : null);
    const versionOf = (key: string): string => `${link()?.epoch}/${tables.stampOf(name, key)}`;
    const remove = (key: string): void => {
      if (live.has(key)) tables.put(tables.draft(name, key, undefined));
    };
    const refresh = async (): Promise<boolean> => {
      const asked = link();
      // A restart replaces the link, and that is no failure of the store.
      return ((await asked?.refresh()) ?? true) || (link() !== asked && refresh());
    };
    return {
      get size() {
        return live.size;
      },
      get: (key) => live.get(key)?.value,
      set: (key, value) => tables.put(tables.draft(name, key, value)),
      delete: remove,
      *entries() {
        for (const { key, value } of live.values()) yield [key, value];
      },
      clear: () => [...live.keys()].forEach(remove),
      watch: (watcher) => void rows.watchers.push(watcher),
      async read(key) {
        const isFresh = await refresh();
        return isFresh ? { value: live.get(key)?.value, version: versionOf(key) } : null;
      },
      swap: async (key, version, value) =>
        version === versionOf(key)
          ? this.swap(tables.draft(name, key, value), tables.stampOf(name, key), 'silent')
          : 'conflict',
    };
  }

  /** A predecessor's swap is news to this process's watchers. */
  private async swap(
    change: Change,
    expected: number,
    mode: 'tell' | 'silent',
  ): Promise<SwapResult> {
    const { tables, link } = this;
    if (tables.stampOf(change.table, change.key) !== expected) return 'conflict';
    const isShared = link !== null && tables.rows(change.table).options.shared;
    if (isShared) {
      const result = await link.swap(change, expected);
      if (result === 'done' && mode === 'tell') tables.tell([change]);
      return result;
    }
    tables.put(change);
    if (mode === 'tell') tables.tell([change]);
    return 'done';
  }
}
