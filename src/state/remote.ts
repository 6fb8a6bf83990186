// What a replica says to the store that it shares with others. There is one call: it fetches the
// changes that the replica has not seen, and then makes the replica's own. A plain write is made only
// if its stamp is above the entry's, so one that arrives late or twice does no harm.

import type { SharingStatus, SwapResult } from './store.js';
import type { Change } from './tables.js';

/** One call carries at most this many changes each way, and stops adding at this much JSON. */
export const PAGE = { count: 1000, length: 512 * 1024 };

/** A replica counts as live for this long after its last call. */
export const REPLICA_TTL_MS = 2000;

export interface Write extends Change {
  /** Of an exact table. */
  readonly exact: boolean;
}

export interface Swap extends Write {
  /** The stamp that the entry must have. */
  readonly expected: number;
}

export interface SyncRequest {
  readonly replica: string;
  /** From the last reply; null at first. */
  readonly epoch: string | null;
  readonly position: number;
  /** The last reply had `more`. */
  readonly continues: boolean;
  readonly writes: readonly Write[];
  readonly swaps: readonly Swap[];
  /** For a remote with a store behind it: whether that must be read, or written, before the reply. */
  readonly fresh: boolean;
  readonly durable: boolean;
  /** The replica's last call. */
  readonly leaving: boolean;
}

export interface SyncReply {
  /** It changes when the remote has lost data. */
  readonly epoch: string;
  readonly position: number;
  /** The replica's position is of no use, so the changes begin a listing of all that the remote has. */
  readonly listing: boolean;
  /** After `listing` or `more`, the request's writes and swaps were not looked at. */
  readonly more: boolean;
  readonly changes: readonly Change[];
  /** The highest stamp among the deletions that the remote has forgotten. */
  readonly horizon: number;
  readonly swaps: readonly SwapResult[];
  /** False if `fresh` was asked for and could not be had. */
  readonly fresh: boolean;
  readonly replicas: readonly string[];
}

/** The request was surely not carried out. */
export class NotSentError extends Error {}

export interface Remote {
  readonly kind: SharingStatus['kind'];
  /** Rejects with an error whose message can be shown. It may also never settle. */
  sync(request: SyncRequest): Promise<SyncReply>;
  /** A call has taken too long, and its reply is no longer wanted. */
  abandon(): void;
  close(): void;
}
