// How the feed asks the nodes. A query is one pass over the healthy nodes and, if those are sick, a reserve.
// It throws `QueryError` if none gives a usable result. Whoever must have the result repeats it under one `Retry`.
//
// When a query fails and a node has sent Retry-After, that method is not sent to that node again until
// the time has passed, whichever part of the feed asks. A query that has no node left fails at once.

import { Backoff } from '../../lib/backoff.js';
import type { Clock } from '../../lib/clock.js';
import { activeNode, type Node, type Pool } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { FetchError, Result } from '../../proxy/errors.js';
import type { CallOptions, ElClient } from '../client.js';
import type { HighWaterMark } from '../consistency.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';

/** What the parts of the feed are built from. */
export interface FeedDeps extends LayerDeps {
  readonly queries: Queries;
  readonly nodeSubscriptions: NodeSubscriptions;
  readonly mark: Pick<HighWaterMark, 'value' | 'raise'>;
}

/** A response is parsed in one piece, on the heap. */
const MAX_RESPONSE_BYTES = 64 * 1024 * 1024;
/** How long a block or its logs are retried: if every node says that it lacks them, and otherwise. */
const PERMANENT_DEADLINE_MS = 6000;
const DEADLINE_MS = 30_000;
/** A longer Retry-After is cut to this, so that the node is asked once more before the deadline. */
const MAX_PAUSE_MS = 25_000;

/** No contract lives here, so a node that has the block has no reason to refuse this query. */
export const HARMLESS = [`0x${'0'.repeat(39)}1`];
const NO_BLOCK = `0x${'0'.repeat(63)}1`;

/** No node gave the feed what it asked for. */
export class QueryError extends Error {
  /** Every node answered that it lacks the data, so a long wait is unlikely to help. */
  readonly permanent: boolean;
  readonly rateLimited: boolean;
  /** The number of the block that could not be had. */
  readonly block: number;

  constructor(message: string, facts: Partial<FetchError> & { block?: number | undefined } = {}) {
    super(message);
    this.permanent = facts.permanent ?? false;
    this.rateLimited = facts.rateLimited ?? false;
    this.block = facts.block ?? Infinity;
  }

  /** Anything else that is thrown is a bug, which must end streams visibly and not the process. */
  static from(error: unknown): QueryError {
    if (error instanceof QueryError) return error;
    return new QueryError(`internal error: ${String(error)}`, { permanent: true });
  }
}

/** Throws the error again, as one that may pass. */
export function rethrowAsTransient(error: unknown): never {
  const { message, rateLimited } = QueryError.from(error);
  throw new QueryError(message, { rateLimited });
}

type QueryOptions<T> = Omit<CallOptions<T>, 'origin'>;

export class Queries {
  /** For each node and method, when its Retry-After runs out and what the node said. */
  private readonly pauses = new WeakMap<Node, Map<string, { until: number; error: FetchError }>>();
  private readonly ignoresBlockHash = new WeakMap<Node, Promise<boolean>>();

  constructor(
    private readonly deps: Pick<LayerDeps, 'pool' | 'clock'>,
    private readonly client: Pick<ElClient, 'call'>,
  ) {}

  /**
   * One pass over the nodes whose Retry-After is not running. Never rejects. An error is `rateLimited`
   * only if the first node is, so that a standby's limit does not hide what the active node says.
   */
  async call<T>(
    method: string,
    params: readonly unknown[],
    options: QueryOptions<T>,
  ): Promise<Result<T>> {
    const nodes = options.only ? [options.only] : this.healthyNodes(options.skip);
    const paused = nodes.filter((node) => this.pauseOf(node, method) !== undefined);
    const firstPause = nodes[0] && this.pauseOf(nodes[0], method);
    if (firstPause && paused.length === nodes.length) return { ok: false, error: firstPause };

    const skip = [...(options.skip ?? []), ...paused];
    const all = {
      origin: 'feed',
      takesReserve: true,
      maxBytes: MAX_RESPONSE_BYTES,
      ...options,
      skip,
    } as const;
    const result = await this.client.call(method, params, all);
    if (result.ok) return result;
    const { rejections, permanent } = result.error;
    for (const { node, retryAfterMs } of rejections) {
      if (retryAfterMs !== null) this.pause(node, method, retryAfterMs);
    }
    const error = firstPause ?? {
      ...result.error,
      rateLimited: rejections[0]?.rateLimited ?? false,
      permanent: permanent && paused.length === 0,
    };
    return { ok: false, error };
  }

  /** Like `call`, but throws `QueryError`. `block` is the number of the block that is asked about. */
  async fetch<T>(
    method: string,
    params: readonly unknown[],
    { block, ...options }: QueryOptions<T> & { signal: AbortSignal; block?: number | undefined },
  ): Promise<{ value: T; node: Node }> {
    const result = await this.call(method, params, options);
    if (options.signal.aborted) throw new QueryError('cancelled');
    if (result.ok) return result;
    throw new QueryError(`${method}: ${result.error.message}`, { ...result.error, block });
  }

  /**
   * Whether the node may take `eth_getLogs` by hash for a query about its latest block. One that
   * does has no complaint about a hash that no block has. Each node is asked once. Never rejects.
   */
  mayIgnoreBlockHash(node: Node): Promise<boolean> {
    const known = this.ignoresBlockHash.get(node);
    if (known) return known;
    const params = [{ blockHash: NO_BLOCK, address: HARMLESS }];
    const options = { only: node, read: () => true, readError: () => false };
    const verdict = this.call('eth_getLogs', params, options).then((result) => {
      if (!result.ok) this.ignoresBlockHash.delete(node);
      return !result.ok || result.value;
    });
    this.ignoresBlockHash.set(node, verdict);
    return verdict;
  }

  /** The active node comes first. */
  healthyNodes(except: readonly Node[] = []): readonly Node[] {
    const { route } = this.deps.pool;
    return route.state === 'serving' ? route.nodes.filter((node) => !except.includes(node)) : [];
  }

  private pause(node: Node, method: string, retryAfterMs: number): void {
    const reason = `asked for a pause of ${Math.ceil(retryAfterMs / 1000)} s (Retry-After)`;
    const error: FetchError = {
      message: `${node.name}: ${reason}`,
      reason,
      permanent: false,
      rateLimited: true,
      retryAfterMs,
      status: null,
      rpc: null,
      rejections: [],
    };
    const until = this.deps.clock.now() + Math.min(retryAfterMs, MAX_PAUSE_MS);
    const pauses = this.pauses.get(node) ?? new Map<string, { until: number; error: FetchError }>();
    this.pauses.set(node, pauses.set(method, { until, error }));
  }

  private pauseOf(node: Node, method: string): FetchError | undefined {
    const pause = this.pauses.get(node)?.get(method);
    return pause !== undefined && this.deps.clock.now() < pause.until ? pause.error : undefined;
  }
}

/** The active node, if it has reported this height. */
export function nodeExpectedToHave(pool: Pool, number: number): Node | null {
  const head = pool.snapshot.nodes.find((view) => view.active)?.head;
  return (head?.number ?? -1) >= number ? activeNode(pool) : null;
}

/** A back-off with a deadline: how long to pause before the next try, and when to give up. */
export class Retry {
  readonly backoff = new Backoff({ firstMs: 50, maxMs: 500 });
  private streak: { node: Node; block: number; since: number; permanentSince: number } | null =
    null;

  constructor(private readonly clock: Clock) {}

  /**
   * Records a failure, and tells whether to give up. `expected` is the active node, if it is expected
   * to have the block. While no node is, streams wait for as long as it takes.
   */
  isExhausted(error: QueryError, expected: Node | null): boolean {
    if (expected === null) {
      this.streak = null;
      return false;
    }
    const now = this.clock.now();
    // A backfill works downwards, so a failure at a lower block is progress.
    if (this.streak?.node !== expected || error.block < this.streak.block) {
      this.streak = { node: expected, block: error.block, since: now, permanentSince: Infinity };
    }
    if (error.permanent) {
      this.streak.permanentSince = Math.min(this.streak.permanentSince, now);
      if (now - this.streak.permanentSince >= PERMANENT_DEADLINE_MS) return true;
    }
    return now - this.streak.since >= DEADLINE_MS;
  }

  reset(): void {
    this.backoff.reset();
    this.streak = null;
  }
}
