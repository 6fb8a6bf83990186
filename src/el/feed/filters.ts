import { isList, parseJson } from '../../jsonrpc/json.js';
import type { Call, RpcError } from '../../jsonrpc/request.js';
import type { Timer } from '../../lib/clock.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { randomId } from '../hex.js';
import type { LocalMethods, LocalReply } from '../methods.js';
import type { ChainFeed } from './chain-feed.js';
import { readCriteria, writeCriteria, type Criteria } from './criteria.js';
import type { FeedNeeds } from './feed-parts.js';
import { invalidParams } from './invalid-params.js';
import { PendingFilters } from './pending-filters.js';

interface Filter {
  /** Null unless it is a log filter. */
  readonly criteria: Criteria | null;
  poll(signal: AbortSignal): Promise<LocalReply>;
  close(): void;
}

type Made = Filter | { readonly error: RpcError };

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
const [OPEN, COMMA, CLOSE] = [Buffer.from('['), Buffer.from(','), Buffer.from(']')];

/** The filters that the proxy holds for its clients, so that none is lost with a node. */
export class Filters implements LocalMethods {
  private readonly held = new Map<string, { readonly filter: Filter; expiry: Timer }>();
  private readonly pending: PendingFilters;
  private making = 0;
  private isClosed = false;

  constructor(
    private readonly parts: LayerDeps,
    private readonly feed: ChainFeed,
    { ownCall }: Omit<FeedNeeds, 'nodeSubscriptions'>,
  ) {
    this.pending = new PendingFilters({ ...parts, ownCall });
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
    return this.dispatch(method, params ?? [], signal);
  }

  close(): void {
    this.isClosed = true;
    this.pending.close();
    for (const id of this.held.keys()) this.drop(id);
  }

  private async dispatch(
    method: string,
    params: unknown,
    signal: AbortSignal,
  ): Promise<LocalReply> {
    if (!isList(params)) return invalidParams('params must be a list');
    if (params.length > 1) return invalidParams('too many arguments');
    const [first = null] = params;
    switch (method) {
      case 'eth_newFilter': {
        const criteria = readCriteria(first);
        if (typeof criteria === 'string') return invalidParams(criteria);
        return this.create((id) => this.onFeed(id, criteria, signal), signal);
      }
      case 'eth_newBlockFilter':
        return this.create((id) => this.onFeed(id, null, signal), signal);
      case 'eth_newPendingTransactionFilter':
        if (first !== null && typeof first !== 'boolean') {
          return invalidParams('the flag for full transactions must be true or false');
        }
        return this.create(() => this.onNode(params), signal);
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
    return { forward: { method: 'eth_getLogs', params: `[${writeCriteria(criteria)}]` } };
  }

  private async create(
    make: (id: string) => Promise<Made>,
    signal: AbortSignal,
  ): Promise<LocalReply> {
    const { maxFilters } = this.parts.config().limits;
    if (this.held.size + this.making >= maxFilters) {
      this.parts.counters.refused('limit');
      const message = `too many filters: limits.max_filters is ${maxFilters}`;
      return { error: { code: -32005, message }, status: 503 };
    }
    const id = randomId();
    this.making += 1;
    const filter = await make(id);
    this.making -= 1;
    if ('error' in filter) return withStatus(filter.error);
    if (signal.aborted || this.isClosed) {
      filter.close();
      return { error: { code: -32603, message: 'the call was cancelled' } };
    }
    this.held.set(id, { filter, expiry: this.expire(id) });
    this.parts.counters.filter(1);
    return { result: `"${id}"` };
  }

  private async onFeed(id: string, criteria: Criteria | null, signal: AbortSignal): Promise<Made> {
    const joined = await this.feed.join({ criteria, push: null, end: () => this.drop(id) }, signal);
    if ('error' in joined) return joined;
    const { place } = joined;
    return {
      criteria,
      close: () => place.close(),
      poll: async (signal) => {
        const polled = await place.poll(signal);
        if (polled === null) return NOT_FOUND;
        if ('error' in polled) return withStatus(polled.error);
        const items = polled.items.flatMap((item, i) => (i === 0 ? [item] : [COMMA, item]));
        return { result: Buffer.concat([OPEN, ...items, CLOSE]) };
      },
    };
  }

  private async onNode(params: readonly unknown[]): Promise<Made> {
    const filter = this.pending.add(params);
    const close = (): void => this.pending.remove(filter);
    const error = await filter.install();
    if (error === null) return { criteria: null, close, poll: (signal) => filter.poll(signal) };
    close();
    return { error };
  }

  private expire(id: string): Timer {
    return this.parts.clock.after(IDLE_MS, () => this.drop(id));
  }

  private drop(id: string): boolean {
    const held = this.held.get(id);
    if (held === undefined) return false;
    this.held.delete(id);
    held.expiry.cancel();
    held.filter.close();
    this.parts.counters.filter(-1);
    return true;
  }
}

/** Any other error is a node's answer. */
function withStatus(error: RpcError): LocalReply {
  return error.code === -32603 || error.code === -32005 ? { error, status: 503 } : { error };
}
