// The one feed of blocks and logs behind all subscriptions and filters. The tracker keeps a window of
// recent blocks on the active node's chain, the log fetcher adds their logs, and each client has a
// cursor. This module gives a new cursor its position, and reads what a polled one has not been given.
//
// The feed runs only while there are cursors. When the last one goes, all that it held is dropped.

import type { Head } from '../../health/snapshot.js';
import { isObject } from '../../jsonrpc/json.js';
import type { RpcError } from '../../jsonrpc/messages.js';
import { activeNode, type Node, type Route } from '../../pool/pool.js';
import type { ChainStreams, FeedKind, Subscribed, Subscriber } from '../chain-streams.js';
import { randomId } from '../hex.js';
import { BlockFetcher, type Block, type BlockId, type FeedLog } from './blocks.js';
import { BodyFetcher, readReceiptsRequest } from './bodies.js';
import { invalidParams, matches, readCriteria, type Criteria } from './criteria.js';
import { Cursors, termsOf, type CursorRequest, type Reader } from './cursors.js';
import { fetchRange, LogFetcher } from './logs.js';
import { QueryError, type FeedDeps } from './query.js';
import { Tracker } from './tracker.js';
import { ChainWindow } from './window.js';

type Polled =
  /** Each item is JSON text. The cursor has moved past them. */
  | { readonly kind: 'changes'; readonly items: readonly Buffer[] }
  /** The cursor has not moved, and a later poll may work. */
  | { readonly kind: 'failed'; readonly problem: string }
  | { readonly kind: 'ended' };

interface Changes {
  readonly items: readonly Buffer[];
  /** The cursor's next position. */
  readonly to: BlockId;
}

/** Addresses and topics of all cursors together. Each costs a few hundred bytes. */
const MAX_TERMS = 250_000;
/** A poll waits this long beyond `catch_up_wait_ms`, which outlasts the rechecks of an empty list. */
const POLL_WAIT_MS = 5000;
const RECHECK_MS = 100;
/** How often the nodes must deny a filter's old blocks before the filter is ended. */
const MAX_DENIALS = 4;
/** More block hashes than this could not be fetched within a call's deadline. */
const MAX_FETCHED_HASHES = 10_000;

export class ChainFeed implements ChainStreams {
  private running: RunningFeed | null = null;
  private isClosed = false;

  constructor(private readonly deps: FeedDeps) {}

  async subscribe(
    kind: FeedKind,
    params: readonly unknown[],
    subscriber: Subscriber,
    signal: AbortSignal,
  ): Promise<Subscribed> {
    if (params.length > 2) return invalidParams('too many arguments');
    const wanted = readSubscription(kind, params[1] ?? {});
    if (typeof wanted === 'string') return invalidParams(wanted);

    const id = randomId();
    const push = subscriber.push.bind(subscriber);
    const end = subscriber.end.bind(subscriber);
    const error = await this.open({ id, ...wanted, push, end }, signal);
    return error === null ? { close: () => this.remove(id) } : { error };
  }

  /** Opens a cursor at the head of the chain, or gives the error for its client. Never rejects. */
  async open(request: CursorRequest, signal: AbortSignal): Promise<RpcError | null> {
    if (!this.isClosed && !signal.aborted) {
      this.running ??= new RunningFeed(this.deps, () => (this.running = null));
      const error = await this.running.open(request, signal);
      if (error !== null || !signal.aborted) return error;
      this.remove(request.id);
    }
    const message = this.isClosed ? 'the proxy is shutting down' : 'the call was cancelled';
    return { code: -32603, message };
  }

  /** After an abort, the cursor has not moved. */
  async poll(id: string, signal: AbortSignal): Promise<Polled> {
    return this.running?.poll(id, signal) ?? { kind: 'ended' };
  }

  remove(id: string): void {
    this.running?.cursors.remove(id);
  }

  onHead(node: Node, head: Head, askedAt: number): void {
    this.running?.tracker.onProbe(node, head, askedAt);
  }

  onRoute(route: Route): void {
    this.running?.onRoute(route);
  }

  onOtherChain(): void {
    const tracker = this.running?.tracker;
    tracker?.endCursorsAndReset('chain_reset', 'a reload has moved the proxy to another chain');
    tracker?.onSwitch(activeNode(this.deps.pool));
  }

  close(): void {
    this.isClosed = true;
    this.running?.close();
  }
}

/** A string says what is wrong. */
function readSubscription(
  kind: FeedKind,
  options: unknown,
): Pick<CursorRequest, 'criteria' | 'body'> | string {
  if (kind === 'logs') {
    const criteria = readCriteria(options);
    return typeof criteria === 'string' ? criteria : { criteria };
  }
  if (kind === 'transactionReceipts') {
    const body = readReceiptsRequest(options);
    return typeof body === 'string' ? body : { criteria: null, body };
  }
  const problem = 'the only option of newHeads is includeTransactions: true';
  if (!isObject(options)) return problem;
  const { includeTransactions, ...others } = options;
  if (Object.values(others).some(Boolean)) return problem;
  if (includeTransactions === true)
    return { criteria: null, body: { kind: 'transactions', hashes: [] } };
  return includeTransactions ? problem : { criteria: null };
}

/** The feed from its first cursor to its last. */
class RunningFeed {
  readonly cursors: Cursors;
  readonly tracker: Tracker;
  private readonly window: ChainWindow;
  private readonly logs: LogFetcher;
  private readonly bodies: readonly BodyFetcher[];
  /** For each client that still waits for its cursor, what refuses it. */
  private readonly opening = new Set<() => void>();
  /** For each poll that waits for the feed to move, what wakes it. */
  private readonly waitingPolls = new Set<() => void>();
  private active: Node | null;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly onClosed: () => void,
  ) {
    const { config, pool } = deps;
    this.active = activeNode(pool);
    this.window = new ChainWindow(() => ({
      // Room for the widest backfill while its logs are fetched, and for a reorg beneath it.
      blocks: 2 * config().global.maxBackfillBlocks + 128,
      bytes: config().limits.maxFeedSize,
    }));
    this.cursors = new Cursors(deps, () => this.closeIfUnused());
    this.bodies = (['receipts', 'transactions'] as const).map(
      (kind) => new BodyFetcher(deps, this.window, this.cursors, kind),
    );
    // The tracker tells the log fetcher of every change in the window.
    this.logs = new LogFetcher(deps, this.window, this.cursors, () => {
      for (const fetcher of this.bodies) fetcher.advance();
      this.wakePolls();
    });
    this.tracker = new Tracker(deps, this.window, this.cursors, this.logs);
  }

  onRoute(route: Route): void {
    if (route.state === 'serving' && route.active === this.active) return;
    this.active = activeNode(this.deps.pool);
    this.tracker.onSwitch(this.active);
    for (const fetcher of this.bodies) fetcher.cancel();
    this.logs.onSwitch();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.onClosed();
    for (const refuse of this.opening) refuse();
    this.tracker.close();
    this.logs.close();
    for (const fetcher of this.bodies) fetcher.cancel();
    this.wakePolls();
  }

  private closeIfUnused(): void {
    if (this.cursors.size === 0 && this.opening.size === 0) this.close();
  }

  // Opening a cursor

  /**
   * The cursor starts at the head that the node gives when it is asked after this call. It is added
   * in the tracker's callback, because the window could move before a promise's reaction runs.
   */
  open(request: CursorRequest, signal: AbortSignal): Promise<RpcError | null> {
    return new Promise((resolve) => {
      const finish = (error: RpcError | null): void => {
        this.opening.delete(refuse);
        signal.removeEventListener('abort', refuse);
        stopWaiting();
        resolve(error);
        this.closeIfUnused();
      };
      const refuse = (): void => finish(noHead('the proxy gave up waiting for a node'));
      this.opening.add(refuse);
      signal.addEventListener('abort', refuse);
      const stopWaiting = this.tracker.afterNextSync((problem) =>
        finish(problem === null ? this.addAtTip(request) : noHead(problem)),
      );
    });
  }

  private addAtTip(request: CursorRequest): RpcError | null {
    const { tip } = this.window;
    if (tip === undefined) return noHead('the feed has no block');
    if (this.cursors.terms + termsOf(request) > MAX_TERMS) {
      const message = `subscriptions and filters may name ${MAX_TERMS} addresses, topics and hashes in all`;
      return { code: -32005, message };
    }
    // Drop any fetch that still runs for cursors that have left.
    if (this.cursors.index.size === 0) this.logs.advance();
    this.cursors.add(request, tip);
    return null;
  }

  // Polling a cursor

  async poll(id: string, signal: AbortSignal): Promise<Polled> {
    const { cursors } = this;
    const reader = cursors.get(id);
    if (reader === undefined) return { kind: 'ended' };
    const isOver = (): boolean => this.isClosed || signal.aborted || cursors.get(id) !== reader;

    let problem = await this.reachMark(reader, isOver, signal);
    for (let denials = 0; problem === null && !isOver();) {
      const { cursor } = reader;
      const changes = await this.read(reader, signal).catch((error: unknown) =>
        QueryError.from(error),
      );
      // If another poll or a reorg has moved the cursor, read again from where it is now.
      if (isOver() || reader.cursor !== cursor) continue;
      if (!(changes instanceof QueryError)) {
        // An empty list says that nothing has happened, which nobody can know without a node.
        const { route } = this.deps.pool;
        if (changes.items.length === 0 && route.state === 'down') {
          return { kind: 'failed', problem: route.reason };
        }
        cursors.commit(reader, changes.to);
        return { kind: 'changes', items: changes.items };
      }
      if (!changes.permanent) problem = changes.message;
      else if (++denials < MAX_DENIALS) await this.nextMove(signal);
      else {
        const reason = `the changes after block ${cursor.position.number} are lost: ${changes.message}`;
        cursors.end((other) => other === reader, 'gap_unfillable', reason);
      }
    }
    if (cursors.get(id) !== reader) return { kind: 'ended' };
    return { kind: 'failed', problem: problem ?? 'the poll was cancelled' };
  }

  /**
   * Waits until the feed has every block up to the high-water mark, because the client may have seen
   * them. A string says why they are not there.
   */
  private async reachMark(
    reader: Reader,
    isOver: () => boolean,
    signal: AbortSignal,
  ): Promise<string | null> {
    const { window, tracker } = this;
    const { clock, pool, mark, config } = this.deps;
    const deadline = clock.now() + config().global.catchUpWaitMs + POLL_WAIT_MS;
    const markAtStart = mark.value;
    const target = (): number => Math.min(markAtStart, mark.value);

    // A reorg may have shortened the chain, and only a sync can tell that from a feed that is behind.
    let isSyncing = window.height < target();
    let isSynced = !isSyncing;
    const onSynced = (problem: string | null): void => {
      isSyncing = false;
      isSynced = problem === null;
      this.wakePolls();
    };
    const stopWaiting = isSyncing ? tracker.afterNextSync(onSynced) : null;
    try {
      while (!isOver()) {
        const hasBlocks = window.height >= target() || (isSynced && tracker.peak >= target());
        if (hasBlocks && this.readableHeight(reader) >= Math.min(target(), window.height)) break;
        if (pool.route.state === 'down') return pool.route.reason;
        if (clock.now() >= deadline) return `no node has served block ${target()} yet`;
        if (!hasBlocks && !isSyncing) tracker.requestSync();
        await this.nextMove(signal);
      }
      return null;
    } finally {
      stopWaiting?.();
    }
  }

  /**
   * Reads what follows the cursor's position, from the window and, below that, from the nodes. It does
   * not move the cursor. Throws `QueryError`, a permanent one if no later poll will work.
   */
  private async read(reader: Reader, signal: AbortSignal): Promise<Changes> {
    const { position } = reader.cursor;
    const removed = this.cursors.removedLogs(reader);
    const height = this.readableHeight(reader);
    if (height <= position.number) return { items: removed, to: position };
    const to = this.blockAt(height);
    if (reader.criteria === null) {
      return { items: await this.readHashes(position.number, height, signal), to };
    }
    const read = await this.readLogs(reader.criteria, position.number, to, signal);
    return { items: removed.concat(read.items), to: read.to };
  }

  private async readHashes(after: number, to: number, signal: AbortSignal): Promise<Buffer[]> {
    const { oldest } = this.window;
    const hashes: string[] = [];
    for (let number = to; number > after; number--) {
      const block = this.window.at(number);
      if (block === undefined) break;
      hashes.push(block.hash);
    }
    if (oldest !== undefined && oldest.number > after + 1) {
      if (oldest.number - after > MAX_FETCHED_HASHES) {
        const message = `${to - after} blocks have passed since the last poll`;
        throw new QueryError(message, { permanent: true });
      }
      const cache = new Map<string, Block>();
      const blocks = new BlockFetcher(this.deps.queries);
      for await (const block of blocks.ancestors(oldest, after + 1, signal, cache)) {
        hashes.push(block.hash);
        cache.delete(block.hash);
        if (block.number === after + 1) break;
      }
    }
    return hashes.reverse().map((hash) => Buffer.from(`"${hash}"`));
  }

  /** It stops short of `to` if the logs from below the window fill a reply. */
  private async readLogs(
    criteria: Criteria,
    after: number,
    to: BlockId,
    signal: AbortSignal,
  ): Promise<Changes> {
    const { window } = this;
    const toItems = (logs: readonly FeedLog[]): Buffer[] =>
      logs.filter((log) => matches(criteria, log)).map((log) => log.json);

    // The window's logs are taken before any wait, during which it may evict more.
    const held: (readonly FeedLog[])[] = [];
    let missing = to.number;
    for (; missing > after; missing--) {
      const logs = window.at(missing)?.logs;
      if (logs === undefined || logs === null) break;
      held.push(logs);
    }
    const recent = held.reverse().flatMap(toItems);
    if (missing === after) return { items: recent, to };

    const range = {
      criteria,
      from: after + 1,
      to: this.blockAt(missing),
      hashAt: (number: number) => window.hashAt(number),
      maxBytes: this.deps.config().limits.maxReplySize,
    };
    const older = await fetchRange(this.deps.queries, range, signal);
    if (older.to.number < missing) return { items: toItems(older.logs), to: older.to };
    return { items: toItems(older.logs).concat(recent), to };
  }

  private blockAt(number: number): BlockId {
    const hash = this.window.hashAt(number);
    if (hash === undefined) throw new QueryError(`block ${number} has left the window`);
    return { number, hash };
  }

  /** The last block whose logs, or for a block filter whose hash, can be read. */
  private readableHeight({ criteria }: Reader): number {
    return criteria === null ? this.window.height : this.logs.height;
  }

  /** Resolves when the feed moves, at an abort, or after `RECHECK_MS`. */
  private nextMove(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        timer.cancel();
        this.waitingPolls.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = this.deps.clock.after(RECHECK_MS, wake);
      this.waitingPolls.add(wake);
      signal.addEventListener('abort', wake);
    });
  }

  private wakePolls(): void {
    for (const wake of this.waitingPolls) wake();
  }
}

function noHead(problem: string): RpcError {
  return { code: -32603, message: `cannot find the head of the chain: ${problem}` };
}
