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

/** How much of the chain a client has been given. */
export interface Place {
  /** It has the blocks above `floor`, up to and including this one. */
  readonly position: { readonly number: number; readonly hash: string };
  /** The height at which it began, or that of a reorg's ancestor if that is lower. */
  readonly floor: number;
}

/** What a subscription wants of each block. */
export interface BodyRequest {
  readonly kind: 'receipts' | 'transactions';
  /** Only the receipts of these transactions, in lower case. Empty for all. */
  readonly hashes: readonly string[];
}

/** A subscription on the feed, as plain data. */
export interface SavedCursor {
  readonly kind: 'feed';
  /** In the form that `eth_getLogs` takes. Null asks for blocks, not logs. */
  readonly criteria: object | null;
  readonly body: BodyRequest | null;
  readonly place: Place;
}

/** Where a subscription's results come from, as plain data. */
export type SavedSource =
  SavedCursor | { readonly kind: 'node'; readonly method: string; readonly params: string };

/** A block that clients were given, as plain data. */
export interface BlockRecord {
  readonly number: number;
  readonly hash: string;
  readonly parentHash: string | null;
  /** Logs that they got, each as its place in the block and its JSON text. Null if those are lost. */
  readonly logs: readonly (readonly [place: number, text: string])[] | null;
}

export interface Source {
  readonly close: () => void;
  /** Null if another process could not go on with it. */
  readonly save: () => SavedSource | null;
}

export type Subscribed = Source | { readonly error: RpcError };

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
  /** Goes on with another process's subscription. */
  adopt(cursor: SavedCursor, subscriber: Subscriber): Subscribed;
  /** Each call of the result gives the records that a successor lacks, or null if the feed is at rest. */
  bequeath(): () => BlockRecord[] | null;
  /** Takes a predecessor's records, and runs until the abort. Resolves with whether it has a head. */
  inherit(records: readonly BlockRecord[], until: AbortSignal): Promise<boolean>;
}
