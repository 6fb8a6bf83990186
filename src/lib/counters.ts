type Layer = 'el' | 'cl';

export type ErrorKind =
  'no_node' | 'all_failed' | 'deadline' | 'overloaded' | 'too_large' | 'behind';
export type RefusalReason = 'bad_request' | 'unauthorized' | 'forbidden' | 'limit';
export type BreakCause = 'gap_too_wide' | 'gap_unfillable' | 'chain_reset' | 'response_cut';

/** What the core counts. No argument may come from a client's input: each becomes a label. */
export interface Counters {
  /** One attempt of a client's request ended on a node. On the hot path. */
  attempt(layer: Layer, node: { readonly name: string; readonly tier: string }, ms: number): void;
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
