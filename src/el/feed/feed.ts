// The one feed of blocks and logs behind all subscriptions and filters. The tracker keeps a window of
// recent blocks on the active node's chain, the log fetcher adds their logs, and each client has a
// cursor. `running.ts` builds those parts.
//
// The feed runs only while there are cursors. When the last one goes, all that it held is dropped.

import type { Head } from '../../health/snapshot.js';
import { isObject } from '../../jsonrpc/json.js';
import type { RpcError } from '../../jsonrpc/messages.js';
import { activeNode, type Node, type Route } from '../../pool/pool.js';
import type {
  BlockRecord,
  ChainStreams,
  FeedKind,
  Place,
  SavedCursor,
  Source,
  Subscribed,
  Subscriber,
} from '../chain-streams.js';
import { randomId } from '../hex.js';
import { Bequest } from './arrivals.js';
import { readReceiptsRequest } from './bodies.js';
import { invalidParams, readCriteria, writeCriteria } from './criteria.js';
import type { CursorRequest } from './cursors.js';
import type { FilterCursors } from './filter-cursors.js';
import { GivenBlocks, MAX_GIVEN_BYTES } from './given.js';
import type { Polled } from './polls.js';
import type { FeedDeps } from './query.js';
import { RunningFeed } from './running.js';

const SHUTTING_DOWN: RpcError = { code: -32603, message: 'the proxy is shutting down' };
const NOWHERE: Place = { position: { number: -1, hash: '' }, floor: -1 };

export class ChainFeed implements ChainStreams {
  /** What the filters were given. */
  private readonly given: GivenBlocks;
  private running: RunningFeed | null = null;
  private filterPlaces: () => Iterable<Place> = () => [];
  private isClosed = false;

  constructor(private readonly deps: FeedDeps) {
    const { store, config } = deps;
    this.given = new GivenBlocks(
      () => Math.min(config().limits.maxFeedSize, MAX_GIVEN_BYTES),
      store.table('el.given-blocks', { shared: true }),
    );
  }

  async subscribe(
    kind: FeedKind,
    params: readonly unknown[],
    subscriber: Subscriber,
    signal: AbortSignal,
  ): Promise<Subscribed> {
    if (params.length > 2) return invalidParams('too many arguments');
    const wanted = readSubscription(kind, params[1] ?? {});
    if (typeof wanted === 'string') return invalidParams(wanted);

    const request = requestOf(wanted, subscriber);
    const opened = await this.open(request, signal);
    return 'error' in opened ? opened : this.sourceOf(request);
  }

  adopt({ criteria: plain, body, place }: SavedCursor, subscriber: Subscriber): Subscribed {
    const criteria = plain && readCriteria(plain);
    if (typeof criteria === 'string') return invalidParams(criteria);
    if (this.isClosed) return { error: SHUTTING_DOWN };
    const request = requestOf({ criteria, body: body ?? undefined }, subscriber);
    this.run().adopt(request, place);
    return this.sourceOf(request);
  }

  bequeath(): () => BlockRecord[] | null {
    const bequest = new Bequest();
    return () => this.running && bequest.next(this.running.window, this.running.inherited);
  }

  inherit(records: readonly BlockRecord[], until: AbortSignal): Promise<boolean> {
    return this.isClosed ? Promise.resolve(false) : this.run().inherit(records, until);
  }

  /** Opens a cursor at the head of the chain, or gives the error for its client. Never rejects. */
  async open(request: CursorRequest, signal: AbortSignal): Promise<Place | { error: RpcError }> {
    if (!this.isClosed && !signal.aborted) {
      const opened = await this.run().open(request, signal);
      if ('error' in opened || !signal.aborted) return opened;
      this.remove(request.id);
    }
    const cancelled = { code: -32603, message: 'the call was cancelled' };
    return { error: this.isClosed ? SHUTTING_DOWN : cancelled };
  }

  /** Fetches from now on what a filter from another process wants. */
  follow(request: CursorRequest): void {
    if (!this.isClosed) this.run().adopt(request, NOWHERE);
  }

  /** The blocks that these filters stand on are remembered until they have moved on. */
  keepBlocksFor(places: () => Iterable<Place>): void {
    this.filterPlaces = places;
  }

  /** Call when the last filter has gone. */
  forgetGiven(): void {
    this.given.clear();
  }

  /** The caller must settle a streamed result. */
  async poll(id: string, stored: FilterCursors, signal: AbortSignal): Promise<Polled> {
    return this.running?.polls.poll(id, stored, signal) ?? { kind: 'ended' };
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

  private run(): RunningFeed {
    const filters = { given: this.given, places: () => this.filterPlaces() };
    return (this.running ??= new RunningFeed(this.deps, filters, () => (this.running = null)));
  }

  private sourceOf({ id, criteria, body }: CursorRequest): Source {
    return {
      close: () => this.remove(id),
      save: () => {
        const place = this.running?.cursors.get(id)?.place;
        if (place === undefined) return null;
        return {
          kind: 'feed',
          criteria: criteria && writeCriteria(criteria),
          body: body ?? null,
          place,
        };
      },
    };
  }
}

type Wanted = Pick<CursorRequest, 'criteria' | 'body'>;

function requestOf(wanted: Wanted, subscriber: Subscriber): CursorRequest {
  const push = subscriber.push.bind(subscriber);
  const end = subscriber.end.bind(subscriber);
  return { id: randomId(), ...wanted, push, pace: subscriber.pace, end };
}

/** A string says what is wrong. */
function readSubscription(kind: FeedKind, options: unknown): Wanted | string {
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
