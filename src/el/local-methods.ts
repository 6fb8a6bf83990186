import type { Call, RpcError } from '../jsonrpc/envelope.js';

export type LocalReply =
  /** The JSON text of the result. */
  | { readonly result: string | Buffer }
  /** Over HTTP it comes with 200, unless `status` says that the proxy could not serve the call. */
  | { readonly error: RpcError; readonly status?: 502 | 503 | 504 }
  /** Forward a call with this method and params text, and give its reply the client's id. */
  | { readonly forward: { readonly method: string; readonly params: string } };

/** Calls that the proxy answers itself: filters, and on a WebSocket also subscriptions. */
export interface LocalMethods {
  /** On the hot path. */
  handles(method: string): boolean;
  /**
   * Never rejects. `signal` aborts when the client is gone or `proxy_timeout_ms` has passed: the
   * reply is then thrown away, so a cursor must not move and nothing may stay behind.
   */
  answer(call: Call, signal: AbortSignal): Promise<LocalReply>;
}
