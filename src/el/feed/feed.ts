// The one feed of blocks and logs behind all subscriptions and filters. The tracker keeps a window of
// recent blocks on the active node's chain, the log fetcher adds their logs, and each client has a
// cursor. This module builds those parts, and gives a new cursor its position.
//
// The feed runs only while there are cursors. When the last one goes, all that it held is dropped.

import type { Head } from '../../health/snapshot.js';
import { isObject } from '../../jsonrpc/json.js';
import type { RpcError } from '../../jsonrpc/messages.js';
import { activeNode, type Node, type Route } from '../../pool/pool.js';
import type { ChainStreams, FeedKind, Subscribed, Subscriber } from '../chain-streams.js';
import { randomId } from '../hex.js';
import { BodyFetcher, readReceiptsRequest } from './bodies.js';
import { invalidParams, readCriteria } from './criteria.js';
import { Cursors, termsOf, type CursorRequest } from './cursors.js';
import { LogFetcher } from './logs.js';
import { Polls, type Polled } from './polls.js';
import { LogPusher } from './pusher.js';
import type { FeedDeps } from './query.js';
import { RangeFetcher } from './ranges.js';
import { Tracker } from './tracker.js';
import { ChainWindow } from './window.js';

/** Addresses and topics of all cursors together. Each costs a few hundred bytes. */
const MAX_TERMS = 250_000;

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
    const error = await this.open({ id, ...wanted, push, pace: subscriber.pace, end }, signal);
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

  /** The caller must settle a streamed result. */
  async poll(id: string, signal: AbortSignal): Promise<Polled> {
    return this.running?.polls.poll(id, signal) ?? { kind: 'ended' };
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
  readonly polls: Polls;
  private readonly window: ChainWindow;
  private readonly logs: LogFetcher;
  private readonly pusher: LogPusher;
  private readonly bodies: readonly BodyFetcher[];
  /** For each client that still waits for its cursor, what refuses it. */
  private readonly opening = new Set<() => void>();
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
    const { window, cursors } = this;
    const ranges = new RangeFetcher(deps, window);
    const pusher = (this.pusher = new LogPusher(
      deps,
      window,
      cursors,
      ranges,
      (): number => this.logs.height,
    ));
    // The tracker tells the log fetcher of every change in the window.
    const logs = (this.logs = new LogFetcher(
      deps,
      window,
      cursors,
      pusher.publish.bind(pusher),
      () => {
        for (const fetcher of this.bodies) fetcher.advance();
        this.polls.wake();
      },
    ));
    const tracker = (this.tracker = new Tracker(deps, window, cursors, logs));
    this.polls = new Polls(deps, { window, cursors, tracker, logs, ranges });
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
    this.pusher.close();
    for (const fetcher of this.bodies) fetcher.cancel();
    this.polls.close();
  }

  private closeIfUnused(): void {
    if (this.cursors.size === 0 && this.opening.size === 0) this.close();
  }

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
}

function noHead(problem: string): RpcError {
  return { code: -32603, message: `cannot find the head of the chain: ${problem}` };
}
