type Layer = 'el' | 'cl';

export type ErrorKind =
  'no_node' | 'all_failed' | 'deadline' | 'overloaded' | 'too_large' | 'behind';
export type RefusalReason = 'bad_request' | 'unauthorized' | 'forbidden' | 'limit';
export type BreakCause = 'gap_too_wide' | 'gap_unfillable' | 'chain_reset' | 'response_cut';

/** Who wanted a request sent. `replay` hands a node what the proxy kept for it. */
export const ORIGINS = ['client', 'probe', 'feed', 'replay'] as const;
export type Origin = (typeof ORIGINS)[number];

/** How an attempt ended. */
export const ATTEMPT_OUTCOMES = [
  'ok',
  // The node answered with an error of its own, or with something that is no answer.
  'node_error',
  'rate_limited',
  'missing_data',
  // The node was not asked, because it is below the high-water mark.
  'node_behind',
  'connection_failed',
  'timeout',
  // Another node answered first.
  'overtaken',
  // Nobody waits for the answer any more.
  'cancelled',
  // This process ran out of something, or the reply is over one of its limits.
  'local_error',
] as const;
export type AttemptOutcome = (typeof ATTEMPT_OUTCOMES)[number];

export interface CountedAttempt {
  readonly node: { readonly name: string };
  readonly origin: Origin;
  readonly outcome: AttemptOutcome;
  readonly ms: number;
}

/** What the core counts. No argument may come from a client's input: each becomes a label. */
export interface Counters {
  /** An attempt has ended, whatever its origin and outcome. On the hot path. */
  attempt(layer: Layer, attempt: CountedAttempt): void;
  /** The proxy answered a request with an error of its own. */
  error(layer: Layer, kind: ErrorKind): void;
  /** The proxy turned a request away before any attempt. */
  refused(why: RefusalReason): void;
  retry(layer: Layer): void;
  rescue(layer: Layer): void;
  backfilled(layer: Layer, blocks: number): void;
  brokenStream(layer: Layer, cause: BreakCause): void;
  slowClient(layer: Layer): void;

  clientSocket(change: 1 | -1): void;
  subscription(change: 1 | -1): void;
  filter(change: 1 | -1): void;
  eventStream(change: 1 | -1): void;
  /** `upstream` is from a client towards the nodes. On the hot path. */
  socketMessage(direction: 'upstream' | 'downstream'): void;
  /** An attempt to replace the socket to a node, after a loss or a switch. */
  reconnection(status: 'success' | 'failed'): void;
  /** The node whose socket carries our subscriptions now. */
  nodeSocket(name: string | null): void;
}
