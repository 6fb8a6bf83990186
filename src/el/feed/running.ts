// The feed from its first cursor to its last. It builds the feed's parts, and gives each cursor its start.

import type { RpcError } from '../../jsonrpc/messages.js';
import { abortable } from '../../lib/async.js';
import { activeNode, type Node, type Route } from '../../pool/pool.js';
import type { BlockRecord, Place } from '../chain-streams.js';
import { Arrivals } from './arrivals.js';
import { BodyFetcher } from './bodies.js';
import { Cursors, termsOf, type CursorRequest, type Reader } from './cursors.js';
import { GivenBlocks, MAX_GIVEN_BYTES } from './given.js';
import { Locator } from './locator.js';
import { LogFetcher } from './logs.js';
import { Polls } from './polls.js';
import { LogPusher } from './pusher.js';
import type { FeedDeps } from './query.js';
import { RangeFetcher } from './ranges.js';
import { Tracker } from './tracker.js';
import { ChainWindow } from './window.js';

/** Addresses and topics of all cursors together. Each costs a few hundred bytes. */
const MAX_TERMS = 250_000;

interface FilterRecords {
  readonly given: GivenBlocks;
  readonly places: () => Iterable<Place>;
}

type Opened = Place | { error: RpcError };

export class RunningFeed {
  readonly cursors: Cursors;
  readonly tracker: Tracker;
  readonly polls: Polls;
  readonly window: ChainWindow;
  /** What an earlier process gave the subscriptions that came from it. */
  readonly inherited = new GivenBlocks(() => MAX_GIVEN_BYTES);
  private readonly arrivals: Arrivals;
  private readonly lifetime = abortable();
  private prunedAt = -1;
  private readonly logs: LogFetcher;
  private readonly pusher: LogPusher;
  private readonly bodies: readonly BodyFetcher[];
  /** For each cursor that is still to come, what refuses it. */
  private readonly opening = new Set<() => void>();
  private active: Node | null;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly filters: FilterRecords,
    private readonly onClosed: () => void,
  ) {
    const { config, pool } = deps;
    this.active = activeNode(pool);
    this.window = new ChainWindow(() => ({
      // Room for the widest backfill while its logs are fetched, and for a reorg beneath it.
      blocks: 2 * config().global.maxBackfillBlocks + 128,
      bytes: config().limits.maxFeedSize,
    }));
    this.cursors = new Cursors(deps, this.inherited, () => this.closeIfUnused());
    this.bodies = (['receipts', 'transactions'] as const).map(
      (kind) => new BodyFetcher(deps, this.window, this.cursors, kind),
    );
    const { window, cursors, inherited } = this;
    const { given } = filters;
    const { signal } = this.lifetime;
    const ranges = new RangeFetcher(deps, window);
    const pusher = (this.pusher = new LogPusher(
      deps,
      window,
      cursors,
      ranges,
      (): LogFetcher => this.logs,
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
        this.prune();
      },
    ));
    const parentOf = (hash: string): string | undefined =>
      inherited.parentOf(hash) ?? given.parentOf(hash);
    const tracker = (this.tracker = new Tracker(deps, window, cursors, logs, parentOf));
    const locator = new Locator(deps, window, tracker, signal);
    this.polls = new Polls(deps, { window, cursors, tracker, logs, ranges, locator, given });
    const onJoined = (reader: Reader): void => {
      pusher.onJoined(reader);
      if (reader.body) for (const fetcher of this.bodies) fetcher.advance();
    };
    const parts = { window, cursors, tracker, locator, inherited, onJoined };
    this.arrivals = new Arrivals(deps, parts, signal);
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
    this.lifetime.abort();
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
  open(request: CursorRequest, signal: AbortSignal): Promise<Opened> {
    return new Promise((resolve) => {
      const finish = (opened: Opened): void => {
        this.opening.delete(refuse);
        signal.removeEventListener('abort', refuse);
        stopWaiting();
        resolve(opened);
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

  /** Takes a cursor from another process. It was counted against the limits there. */
  adopt(request: CursorRequest, place: Place): void {
    const reader = this.add(request, place);
    if (this.window.tip === undefined) this.tracker.requestSync();
    if (request.push !== null) void this.arrivals.lead(reader);
  }

  /** Runs until the abort, even without a cursor. Resolves with whether the window has a block. */
  async inherit(records: readonly BlockRecord[], until: AbortSignal): Promise<boolean> {
    const leave = (): void => {
      this.opening.delete(leave);
      this.closeIfUnused();
    };
    this.opening.add(leave);
    until.addEventListener('abort', leave);
    for (const record of records) this.inherited.add(record);
    if (this.window.tip === undefined) await this.tracker.nextSync();
    this.tracker.addRecordedHistory();
    return this.window.tip !== undefined;
  }

  private addAtTip(request: CursorRequest): Opened {
    const { window, cursors } = this;
    const { tip } = window;
    if (tip === undefined) return noHead('the feed has no block');
    if (cursors.terms + termsOf(request) > MAX_TERMS) {
      const message = `subscriptions and filters may name ${MAX_TERMS} addresses, topics and hashes in all`;
      return { error: { code: -32005, message } };
    }
    const { number, hash } = tip;
    const place = { position: { number, hash }, floor: number };
    const reader = this.add(request, place);
    if (request.push !== null) cursors.join(reader);
    else this.filters.given.noteStart(window, number);
    return place;
  }

  private add(request: CursorRequest, place: Place): Reader {
    // Drop any fetch that still runs for cursors that have left.
    if (this.cursors.index.size === 0) this.logs.advance();
    return this.cursors.add(request, place);
  }

  private prune(): void {
    const { window, filters } = this;
    if (window.tip === undefined || window.height === this.prunedAt) return;
    this.prunedAt = window.height;
    this.inherited.prune(window);
    filters.given.prune(window, filters.places);
  }
}

function noHead(problem: string): { error: RpcError } {
  return { error: { code: -32603, message: `cannot find the head of the chain: ${problem}` } };
}
