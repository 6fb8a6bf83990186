// Logs that the window no longer holds, for cursors that have fallen behind. Cursors that need the
// same blocks share one fetch and one copy of its logs: those that ask at about the same time with
// criteria of one shape, and any that comes later with criteria that the fetch has served.

import { abortable } from '../../lib/async.js';
import { sleep } from '../../lib/clock.js';
import type { BlockId } from './blocks.js';
import { writeCriteria, type Criteria } from './criteria.js';
import { fetchRange } from './logs.js';
import { QueryError, type FeedDeps } from './query.js';
import type { Logs } from './select.js';
import { sizeOfLogs, type ChainWindow } from './window.js';

export interface Range {
  /** All that the criteria match, and maybe others. */
  readonly logs: Logs;
  /** Below the block that was asked for, if the logs up to here fill a reply. */
  readonly to: BlockId;
}

interface SharedFetch {
  /** The criteria that it serves, by their text. */
  readonly criteria: Map<string, Criteria>;
  readonly controller: AbortController;
  readonly result: Promise<Range | QueryError>;
  state: 'gathering' | 'started' | 'failed';
  users: number;
  bytes: number;
}

/** A fetch waits so long for others that need the same blocks. */
const GATHER_MS = 20;
/** geth's limit on the topics in one position. */
const MAX_TOPICS = 1000;

export class RangeFetcher {
  private readonly fetches = new Map<string, Set<SharedFetch>>();
  private heldBytes = 0;

  constructor(
    private readonly deps: FeedDeps,
    private readonly window: ChainWindow,
  ) {}

  /** The caller aborts `inUse` when it is done with the logs, or gives up. Throws `QueryError`. */
  async fetch(criteria: Criteria, from: number, to: BlockId, inUse: AbortSignal): Promise<Range> {
    const text = JSON.stringify(writeCriteria(criteria));
    const join = async (group: string): Promise<[Range | QueryError, SharedFetch, () => void]> => {
      if (inUse.aborted) throw new QueryError('cancelled');
      const key = `${from} ${to.hash} ${group}`;
      const fetch = this.find(key, text, criteria) ?? this.start(key, from, to);
      fetch.criteria.set(text, criteria);
      const leave = this.use(key, fetch, inUse);
      return [await fetch.result, fetch, leave];
    };

    const [shared, fetch, leave] = await join(shapeOf(criteria));
    let result = shared;
    // What is too much for all together, or refused for one of them, may work for this one alone.
    const fallsShort =
      shared instanceof QueryError ? !shared.rateLimited : shared.to.number < to.number;
    if (fallsShort && fetch.criteria.size > 1) {
      leave();
      [result] = await join(text);
    }
    if (result instanceof QueryError) throw result;
    return result;
  }

  private find(key: string, text: string, { topics }: Criteria): SharedFetch | undefined {
    const hasRoom = ({ criteria }: SharedFetch): boolean =>
      topics.every((choices) => (choices?.size ?? 0) * (criteria.size + 1) <= MAX_TOPICS);
    const fetches = [...(this.fetches.get(key) ?? [])];
    return (
      fetches.find(({ state, criteria }) => state !== 'failed' && criteria.has(text)) ??
      fetches.find((fetch) => fetch.state === 'gathering' && hasRoom(fetch))
    );
  }

  private start(key: string, from: number, to: BlockId): SharedFetch {
    const { clock, config, queries } = this.deps;
    const controller = abortable();
    const { signal } = controller;
    const run = async (): Promise<Range> => {
      await sleep(clock, GATHER_MS, signal);
      fetch.state = 'started';
      const { maxReplySize: maxBytes, maxTotalQueueSize } = config().limits;
      if (this.heldBytes > maxTotalQueueSize) {
        throw new QueryError('too many old logs wait for readers (limits.max_total_queue_size)');
      }
      const criteria = unionOf([...fetch.criteria.values()]);
      const hashAt = (number: number): string | undefined => this.window.hashAt(number);
      const range = await fetchRange(queries, { criteria, from, to, hashAt, maxBytes }, signal);
      if (!signal.aborted) this.heldBytes += fetch.bytes = sizeOfLogs(range.logs);
      return range;
    };
    const fetch: SharedFetch = {
      criteria: new Map(),
      controller,
      result: run().catch((error: unknown) => {
        fetch.state = 'failed';
        return QueryError.from(error);
      }),
      state: 'gathering',
      users: 0,
      bytes: 0,
    };
    this.fetches.set(key, (this.fetches.get(key) ?? new Set<SharedFetch>()).add(fetch));
    return fetch;
  }

  /** Counts a user until it leaves. The fetch, or its logs, go with the last. */
  private use(key: string, fetch: SharedFetch, inUse: AbortSignal): () => void {
    let hasLeft = false;
    const leave = (): void => {
      if (hasLeft) return;
      hasLeft = true;
      inUse.removeEventListener('abort', leave);
      if (--fetch.users > 0) return;
      fetch.controller.abort();
      this.heldBytes -= fetch.bytes;
      this.fetches.get(key)?.delete(fetch);
      if (this.fetches.get(key)?.size === 0) this.fetches.delete(key);
    };
    fetch.users++;
    inUse.addEventListener('abort', leave);
    return leave;
  }
}

/** Which fields the criteria name. A union across shapes would ask for nearly every log. */
function shapeOf({ addresses, topics, fromBlock, toBlock }: Criteria): string {
  const named = [addresses, ...topics].map((values) => (values === null ? '*' : '+'));
  return `${named.join('')} ${fromBlock} ${toBlock}`;
}

/** Criteria that match all that any of these do. They must have one shape. */
function unionOf(all: readonly Criteria[]): Criteria {
  const union = (
    pick: (one: Criteria) => ReadonlySet<string> | null | undefined,
  ): Set<string> | null => {
    const values = new Set(all.flatMap((one) => [...(pick(one) ?? [])]));
    return values.size === 0 ? null : values;
  };
  const [first] = all;
  if (first === undefined) throw new QueryError('cancelled');
  return {
    ...first,
    addresses: union(({ addresses }) => addresses),
    topics: first.topics.map((_, position) => union(({ topics }) => topics[position])),
  };
}
