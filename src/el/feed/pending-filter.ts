import { parseJson } from '../../jsonrpc/json.js';
import type { RpcError } from '../../jsonrpc/request.js';
import { sleep } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import { classifyError } from '../errors.js';
import type { LocalReply } from '../methods.js';
import type { FeedParts } from './feed-parts.js';
import { pollAgain } from './poll-again.js';

export type PendingParts = Pick<FeedParts, 'pool' | 'clock' | 'ownCall' | 'redact'>;

interface Remote {
  readonly node: Node;
  readonly id: string;
  /** Gives the problem, if the client must hear of one. */
  asking: Promise<string | null> | null;
}

/** No other node can rescue a poll, and nobody is to wait long on a frozen one. */
const POLL_MS = 1500;
const MAX_ID_BYTES = 256;

/** Each node's pool is its own, so this filter lives on a node, and is made anew when that is lost. */
export class PendingFilter {
  private remote: Remote | null = null;
  private unread: Buffer | null = null;
  private installing: Promise<RpcError | null> | null = null;
  private isClosed = false;

  constructor(
    private readonly parts: PendingParts,
    private readonly params: readonly unknown[],
    private readonly life: AbortSignal,
  ) {}

  /** Makes sure that the active node has the filter. Callers at the same time share one call. */
  install(): Promise<RpcError | null> {
    if (this.isClosed || this.remote?.node === activeNode(this.parts.pool)) {
      return Promise.resolve(null);
    }
    return (this.installing ??= this.create().finally(() => (this.installing = null)));
  }

  /** A slow node's answer is kept for the next poll: it will not give those changes again. */
  async poll(signal: AbortSignal): Promise<LocalReply> {
    const error = await this.install();
    if (error !== null) return { ...pollAgain(error.message), status: 503 };
    const { remote } = this;
    if (remote !== null && this.unread === null) {
      remote.asking ??= this.ask(remote).finally(() => (remote.asking = null));
      const over = new AbortController();
      const timeUp = sleep(this.parts.clock, POLL_MS, over.signal);
      const problem = await Promise.race([remote.asking, timeUp]);
      over.abort();
      if (typeof problem === 'string') return { ...pollAgain(problem), status: 503 };
    }
    const result = this.unread ?? '[]';
    if (!signal.aborted) this.unread = null;
    return { result };
  }

  /** A node that has restarted may give this filter's id to another. */
  noteLost(node: Node): void {
    if (this.remote?.node === node) this.remote = null;
  }

  close(): void {
    this.isClosed = true;
    this.replace(null);
  }

  private async ask(remote: Remote): Promise<string | null> {
    const options = { signal: this.life, ...this.only(remote.node) };
    const reply = await this.parts.ownCall('eth_getFilterChanges', [remote.id], options);
    // The node still has the changes, or is about to be replaced: no reason to alarm the client.
    if (reply.kind === 'failed') return null;
    if (reply.kind === 'error' && classifyError(reply.error).kind === 'rate_limited') {
      return `${remote.node.name} is at a rate limit or quota`;
    }
    if (reply.kind === 'result' && reply.result.toString('latin1', 0, 1) === '[') {
      this.unread ??= reply.result;
    } else if (this.remote === remote) {
      // Every node has its own way to say that it has forgotten a filter.
      this.replace(null);
      await this.install();
    }
    return null;
  }

  private async create(): Promise<RpcError | null> {
    const { ownCall, redact } = this.parts;
    const options = { signal: this.life };
    const reply = await ownCall('eth_newPendingTransactionFilter', this.params, options);
    if (reply.kind === 'failed') return { code: -32603, message: reply.reason };
    if (reply.kind === 'error') return { ...reply.error, message: redact(reply.error.message) };
    const id = reply.result.length > MAX_ID_BYTES ? null : parseJson(reply.result);
    if (typeof id !== 'string') {
      return { code: -32603, message: `${reply.node.name} gave no usable filter id` };
    }
    const made = { node: reply.node, id, asking: null };
    // A standby that stands in once more has the changes under the id that it gave before.
    if (this.isClosed || this.remote?.node === made.node) this.uninstall(made);
    else this.replace(made);
    return null;
  }

  private replace(remote: Remote | null): void {
    if (this.remote !== null) this.uninstall(this.remote);
    this.remote = remote;
  }

  /** A courtesy: the node expires the filter anyway. */
  private uninstall(remote: Remote): void {
    const { pool, ownCall } = this.parts;
    if (this.life.aborted) return;
    if (!pool.snapshot.nodes.some(({ name, healthy }) => healthy && name === remote.node.name))
      return;
    void ownCall('eth_uninstallFilter', [remote.id], {
      signal: this.life,
      ...this.only(remote.node),
    });
  }

  /** The id means nothing, or another filter, on any other node. */
  private only(node: Node): { first: Node; skip: Node[] } {
    return { first: node, skip: this.parts.pool.nodes.filter((other) => other !== node) };
  }
}
