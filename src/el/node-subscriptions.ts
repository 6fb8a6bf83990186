import type { RpcError } from '../jsonrpc/messages.js';
import type { Node } from '../pool/pool.js';

export interface SubscriptionListener {
  /** A client chose the parameters, so a refusal says nothing about the node's `ws_url`. */
  readonly isRelayed?: boolean;
  /** A node accepted the subscription: at first, and after each reconnection or switch. */
  onOpen(node: Node): void;
  /** The JSON text of a notification's `result`. */
  onResult(result: Buffer, node: Node): void;
  /** A node answered the subscribe call with an error. It is tried again until it is closed. */
  onRefused(error: RpcError, node: Node): void;
  /**
   * With this, a subscription that a node has accepted is never made again. It is called when the
   * socket is gone, and the subscription with it.
   */
  readonly onLost?: ((node: Node) => void) | undefined;
  /** The active node is alive, but has no `ws_url` that works. It is tried again likewise. */
  onUnavailable?(problem: string, node: Node): void;
}

/**
 * The proxy's own subscriptions, kept open on one socket to the active node. The socket exists only
 * while there are some, and whatever a replaced socket still delivers is dropped.
 */
export interface NodeSubscriptions {
  /** `params` is JSON text. Returns what ends the subscription. */
  open(method: string, params: string, listener: SubscriptionListener): () => void;
  /** The socket to this node is open but silent while blocks pass: report it and replace it. */
  reportMute(node: Node): void;
  close(): void;
}
