// Filters for pending transactions. Each node's transaction pool is its own, so such a filter cannot
// be a cursor on the chain. It is a filter on the active node, behind an id of the proxy's, and it is
// installed again after a switch or when the node has forgotten it. Replicas and a successor go on
// with the same filter on the node, so that each transaction is given once.

import { parseJson } from '../../jsonrpc/json.js';
import type { RpcError } from '../../jsonrpc/messages.js';
import { abortable } from '../../lib/async.js';
import { sleep } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { FeedDeps } from './query.js';

type PendingDeps = Pick<FeedDeps, 'pool' | 'clock' | 'queries' | 'redact'>;

/** `result` is JSON text. After a `problem`, the filter is intact. */
type PendingChanges = { readonly result: Buffer | string } | { readonly problem: string };

/** The filter as a node holds it. Its id means nothing, or another filter, on any other node. */
interface NodeFilter {
  readonly node: Node;
  readonly id: string;
  /** The poll that is under way. It gives a problem if the client must hear of one. */
  polling: Promise<string | null> | null;
}

/** A `NodeFilter` as other processes learn of it. */
export interface Installed {
  readonly node: string;
  readonly id: string;
}

interface Shared {
  get(): Installed | undefined;
  set(installed: Installed | undefined): void;
}

/** A node that counts its ids gives the same ones again after a restart, so those are not shared. */
const MIN_RANDOM_ID_LENGTH = 18;
/** No other node can answer a poll, so a client waits only this long for a frozen one. */
const POLL_MS = 1500;
const MAX_ID_BYTES = 256;

export class PendingFilters {
  private readonly all = new Set<PendingFilter>();
  private readonly lifetime = abortable();
  private routeChanges = 0;

  constructor(private readonly deps: PendingDeps) {}

  add(params: readonly unknown[], shared: Shared): PendingFilter {
    const filter = new PendingFilter(this.deps, params, shared, this.lifetime.signal);
    this.all.add(filter);
    return filter;
  }

  remove(filter: PendingFilter): void {
    this.all.delete(filter);
    filter.close();
  }

  /**
   * Installs the filters on a new active node now, so that they miss little before their next poll.
   * They go one at a time, because a node that has just taken over has enough to do.
   */
  async onRoute(): Promise<void> {
    const change = ++this.routeChanges;
    for (const filter of this.all) {
      if (change !== this.routeChanges || this.deps.pool.route.state !== 'serving') return;
      await filter.install();
    }
  }

  onConnectionLost(node: Node): void {
    for (const filter of this.all) filter.onConnectionLost(node);
  }

  close(): void {
    this.lifetime.abort();
  }
}

export class PendingFilter {
  private installed: NodeFilter | null = null;
  private installing: Promise<RpcError | null> | null = null;
  /** Changes that came too late for their poll. The node will not give them again. */
  private unread: Buffer | null = null;
  /** The last of the shared filters that this process has used. */
  private knownId: string | undefined;
  private isClosed = false;

  constructor(
    private readonly deps: PendingDeps,
    private readonly params: readonly unknown[],
    private readonly shared: Shared,
    private readonly signal: AbortSignal,
  ) {}

  /** Makes sure that the active node has the filter. Callers at the same time share one call. */
  install(): Promise<RpcError | null> {
    const [node, theirs] = [activeNode(this.deps.pool), this.shared.get()];
    if (theirs && theirs.node === node?.name && theirs.id !== this.knownId) {
      this.knownId = theirs.id;
      this.installed = { node, id: theirs.id, polling: null };
    }
    if (this.isClosed || this.installed?.node === node) return Promise.resolve(null);
    return (this.installing ??= this.create().finally(() => (this.installing = null)));
  }

  where(): Installed | undefined {
    const { installed } = this;
    if (installed === null || installed.id.length < MIN_RANDOM_ID_LENGTH) return undefined;
    return { node: installed.node.name, id: installed.id };
  }

  async poll(signal: AbortSignal): Promise<PendingChanges> {
    const error = await this.install();
    if (error !== null) return { problem: error.message };
    const { installed } = this;
    if (installed !== null && this.unread === null) {
      installed.polling ??= this.fetchChanges(installed).finally(() => (installed.polling = null));
      const done = new AbortController();
      const timeout = sleep(this.deps.clock, POLL_MS, done.signal);
      const problem = await Promise.race([installed.polling, timeout]);
      done.abort();
      if (typeof problem === 'string') return { problem };
    }
    const result = this.unread ?? '[]';
    if (!signal.aborted) this.unread = null;
    return { result };
  }

  /** A node that has restarted may give this filter's id to another. */
  onConnectionLost(node: Node): void {
    if (this.installed?.node === node) this.installed = null;
  }

  close(): void {
    this.isClosed = true;
    this.replace(null);
  }

  private async fetchChanges(filter: NodeFilter): Promise<string | null> {
    const { node, id } = filter;
    const options = { read: asIs, only: node, signal: this.signal };
    const result = await this.deps.queries.call<Buffer>('eth_getFilterChanges', [id], options);
    if (!result.ok && result.error.rateLimited) return `${node.name} is at a rate limit or quota`;
    // A node that did not answer still has the changes, or is about to be replaced.
    if (!result.ok && result.error.rpc === null) return null;
    if (result.ok && result.value.toString('latin1', 0, 1) === '[') {
      this.unread ??= result.value;
    } else if (this.installed === filter) {
      // Every node has its own way to say that it has forgotten a filter.
      this.replace(null);
      await this.install();
    }
    return null;
  }

  private async create(): Promise<RpcError | null> {
    const { queries, redact } = this.deps;
    // If the active node has no such filters, the client is told so, and no standby is asked.
    const options = { read: asIs, readError: asIs, signal: this.signal };
    const result = await queries.call<Buffer | RpcError>(
      'eth_newPendingTransactionFilter',
      this.params,
      options,
    );
    if (!result.ok) {
      const { rpc, message } = result.error;
      return rpc ?? { code: -32603, message };
    }
    const { node, value } = result;
    if (!Buffer.isBuffer(value)) return { ...value, message: redact(value.message) };
    const id = value.length > MAX_ID_BYTES ? null : parseJson(value);
    if (typeof id !== 'string') {
      return { code: -32603, message: `${node.name} gave no usable filter id` };
    }
    const created = { node, id, polling: null };
    // A standby that covers once more has the changes under the id that it gave before.
    if (this.isClosed || this.installed?.node === node) {
      this.uninstall(created);
    } else {
      this.replace(created);
      this.knownId = id;
      this.shared.set(this.where());
    }
    return null;
  }

  private replace(filter: NodeFilter | null): void {
    if (this.installed !== null) this.uninstall(this.installed);
    this.installed = filter;
  }

  /** A failure does no harm, because the node expires the filter anyway. */
  private uninstall({ node, id }: NodeFilter): void {
    const { pool, queries } = this.deps;
    const { signal } = this;
    const isHealthy = pool.snapshot.nodes.some((view) => view.healthy && view.name === node.name);
    if (signal.aborted || !isHealthy) return;
    void queries.call('eth_uninstallFilter', [id], { read: asIs, only: node, signal });
  }
}

function asIs<T>(result: T): T {
  return result;
}
