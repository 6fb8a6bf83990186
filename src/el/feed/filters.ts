// The filter methods of JSON-RPC. The proxy holds its clients' filters itself, so that none is lost
// with a node, and keeps them in the store, so that none is lost with a process. A log or block filter
// is a cursor on the feed, under the filter's id, and a filter for pending transactions is kept on the
// active node. A filter that is not polled expires, as on geth.

import { isList, parseJson } from '../../jsonrpc/json.js';
import type { Call, RpcError } from '../../jsonrpc/messages.js';
import type { Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { Table } from '../../state/store.js';
import type { Place } from '../chain-streams.js';
import { randomId } from '../hex.js';
import type { LocalMethods, LocalReply } from '../methods.js';
import {
  invalidParams,
  readCriteria,
  writeCriteria,
  type Criteria,
  type PlainCriteria,
} from './criteria.js';
import type { CursorRequest } from './cursors.js';
import type { ChainFeed } from './feed.js';
import { FilterCursors } from './filter-cursors.js';
import { PendingFilters, type Installed, type PendingFilter } from './pending.js';
import { STORE_IS_AWAY } from './polls.js';
import type { FeedDeps } from './query.js';

type StoredFilter =
  /** Without criteria, it is a block filter. */
  | { readonly kind: 'feed'; readonly criteria: PlainCriteria | null }
  | {
      readonly kind: 'pending';
      readonly params: readonly unknown[];
      readonly on?: Installed | undefined;
    };

/** This process's means to serve a filter. */
interface Filter {
  poll(signal: AbortSignal): Promise<LocalReply>;
  close(): void;
}

type Created =
  | { readonly filter: Filter; readonly stored: StoredFilter; readonly place?: Place }
  | { readonly error: RpcError };

const METHODS = new Set([
  'eth_newFilter',
  'eth_newBlockFilter',
  'eth_newPendingTransactionFilter',
  'eth_getFilterChanges',
  'eth_getFilterLogs',
  'eth_uninstallFilter',
]);
const IDLE_MS = 5 * 60_000;
/** Other replicas hear this often that a filter is still in use. */
const USE_MS = 60_000;
const MAX_PARAMS_BYTES = 1024 * 1024;
const NOT_FOUND = { error: { code: -32000, message: 'filter not found' } };

export class Filters implements LocalMethods {
  private readonly held = new Map<string, { readonly filter: Filter; expiry: Timer }>();
  private readonly stored: Table<StoredFilter>;
  /** The wall time of a recent use of each filter. */
  private readonly uses: Table<number>;
  private readonly cursors: FilterCursors;
  private readonly pending: PendingFilters;
  private creating = 0;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly feed: ChainFeed,
  ) {
    const { store } = deps;
    this.pending = new PendingFilters(deps);
    this.stored = store.table('el.filters', { shared: true, exact: true });
    this.uses = store.table('el.filter-uses', { shared: true, exact: true });
    const hasFilter = (id: string): boolean => this.stored.get(id) !== undefined;
    this.cursors = new FilterCursors(deps, hasFilter);
    feed.keepBlocksFor(() => this.cursors.places());
    this.stored.watch((id, stored) => (stored ? this.adopt(id, stored) : this.drop(id)));
    this.uses.watch((id) => (hasFilter(id) ? this.renew(id) : this.uses.delete(id)));
    for (const [id, stored] of this.stored.entries()) this.adopt(id, stored);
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

  /** The filters stay in the store. */
  close(): void {
    this.isClosed = true;
    this.pending.close();
    this.cursors.close();
    for (const id of this.held.keys()) this.release(id);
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
        return this.create((id) => this.createOnNode(id, params), signal);
      default:
        if (typeof first !== 'string') return invalidParams('the filter id must be a string');
        return this.use(method, first.toLowerCase(), signal);
    }
  }

  private async use(method: string, id: string, signal: AbortSignal): Promise<LocalReply> {
    // Another replica may have made it a moment ago.
    if (!this.held.has(id) && (await this.stored.read(id)) === null) {
      const message = `the filter cannot be looked up, try again: ${STORE_IS_AWAY}`;
      return { error: { code: -32603, message }, status: 503 };
    }
    const [held, stored] = [this.held.get(id), this.stored.get(id)];
    if (method === 'eth_uninstallFilter') {
      if (held === undefined) return { result: 'false' };
      this.drop(id);
      await this.deps.store.saved();
      return { result: 'true' };
    }
    if (held === undefined) return NOT_FOUND;
    const now = this.deps.clock.wall();
    // A successor that shares with no replica allows no extra time, so it hears of every use.
    const everyMs = this.deps.store.sharing?.kind === 'successor' ? 0 : USE_MS;
    if (Math.abs(now - (this.uses.get(id) ?? 0)) >= everyMs) this.uses.set(id, now);
    this.renew(id);
    if (method === 'eth_getFilterChanges') return held.filter.poll(signal);
    if (stored?.kind !== 'feed' || stored.criteria === null) return NOT_FOUND;
    return { forward: { method: 'eth_getLogs', params: JSON.stringify([stored.criteria]) } };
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
    const created = await make(id);
    this.creating -= 1;
    if ('error' in created) return withStatus(created.error);
    if (signal.aborted || this.isClosed) {
      created.filter.close();
      return { error: { code: -32603, message: 'the call was cancelled' } };
    }
    this.hold(id, created.filter);
    this.stored.set(id, created.stored);
    if (created.place) this.cursors.create(id, created.place);
    await this.deps.store.saved();
    return { result: `"${id}"` };
  }

  private async createOnFeed(
    id: string,
    criteria: Criteria | null,
    signal: AbortSignal,
  ): Promise<Created> {
    const place = await this.feed.open(this.requestOf(id, criteria), signal);
    if ('error' in place) return place;
    const stored = { kind: 'feed', criteria: criteria && writeCriteria(criteria) } as const;
    return { filter: this.onFeed(id), stored, place };
  }

  private async createOnNode(id: string, params: readonly unknown[]): Promise<Created> {
    const filter = this.onNode(id, params);
    const error = await filter.install();
    if (error === null) return { filter, stored: { kind: 'pending', params, on: filter.where() } };
    filter.close();
    return { error };
  }

  /** Serves a filter that another process has made. */
  private adopt(id: string, stored: StoredFilter): void {
    if (this.isClosed || this.held.has(id)) return;
    if (stored.kind === 'pending') return this.hold(id, this.onNode(id, stored.params));
    const criteria = stored.criteria && readCriteria(stored.criteria);
    if (typeof criteria === 'string') throw new Error(criteria);
    this.hold(id, this.onFeed(id));
    this.feed.follow(this.requestOf(id, criteria));
  }

  private requestOf(id: string, criteria: Criteria | null): CursorRequest {
    return { id, criteria, push: null, end: () => this.drop(id) };
  }

  private onFeed(id: string): Filter {
    const { feed, cursors } = this;
    const poll = async (signal: AbortSignal): Promise<LocalReply> => {
      const polled = await feed.poll(id, cursors, signal);
      if (polled.kind === 'failed') return pollAgain(polled.problem);
      if (polled.kind === 'changes') return { result: polled.result };
      if (this.isClosed) return pollAgain('the proxy is shutting down');
      this.drop(id);
      return NOT_FOUND;
    };
    return { poll, close: () => feed.remove(id) };
  }

  private onNode(
    id: string,
    params: readonly unknown[],
  ): Filter & Pick<PendingFilter, 'install' | 'where'> {
    const filter = this.pending.add(params, {
      get: () => {
        const stored = this.stored.get(id);
        return stored?.kind === 'pending' ? stored.on : undefined;
      },
      set: (on) => {
        if (this.stored.get(id)) this.stored.set(id, { kind: 'pending', params, on });
      },
    });
    return {
      install: () => filter.install(),
      where: () => filter.where(),
      close: () => this.pending.remove(filter),
      async poll(signal) {
        const changes = await filter.poll(signal);
        return 'problem' in changes ? pollAgain(changes.problem) : changes;
      },
    };
  }

  private hold(id: string, filter: Filter): void {
    this.held.set(id, { filter, expiry: this.expireLater(id) });
    this.deps.counters.filter(1);
  }

  private renew(id: string): void {
    const held = this.held.get(id);
    if (held === undefined) return;
    held.expiry.cancel();
    held.expiry = this.expireLater(id);
  }

  private expireLater(id: string): Timer {
    const { clock, store } = this.deps;
    return clock.after(IDLE_MS + (store.sharing ? USE_MS : 0), () => {
      const { sharing } = store;
      // Polls at another replica are heard of only once both have the shared store again.
      const isUnsure = sharing && (!sharing.reachable || clock.wall() - sharing.since < USE_MS);
      if (isUnsure && !this.cursors.isKeptHere(id)) this.renew(id);
      else this.drop(id);
    });
  }

  /** Ends the filter for every process. */
  private drop(id: string): void {
    this.release(id);
    for (const table of [this.stored, this.cursors, this.uses]) table.delete(id);
    // Without the shared store, other replicas may have filters that this one does not know of.
    const isLast = this.stored.size + this.creating === 0;
    if (isLast && this.deps.store.sharing?.reachable !== false) this.feed.forgetGiven();
  }

  private release(id: string): void {
    const held = this.held.get(id);
    if (held === undefined) return;
    this.held.delete(id);
    held.expiry.cancel();
    held.filter.close();
    this.deps.counters.filter(-1);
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
