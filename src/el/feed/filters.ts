// The filter methods of JSON-RPC. The proxy holds its clients' filters itself, so that none is lost
// with a node. A log or block filter is a cursor on the feed, under the filter's id, and a filter for
// pending transactions is kept on the active node. A filter that is not polled expires, as on geth.

import { isList, parseJson } from '../../jsonrpc/json.js';
import type { Call, RpcError } from '../../jsonrpc/messages.js';
import type { Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import { randomId } from '../hex.js';
import type { LocalMethods, LocalReply } from '../methods.js';
import { invalidParams, readCriteria, writeCriteria, type Criteria } from './criteria.js';
import type { ChainFeed } from './feed.js';
import { PendingFilters } from './pending.js';
import type { FeedDeps } from './query.js';

interface Filter {
  /** Null unless it is a log filter. */
  readonly criteria: Criteria | null;
  poll(signal: AbortSignal): Promise<LocalReply>;
  close(): void;
}

type Created = Filter | { readonly error: RpcError };

const METHODS = new Set([
  'eth_newFilter',
  'eth_newBlockFilter',
  'eth_newPendingTransactionFilter',
  'eth_getFilterChanges',
  'eth_getFilterLogs',
  'eth_uninstallFilter',
]);
const IDLE_MS = 5 * 60_000;
const MAX_PARAMS_BYTES = 1024 * 1024;
const NOT_FOUND = { error: { code: -32000, message: 'filter not found' } };

export class Filters implements LocalMethods {
  private readonly held = new Map<string, { readonly filter: Filter; expiry: Timer }>();
  private readonly pending: PendingFilters;
  private creating = 0;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly feed: ChainFeed,
  ) {
    this.pending = new PendingFilters(deps);
  }

  handles(method: string): boolean {
    return METHODS.has(method);
  }

  async answer({ method, params: text }: Call, signal: AbortSignal): Promise<LocalReply> {
    if (text !== undefined && text.length > MAX_PARAMS_BYTES) {
      return invalidParams(`params are over ${MAX_PARAMS_BYTES} bytes`);
    }
    const params = text === undefined ? null : parseJson(text);
    if (params === undefined) return invalidParams('params hold too many items');
    return this.run(method, params ?? [], signal);
  }

  onRoute(): void {
    void this.pending.onRoute();
  }

  onConnectionLost(node: Node): void {
    this.pending.onConnectionLost(node);
  }

  close(): void {
    this.isClosed = true;
    this.pending.close();
    for (const id of this.held.keys()) this.drop(id);
  }

  private async run(method: string, params: unknown, signal: AbortSignal): Promise<LocalReply> {
    if (!isList(params)) return invalidParams('params must be a list');
    if (params.length > 1) return invalidParams('too many arguments');
    const [first = null] = params;
    switch (method) {
      case 'eth_newFilter': {
        const criteria = readCriteria(first);
        if (typeof criteria === 'string') return invalidParams(criteria);
        return this.create((id) => this.createOnFeed(id, criteria, signal), signal);
      }
      case 'eth_newBlockFilter':
        return this.create((id) => this.createOnFeed(id, null, signal), signal);
      case 'eth_newPendingTransactionFilter':
        if (first !== null && typeof first !== 'boolean') {
          return invalidParams('the flag for full transactions must be true or false');
        }
        return this.create(() => this.createOnNode(params), signal);
      default:
        if (typeof first !== 'string') return invalidParams('the filter id must be a string');
        return this.use(method, first.toLowerCase(), signal);
    }
  }

  private async use(method: string, id: string, signal: AbortSignal): Promise<LocalReply> {
    if (method === 'eth_uninstallFilter') return { result: String(this.drop(id)) };
    const held = this.held.get(id);
    if (held === undefined) return NOT_FOUND;
    held.expiry.cancel();
    held.expiry = this.expire(id);
    if (method === 'eth_getFilterChanges') return held.filter.poll(signal);
    const { criteria } = held.filter;
    if (criteria === null) return NOT_FOUND;
    return {
      forward: { method: 'eth_getLogs', params: JSON.stringify([writeCriteria(criteria)]) },
    };
  }

  private async create(
    make: (id: string) => Promise<Created>,
    signal: AbortSignal,
  ): Promise<LocalReply> {
    const { maxFilters } = this.deps.config().limits;
    if (this.held.size + this.creating >= maxFilters) {
      this.deps.counters.refused('limit');
      const message = `too many filters: limits.max_filters is ${maxFilters}`;
      return { error: { code: -32005, message }, status: 503 };
    }
    const id = randomId();
    this.creating += 1;
    const filter = await make(id);
    this.creating -= 1;
    if ('error' in filter) return withStatus(filter.error);
    if (signal.aborted || this.isClosed) {
      filter.close();
      return { error: { code: -32603, message: 'the call was cancelled' } };
    }
    this.held.set(id, { filter, expiry: this.expire(id) });
    this.deps.counters.filter(1);
    return { result: `"${id}"` };
  }

  private async createOnFeed(
    id: string,
    criteria: Criteria | null,
    signal: AbortSignal,
  ): Promise<Created> {
    const { feed } = this;
    const error = await feed.open({ id, criteria, push: null, end: () => this.drop(id) }, signal);
    if (error !== null) return { error };
    return {
      criteria,
      close: () => feed.remove(id),
      poll: (signal) => this.pollCursor(id, signal),
    };
  }

  private async pollCursor(id: string, signal: AbortSignal): Promise<LocalReply> {
    const polled = await this.feed.poll(id, signal);
    if (polled.kind === 'ended') return NOT_FOUND;
    if (polled.kind === 'failed') return pollAgain(polled.problem);
    return { result: polled.result };
  }

  private async createOnNode(params: readonly unknown[]): Promise<Created> {
    const filter = this.pending.add(params);
    const close = (): void => this.pending.remove(filter);
    const poll = async (signal: AbortSignal): Promise<LocalReply> => {
      const changes = await filter.poll(signal);
      return 'problem' in changes ? pollAgain(changes.problem) : changes;
    };
    const error = await filter.install();
    if (error === null) return { criteria: null, close, poll };
    close();
    return { error };
  }

  private expire(id: string): Timer {
    return this.deps.clock.after(IDLE_MS, () => this.drop(id));
  }

  private drop(id: string): boolean {
    const held = this.held.get(id);
    if (held === undefined) return false;
    this.held.delete(id);
    held.expiry.cancel();
    held.filter.close();
    this.deps.counters.filter(-1);
    return true;
  }
}

/** The proxy's own errors get HTTP 503. Any other came from a node, which sent it with 200. */
function withStatus(error: RpcError): LocalReply {
  return error.code === -32603 || error.code === -32005 ? { error, status: 503 } : { error };
}

/** The code is not -32000, which viem takes for a lost filter: it would start a new one, with a gap. */
function pollAgain(problem: string): LocalReply {
  const message = `the filter is intact, poll again: ${problem}`;
  return { error: { code: -32603, message }, status: 503 };
}
