// Keeps this process's shared tables in step with a remote. One call is in flight at a time, and
// carries whatever has gathered since the last: changes, swaps, and readers who wait for a fresh
// view. While the remote cannot be reached the tables go on alone, and their changes wait here.

import { patientTimeout, type Clock, type Timer } from '../lib/clock.js';
import type { Log } from '../lib/log.js';
import { Outbox } from './outbox.js';
import {
  NotSentError,
  PAGE,
  type Remote,
  type Swap,
  type SyncReply,
  type SyncRequest,
  type Write,
} from './remote.js';
import type { SharingStatus, SwapResult } from './store.js';
import { ABSENT, idOf, type Change, type Sink, type Tables } from './tables.js';

/** A change waits this long for others to travel with. */
const GATHER_MS = 10;
/** The longest pause between two calls, and so how long another replica's change goes unseen. */
const POLL_MS = 100;
const RETRY_MS = 250;
const TIMEOUT_MS = 1000;

export interface ReplicaDeps {
  readonly id: string;
  readonly tables: Tables;
  readonly clock: Clock;
  readonly log: Log;
  readonly onStatus: () => void;
}

/** Someone who waits for a call that begins after now, and that leaves no earlier change behind. */
interface Waiter {
  readonly need: 'fresh' | 'durable' | { readonly swap: Swap; readonly epoch: string | null };
  readonly resolve: (result: SwapResult) => void;
}

const swapsOf = (waiters: readonly Waiter[]): Swap[] =>
  waiters.flatMap(({ need }) => (typeof need === 'string' ? [] : need.swap));

export class Replica implements Sink {
  status: SharingStatus;
  replicas: readonly string[];
  /** That of the last complete reply. */
  epoch: string | null = null;
  readonly outbox = new Outbox();
  /** The keys of exact tables that were made here, and that no other process can know of. */
  private readonly unsent = new Set<string>();
  private waiters: Waiter[] = [];
  private last: Pick<SyncRequest, 'epoch' | 'position'> = { epoch: null, position: 0 };
  /** The pages so far of a reply that has more. */
  private pages: { readonly isListing: boolean; readonly changes: Change[] } | null = null;
  private next: { readonly at: number; readonly timer: Timer } | null = null;
  private call: { cancel(): void } | null = null;
  private hasFailed = false;
  private isClosed = false;

  constructor(
    private readonly deps: ReplicaDeps,
    private readonly remote: Remote,
  ) {
    const since = deps.clock.wall();
    const reason = 'not connected yet';
    this.status = { kind: remote.kind, reachable: false, reason, since, resets: 0, resetAt: null };
    this.replicas = [deps.id];
    deps.tables.sinks.add(this);
    this.callIn(0);
  }

  onChange(change: Change, isNewKey: boolean): void {
    const { shared, exact } = this.deps.tables.rows(change.table).options;
    if (!shared) return;
    const id = idOf(change);
    if (change.value === undefined) this.unsent.delete(id);
    else if (exact && isNewKey) this.unsent.add(id);
    if (change.stamp === ABSENT) return this.outbox.remove(id);
    this.outbox.add(change);
    if (!this.hasFailed) this.callIn(GATHER_MS);
  }

  /** Whether the tables now hold all that the remote had when this was called. */
  async refresh(): Promise<boolean> {
    return (await this.wait('fresh')) === 'done';
  }

  async saved(): Promise<void> {
    await this.wait('durable');
  }

  swap(change: Change, expected: number): Promise<SwapResult> {
    return this.wait({ swap: { ...this.toWrite(change), expected }, epoch: this.epoch });
  }

  /** Ends at once. A last call brings the latest changes, and tells the others that this one has left. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.deps.tables.sinks.delete(this);
    this.next?.timer.cancel();
    this.call?.cancel();
    for (const { resolve } of this.waiters.splice(0)) resolve('unreachable');
    const writes = this.outbox.batch(PAGE.count, PAGE.length);
    if (this.status.reachable) this.remote.sync(this.request(writes, [])).catch(() => {});
    this.remote.close();
  }

  private wait(need: Waiter['need']): Promise<SwapResult> {
    if (this.hasFailed || this.isClosed) return Promise.resolve('unreachable');
    return new Promise((resolve) => {
      this.waiters.push({ need, resolve });
      this.callIn(0);
    });
  }

  private callIn(ms: number): void {
    if (this.call !== null || this.isClosed) return;
    const { clock } = this.deps;
    const at = clock.now() + ms;
    if (this.next !== null && this.next.at <= at) return;
    this.next?.timer.cancel();
    this.next = { at, timer: clock.after(ms, () => void this.sync()) };
  }

  private async sync(): Promise<void> {
    this.next = null;
    const mayWrite = this.epoch !== null && this.pages === null;
    const writes = mayWrite ? this.outbox.batch(PAGE.count, PAGE.length) : [];
    const isLast = mayWrite && writes.length === this.outbox.size;
    const waiters = isLast ? this.takeWaiters() : [];
    // A call that fails may still arrive, so from here on another process may know these keys.
    const firstSent = writes.map(idOf).filter((id) => this.unsent.delete(id));

    const reply = await this.send(this.request(writes, waiters));

    const isFailure = reply instanceof Error;
    const isUntouched = isFailure ? reply instanceof NotSentError : reply.listing || reply.more;
    if (isUntouched) for (const id of firstSent) this.unsent.add(id);
    if (isFailure) {
      for (const { resolve } of waiters) resolve(isUntouched ? 'unreachable' : 'unknown');
      this.fail(reply.message);
    } else if (isUntouched) {
      this.waiters.unshift(...waiters);
      this.take(reply);
    } else {
      this.outbox.acknowledge(writes);
      this.settle(waiters, reply);
      this.take(reply);
    }

    this.call = null;
    if (isFailure) this.callIn(RETRY_MS);
    else if (isUntouched || !isLast || this.waiters.length > 0) this.callIn(0);
    else this.callIn(this.outbox.size > 0 ? GATHER_MS : POLL_MS);
  }

  /** A version of an earlier epoch may since have been given to another value. */
  private takeWaiters(): Waiter[] {
    return this.waiters.splice(0, PAGE.count).filter(({ need, resolve }) => {
      const isStale = typeof need !== 'string' && need.epoch !== this.epoch;
      if (isStale) resolve('conflict');
      return !isStale;
    });
  }

  private request(writes: readonly Change[], waiters: readonly Waiter[]): SyncRequest {
    return {
      replica: this.deps.id,
      ...this.last,
      continues: this.pages !== null,
      writes: writes.map((change) => this.toWrite(change)),
      swaps: swapsOf(waiters),
      fresh: waiters.some(({ need }) => need === 'fresh'),
      durable: waiters.some(({ need }) => need === 'durable'),
      leaving: this.isClosed,
    };
  }

  private toWrite(change: Change): Write {
    return { ...change, exact: this.deps.tables.rows(change.table).options.exact ?? false };
  }

  private send(request: SyncRequest): Promise<SyncReply | Error> {
    // A successor may itself be waiting for a disk or for the shared store.
    const timeoutMs = this.remote.kind === 'successor' ? 3 * TIMEOUT_MS : TIMEOUT_MS;
    return new Promise((resolve) => {
      const end = (outcome: SyncReply | Error): void => {
        timer.cancel();
        resolve(outcome);
      };
      const timer = patientTimeout(this.deps.clock, timeoutMs, () => {
        end(new Error(`no answer in ${timeoutMs} ms`));
        this.remote.abandon();
      });
      this.call = { cancel: () => end(new Error('closed')) };
      this.remote.sync(request).then(end, end);
    });
  }

  /** The waiters go on in a later microtask, when the reply's changes are in the tables too. */
  private settle(waiters: readonly Waiter[], reply: SyncReply): void {
    const { tables } = this.deps;
    const results = [...reply.swaps];
    for (const { need, resolve } of waiters) {
      if (typeof need === 'string') {
        resolve(reply.fresh ? 'done' : 'unreachable');
        continue;
      }
      const result = results.shift() ?? 'unknown';
      const { table, key, stamp, value, expected } = need.swap;
      const change = { table, key, stamp, value };
      if (result === 'done' && tables.stampOf(table, key) === expected) tables.put(change, this);
      else if (result === 'done') tables.receive([change], this);
      resolve(result);
    }
  }

  private take(reply: SyncReply): void {
    const { epoch, position } = reply;
    this.last = { epoch, position };
    if (reply.listing || this.pages === null)
      this.pages = { isListing: reply.listing, changes: [] };
    const { isListing, changes } = this.pages;
    for (const change of reply.changes) changes.push(change);
    if (reply.more) return;
    this.pages = null;
    const wasReset = this.epoch !== null && this.epoch !== epoch;
    this.epoch = epoch;
    const stale = isListing ? this.reconcile(changes, reply.horizon) : [];
    const isNews = (change: Change): boolean => {
      const waiting = this.outbox.get(idOf(change));
      return !waiting || waiting.value !== undefined || waiting.stamp <= change.stamp;
    };
    this.deps.tables.receive([...stale, ...changes.filter(isNews)], this);
    this.succeed(reply.replicas, wasReset);
  }

  /**
   * Compares the tables with a listing of the remote. What the remote lacks is sent again, unless it
   * may have been deleted, or changed, without a trace. Gives the changes that remove those.
   */
  private reconcile(listing: readonly Change[], horizon: number): Change[] {
    const { tables } = this.deps;
    const stamps = new Map(listing.map((change) => [idOf(change), change.stamp]));
    const stale: Change[] = [];
    for (const mine of tables.shared()) {
      const id = idOf(mine);
      const theirs = stamps.get(id);
      if (theirs !== undefined && theirs >= mine.stamp) continue;
      const isWaiting = this.outbox.get(id) !== undefined;
      // A successor's entries came from this process, so it is only behind.
      const isExact = tables.rows(mine.table).options.exact && this.remote.kind !== 'successor';
      const isSafe = isExact
        ? this.unsent.has(id) || mine.value === undefined || (isWaiting && theirs !== undefined)
        : isWaiting || theirs !== undefined || mine.stamp > horizon;
      if (isSafe) {
        if (!isWaiting) this.outbox.add(mine);
      } else {
        this.outbox.remove(id);
        stale.push({ table: mine.table, key: mine.key, stamp: ABSENT });
      }
    }
    return stale;
  }

  private succeed(live: readonly string[], wasReset: boolean): void {
    const { id, clock, log, onStatus } = this.deps;
    const before = this.status;
    const replicas = [...new Set([id, ...live])].sort();
    if (before.reachable && !wasReset && replicas.join() === this.replicas.join()) return;
    this.replicas = replicas;
    if (this.hasFailed) log.info({}, `${this.name} can be reached again`);
    this.hasFailed = false;
    if (!before.reachable) {
      this.status = { ...before, reachable: true, reason: null, since: clock.wall() };
    }
    if (wasReset) {
      this.status = { ...this.status, resets: before.resets + 1, resetAt: clock.wall() };
      log.warn({}, `${this.name} has lost its data: filters end, and all else is put back`);
    }
    onStatus();
  }

  private fail(reason: string): void {
    if (this.isClosed) return;
    const { id, clock, log, onStatus } = this.deps;
    for (const { resolve } of this.waiters.splice(0)) resolve('unreachable');
    const since = this.status.reachable ? clock.wall() : this.status.since;
    this.status = { ...this.status, reachable: false, reason, since };
    if (this.hasFailed) return;
    this.hasFailed = true;
    this.replicas = [id];
    log.warn({}, `${this.name} cannot be reached, so this process goes on by itself: ${reason}`);
    onStatus();
  }

  private get name(): string {
    return this.remote.kind === 'valkey' ? 'the shared store' : "the new process's store";
  }
}
