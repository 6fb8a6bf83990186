// Keeps the tables in the state file. Changes are appended in the background, many at a time, and a
// file that has doubled is written anew beside the old one. Nothing waits for the disk but `saved`.
// When writing fails, the tables go on in memory, and the file catches up once it can.

import type { Stats } from 'node:fs';
import { mkdir, open, readFile, realpath, rename, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Backoff } from '../lib/backoff.js';
import { patientTimeout, within, type Clock, type Timer } from '../lib/clock.js';
import type { Log } from '../lib/log.js';
import { Journal, readHeader, readJournal, UnusableError } from './journal.js';
import { InUseError, lock, type Lock } from './lock.js';
import { Outbox } from './outbox.js';
import type { FileStatus } from './store.js';
import type { Change, Sink, Tables } from './tables.js';

/** A change that nobody waits for waits this long for others. */
const GATHER_MS = 10;
const SLOW_MS = 2000;
const RETRY = { firstMs: 250, maxMs: 5000 };
/** A file is written anew when it is this much longer than twice its first part. */
const SLACK_BYTES = 1024 * 1024;

const CAUSES: Readonly<Record<string, string>> = {
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'it has reached the limit on file size',
  EROFS: 'the file system is read-only',
  EACCES: 'permission denied; let the user that runs vixy write to its folder',
  EPERM: 'permission denied; let the user that runs vixy write to its folder',
  ENOTDIR: 'a part of its path is not a folder',
  EEXIST: 'a part of its path is not a folder',
};

export interface FileDeps {
  readonly tables: Tables;
  readonly clock: Clock;
  readonly log: Log;
}

/** Runs a job one at a time. All calls that come during a run share the next. */
function serial(job: () => Promise<void>): () => Promise<void> {
  let last = Promise.resolve();
  let next: Promise<void> | null = null;
  const run = (): Promise<void> => {
    next = null;
    return job();
  };
  return () => (next ??= last = last.then(run, run));
}

export class StateFile implements Sink {
  private readonly unwritten = new Outbox();
  private journal: Journal | null = null;
  private lock: Lock | null = null;
  /** What to do with a file that is at the path, before one is made there. */
  private existing: 'replace' | 'check' | { readonly setAside: string };
  /** Where `name` leads, if it is a link. */
  private path: string;
  private compaction: {
    readonly since: Outbox;
    readonly drafted: Promise<void>;
    draft: Journal | null;
  } | null = null;
  private compactAfter = -Infinity;
  private isSynced = true;
  private mustRewrite = false;
  private problem: string | null = null;
  private setAsideCount = 0;
  private timer: Timer | null = null;
  private readonly retries = new Backoff(RETRY);
  private isReleased = false;
  /** A slow sync must not hold up the next write, which is all that a killed process needs. */
  private readonly write = serial(() => this.writeNow());
  private readonly sync = serial(() => this.syncNow());
  /** Retries go one at a time, or they would pile up behind a disk that hangs. */
  private readonly retryWrite = serial(() => this.write().catch(() => {}));
  private readonly retrySave = serial(() => this.save());

  /** `isHandedOver`: the tables come from the process that has last written to this file. */
  constructor(
    private readonly deps: FileDeps,
    readonly name: string,
    isHandedOver: boolean,
  ) {
    this.path = name;
    this.existing = isHandedOver ? 'check' : { setAside: 'the running proxy has other state' };
  }

  /** Whether the file holds nothing but a copy, perhaps an older one, of the tables. */
  get isOwn(): boolean {
    return typeof this.existing === 'string';
  }

  get status(): FileStatus {
    return {
      problem: this.problem,
      bytes: this.journal?.length ?? 0,
      setAside: this.setAsideCount,
    };
  }

  /** Gives what the file holds. Throws an InUseError; any other trouble is a warning. */
  async read(): Promise<Change[]> {
    this.existing = { setAside: 'it could not be read at start-up, and is out of date by now' };
    try {
      if (!(await this.claim())) return [];
      const { entries, ...extent } = readJournal(await readFile(this.path));
      this.existing = 'replace';
      // A file that cannot be written to may still be replaced.
      this.journal = await Journal.resume(this.path, extent).catch(() => null);
      return entries;
    } catch (error) {
      if (error instanceof InUseError) throw error;
      if (error instanceof UnusableError) this.existing = { setAside: error.message };
      return [];
    }
  }

  /** From now on the file follows the tables. Unless it has been `read`, it is made from them. */
  start(): Promise<void> {
    this.deps.tables.sinks.add(this);
    return this.saved();
  }

  onChange(change: Change): void {
    this.unwritten.add(change);
    this.compaction?.since.add(change);
    this.saveIn(GATHER_MS);
  }

  async saved(): Promise<void> {
    if (this.problem !== null) return;
    await new Promise<void>((resolve) => {
      const slow = patientTimeout(this.deps.clock, SLOW_MS, () => {
        this.report(`the disk has taken over ${SLOW_MS} ms`);
        resolve();
      });
      void this.save().then(() => {
        slow.cancel();
        resolve();
      });
    });
  }

  setAside(reason: string): void {
    this.existing = { setAside: reason };
    this.mustRewrite = true;
    this.saveIn(0);
  }

  /** Writes what is left, and never touches the file again. */
  async release(): Promise<void> {
    const { clock, tables } = this.deps;
    await within(clock, SLOW_MS, this.save());
    this.isReleased = true;
    tables.sinks.delete(this);
    this.timer?.cancel();
    const finish = async (): Promise<void> => {
      await this.write().catch(() => {});
      await this.dropCompaction();
      await this.journal?.close();
      await this.lock?.release();
    };
    await within(clock, SLOW_MS, finish());
  }

  private saveIn(ms: number): void {
    if (this.isReleased) return;
    this.timer ??= this.deps.clock.after(ms, () => {
      this.timer = null;
      if (this.problem === null) return void this.saved();
      void this.retryWrite();
      void this.retrySave();
    });
  }

  private async save(): Promise<void> {
    try {
      await this.write();
      await this.sync();
      this.retries.reset();
      this.report(null);
    } catch (error) {
      this.report(causeOf(error));
      this.timer?.cancel();
      this.timer = null;
      this.saveIn(this.retries.next());
    }
  }

  private async writeNow(): Promise<void> {
    if (this.isReleased) return;
    if (this.compaction?.draft) await this.finishCompaction(this.compaction.draft);
    if (this.journal === null || this.mustRewrite) await this.rewrite();
    const { journal } = this;
    const changes = [...this.unwritten.values()];
    if (journal === null || changes.length === 0) return;
    await journal.append(changes);
    this.unwritten.acknowledge(changes);
    this.isSynced = false;
    if (journal.length > 2 * journal.baseLength + SLACK_BYTES) this.compact();
  }

  private async syncNow(): Promise<void> {
    const { journal } = this;
    if (this.isSynced || journal === null) return;
    this.isSynced = true;
    try {
      await journal.sync();
      if (await journal.isDeleted()) throw new Error('it has been deleted');
    } catch (error) {
      // A journal that was replaced meanwhile has a successor that is on the disk.
      if (journal !== this.journal || this.isReleased) return;
      // After a failed sync the system may have dropped what it could not write.
      this.mustRewrite = true;
      throw error;
    }
  }

  /** Takes the lock, and tells whether there is a file with anything in it. */
  private async claim(): Promise<boolean> {
    await mkdir(dirname(this.path), { recursive: true, mode: 0o700 });
    const found = await statOf(this.path);
    if (found && !found.isFile()) throw new Error('it is a folder or a device; name a file');
    if (found) this.path = await realpath(this.path);
    this.lock ??= await lock(this.path);
    return found !== null && found.size > 0;
  }

  private async rewrite(): Promise<void> {
    await this.dropCompaction();
    const isThere = await this.claim();
    const { existing } = this;
    const reason = isThere ? await this.whyNotReplace() : null;
    if (reason !== null) await this.moveAside(reason);
    // `setAside` may have been called meanwhile, and then asks for another round.
    if (this.existing === existing) this.existing = 'replace';
    const covered = [...this.unwritten.values()];
    await this.adopt(await Journal.draft(this.path, this.deps.tables.entries()), []);
    this.unwritten.acknowledge(covered);
    this.mustRewrite = this.existing !== 'replace';
  }

  private async whyNotReplace(): Promise<string | null> {
    if (this.existing !== 'check')
      return this.existing === 'replace' ? null : this.existing.setAside;
    const handle = await open(this.path, 'r');
    try {
      readHeader((await handle.read()).buffer);
      return null;
    } catch (error) {
      if (error instanceof UnusableError) return error.message;
      throw error;
    } finally {
      await handle.close();
    }
  }

  private async moveAside(reason: string): Promise<void> {
    const time = new Date(this.deps.clock.wall()).toISOString().replace(/[-:]|\.\d+/g, '');
    const first = `${this.path}.set-aside-${time}`;
    let name = first;
    for (let count = 2; await statOf(name); count++) name = `${first}-${count}`;
    await rename(this.path, name);
    this.setAsideCount++;
    this.deps.log.warn({}, `the state file is set aside as ${name}, because ${reason}`);
  }

  /** The draft is written while changes still go to the old file. */
  private compact(): void {
    const { tables, clock } = this.deps;
    if (this.compaction !== null || clock.now() < this.compactAfter) return;
    const drafted = Journal.draft(this.path, tables.entries()).then(
      (draft) => {
        if (this.compaction) this.compaction.draft = draft;
        this.saveIn(0);
      },
      (error: unknown) => this.postponeCompaction(error),
    );
    this.compaction = { since: new Outbox(), drafted, draft: null };
  }

  private async finishCompaction(draft: Journal): Promise<void> {
    if (this.mustRewrite) return;
    const since = [...(this.compaction?.since.values() ?? [])];
    this.compaction = null;
    await this.adopt(draft, since).catch((error: unknown) => this.postponeCompaction(error));
  }

  private postponeCompaction(error: unknown): void {
    const { clock, log } = this.deps;
    this.compaction = null;
    this.compactAfter = clock.now() + 60_000;
    log.warn({}, `cannot compact the state file ${this.path}: ${causeOf(error)}`);
  }

  private async dropCompaction(): Promise<void> {
    await this.compaction?.drafted;
    await this.compaction?.draft?.discard(this.path);
    this.compaction = null;
  }

  private async adopt(draft: Journal, since: readonly Change[]): Promise<void> {
    try {
      await draft.append(since);
      await draft.commit(this.path);
    } catch (error) {
      await draft.discard(this.path);
      throw error;
    }
    void this.journal?.close();
    this.journal = draft;
  }

  private report(problem: string | null): void {
    const { log } = this.deps;
    if (problem !== null && problem !== this.problem) {
      log.warn(
        {},
        `cannot write the state file ${this.path}, so a restart would lose changes: ${problem}`,
      );
    }
    if (problem === null && this.problem !== null)
      log.info({}, 'the state file is up to date again');
    this.problem = problem;
  }
}

function statOf(path: string): Promise<Stats | null> {
  return stat(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT') return null;
    throw error;
  });
}

function causeOf(error: unknown): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return CAUSES[code] ?? message;
}
