import { headerJson } from './block-json.js';
import type { ChainView } from './chain-view.js';
import type { ElDialect } from './el-dialect.js';
import { hashOf } from './hex.js';
import { logsOf, type LogCriteria } from './logs-of.js';
import { failure, type Outcome } from './rpc-message.js';

/** One WebSocket connection, as the answering logic sees it. */
export interface Peer {
  send(text: string): void;
}

interface Subscription {
  readonly peer: Peer;
  readonly kind: string;
  readonly options: unknown;
}

/** The subscriptions that an execution node holds. */
export class ElSubscriptions {
  /** Subscriptions stay open and say nothing. */
  isMute = false;
  readonly kinds = new Set(['newHeads', 'logs', 'newPendingTransactions', 'syncing']);
  readonly #open = new Map<string, Subscription>();
  readonly #name: string;
  #serial = 0;

  constructor(name: string, view: ChainView, dialect: ElDialect) {
    this.#name = name;
    view.onMove(({ removed, added }) => {
      const heads = dialect.announces === 'tip' || added.length === 0 ? [view.head] : added;
      this.#push('newHeads', () => heads.map(headerJson));
      this.#push('logs', (criteria) => [
        ...removed.flatMap((block) => logsOf(block, criteria as LogCriteria, true)),
        ...added.flatMap((block) => logsOf(block, criteria as LogCriteria)),
      ]);
    });
  }

  /** Open subscriptions, of one kind or of all. */
  count(kind?: string): number {
    return [...this.#open.values()].filter((open) => !kind || open.kind === kind).length;
  }

  notify(kind: string, result: unknown): void {
    this.#push(kind, () => [result]);
  }

  subscribe(peer: Peer, [kind, options]: readonly unknown[]): Outcome {
    if (typeof kind !== 'string' || !this.kinds.has(kind)) {
      return failure(-32601, `no "${String(kind)}" subscription in eth namespace`);
    }
    const id = hashOf(`subscription ${this.#name} ${this.#serial++}`).slice(0, 34);
    this.#open.set(id, { peer, kind, options: options ?? undefined });
    return { result: id };
  }

  unsubscribe(peer: Peer, id: string): Outcome {
    if (this.#open.get(id)?.peer !== peer) return failure(-32000, 'subscription not found');
    return { result: this.#open.delete(id) };
  }

  /** Forgets what one connection, or every one, had subscribed to. */
  drop(peer?: Peer): void {
    for (const [id, open] of this.#open) if (!peer || open.peer === peer) this.#open.delete(id);
  }

  #push(kind: string, results: (options: unknown) => unknown[]): void {
    if (this.isMute) return;
    for (const [subscription, open] of this.#open) {
      if (open.kind !== kind) continue;
      for (const result of results(open.options)) {
        const params = { subscription, result };
        open.peer.send(JSON.stringify({ jsonrpc: '2.0', method: 'eth_subscription', params }));
      }
    }
  }
}
