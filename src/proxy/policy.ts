// A policy says how a request uses the nodes: which ones and in what manner, whether it may be sent
// twice, and what a response means. It holds facts and functions; `dispatch` does the work.

import type { Node } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';
import type { ReadKind } from './hedge.js';
import type { Complaint } from './opinions.js';
import type { NodeResponse } from './response.js';

export interface Policy {
  /**
   * `failover` asks the healthy nodes in turn. `hedge` does too, and asks a second one beside the
   * first when a read of this `readKind` is overdue. `only` asks `first`, whatever its health.
   */
  readonly strategy: 'failover' | 'hedge' | 'only';
  readonly readKind?: ReadKind | undefined;
  /** The request can block a node for many seconds, so it must not be handed to the last free one. */
  readonly blocksNode?: boolean;
  /** A signed message or a duty: it goes before other clients' requests, and always finds room. */
  readonly isUrgent?: boolean;
  /** Safe to send again once it may have reached a node. */
  readonly idempotent: boolean;
  /** Is asked first, even if it is drained. */
  readonly first?: Node | undefined;
  /** Are never asked. */
  readonly skip?: readonly Node[] | undefined;
  /** One of the proxy's own queries goes on to a reserve after a sick answer, as a client's does. */
  readonly takesReserve?: boolean | undefined;
  /** The nodes that may be asked, out of these, in the order of asking. Runs before each attempt. */
  readonly rank?: ((nodes: readonly Node[]) => readonly Node[]) | undefined;
  /** The part of the request that this node takes; undefined if it takes all. */
  partFor?(node: Node): NodeRequest | undefined;
  /** A limit for each attempt. Time in which this process stood still does not count. */
  readonly attemptTimeoutMs?: number | undefined;
  /** A larger response is a failure of the node. */
  readonly maxBytes?: number | undefined;
  /**
   * A response is held back for `classify` up to this size, in place of the usual 1 MiB, while there
   * is room. With Infinity it is never streamed.
   */
  readonly holdBackBytes?: number;
  /** `classify` or the caller reads a large response too, so a compressed one is inflated. */
  readonly readsLargeBodies?: boolean;
  /**
   * Runs before each attempt. Null lets it start at once. A promise holds it back, and resolves to
   * null or to why the node must not get the request. It never rejects.
   */
  precondition?(node: Node): Promise<string | null> | null;
  /** Sees every response that was held back whole. */
  classify?(response: NodeResponse, facts: AttemptFacts): Classification | Promise<Classification>;
}

/** What `classify` may know about the attempt that a response belongs to. */
export interface AttemptFacts {
  /** Another attempt of this request may have reached a node, so this one may be our own repeat. */
  readonly repeated: boolean;
  /** `clock.now()` when the attempt began. */
  readonly startedAt: number;
}

export type Classification =
  /** The body gives no reason to ask another node. The HTTP status still may. */
  | { readonly kind: 'accept' }
  /** This is the answer, whatever its status. With `isSharedError` it confirms another node's error. */
  | {
      readonly kind: 'final';
      readonly response: NodeResponse;
      readonly isSharedError?: boolean;
      /** Why some of it is a failure of the node all the same. */
      readonly failure?: string | undefined;
    }
  | BadResponse;

/** Another node should be asked. `missing_data` is nobody's fault, and uses up no retry. */
export interface BadResponse {
  readonly kind: 'node_error' | 'rate_limited' | 'missing_data';
  readonly reason: string;
  /** What the node said, if a second node that says the same would make it the answer. */
  readonly complaint?: Complaint | undefined;
  /** A sick node would say this. A `complaint` or a `remainder` tells that for itself. */
  readonly mayBeNodeFault?: boolean;
  /** The response passes for a success and is none, so the client must never get it. */
  readonly isMisleading?: boolean;
  /** Overrules what `isFailure` would conclude from the other fields. */
  readonly isFailure?: boolean;
  /** Part of the response is good: go on with a smaller request, and fall back on `partial`. */
  readonly remainder?: {
    readonly request: NodeRequest;
    readonly policy: Policy;
    readonly partial: NodeResponse;
    /** The node has served the part that it was sent, and may be asked for more. */
    readonly isNextPart?: boolean;
    /** Some call that is left got an error that a sick node would give. */
    readonly mayBeNodeFault?: boolean;
  };
}

/**
 * Whether a client that gets this response has been failed. Missing data is an answer, and so is an
 * error that does not sound like sickness, since it may well be the request's.
 */
export function isFailure(bad: BadResponse, status = 200): boolean {
  if (bad.isFailure !== undefined) return bad.isFailure;
  if (bad.isMisleading === true) return true;
  if (bad.kind === 'missing_data') return false;
  return status >= 500 || (bad.complaint?.mayBeNodeFault ?? true);
}

export const ACCEPT: Classification = { kind: 'accept' };

/** The node or its gateway turned the request away without running it. */
const TURNED_AWAY = new Set([401, 402, 403, 429]);

/** Why a status sends an idempotent request to the next node; null if it does not. */
export function badStatus(status: number): BadResponse | null {
  if (status < 400) return null;
  const reason = `HTTP ${status}`;
  if (TURNED_AWAY.has(status)) return { kind: 'rate_limited', reason };
  // "Not implemented": another node may have the route, and this one is none the worse.
  if (status === 501) return { kind: 'missing_data', reason };
  return status >= 500 || status === 408 ? { kind: 'node_error', reason } : null;
}
