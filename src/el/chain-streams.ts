import type { RpcError } from '../jsonrpc/messages.js';

/** The kinds of `eth_subscribe` that the feed serves. */
export const FEED_KINDS = ['newHeads', 'logs', 'transactionReceipts'] as const;
export type FeedKind = (typeof FEED_KINDS)[number];

/** How fast a subscription's client reads. */
export interface Pace {
  /** So much waits for the client that the next block should stay in the feed. */
  isFull(): boolean;
  /** Resolves when the client has read some of it, or is gone. Others may have filled it again. */
  room(): Promise<void>;
  /** A new block's bytes stay in the feed. They count against the client until it next reads. */
  keptBack(bytes: number): void;
}

/** One client's subscription. */
export interface Subscriber {
  /** A notification's result, as JSON text: the same Buffer for every subscriber that gets it. */
  push(result: Buffer): void;
  readonly pace?: Pace;
  /** Continuity is lost: the socket must close with code 1013 and this reason. */
  end(reason: string): void;
}

export type Subscribed = { readonly close: () => void } | { readonly error: RpcError };

/** The chain feed, as a client's socket sees it. */
export interface ChainStreams {
  /**
   * Resolves once the subscription has its position in the chain. All that follows it is pushed,
   * possibly before the promise's reaction runs.
   *
   * `params` is `eth_subscribe`'s whole list, unchecked but for its first item. Never rejects, and
   * after an abort nothing stays behind.
   */
  subscribe(
    kind: FeedKind,
    params: readonly unknown[],
    subscriber: Subscriber,
    signal: AbortSignal,
  ): Promise<Subscribed>;
}
