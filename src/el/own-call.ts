import { makeCall, type RpcError } from '../jsonrpc/request.js';
import { readReplies } from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import { CallPolicy } from './call.js';
import { ElClient, JSON_HEADERS, jsonRequest } from './client.js';
import { HighWaterMark } from './consistency.js';

export interface OwnCallOptions {
  readonly signal?: AbortSignal | undefined;
  readonly first?: Node | undefined;
  readonly skip?: readonly Node[] | undefined;
}

export type OwnResult =
  /** `result` is JSON text. */
  | { readonly kind: 'result'; readonly result: Buffer; readonly node: Node }
  | { readonly kind: 'error'; readonly error: RpcError; readonly node: Node }
  | { readonly kind: 'failed'; readonly reason: string };

/** A call of the proxy's own, through the attempt loop like any other. Never rejects. */
export type OwnCall = (
  method: string,
  params: readonly unknown[],
  options?: OwnCallOptions,
) => Promise<OwnResult>;

export function createOwnCall(parts: LayerDeps, shown: HighWaterMark): OwnCall {
  return async (method, params, { signal, first, skip } = {}) => {
    const context = new RequestContext(parts, 'el', 'feed');
    const cancel = (): void => context.finish();
    if (signal?.aborted) cancel();
    signal?.addEventListener('abort', cancel);
    const call = makeCall(method, JSON.stringify(params), '1');
    const deps = { clock: parts.clock, client: new ElClient(parts, shown), mark: shown };
    const policy = Object.assign(new CallPolicy(deps, context, call), { first, skip });
    const outcome = await parts.dispatcher.dispatch(
      context,
      jsonRequest(call.bytes, JSON_HEADERS),
      policy,
    );
    signal?.removeEventListener('abort', cancel);
    if (!outcome.ok) return { kind: 'failed', reason: outcome.error.message };
    const { node, status, text } = outcome.response;
    const reply = text && readReplies(text);
    if (reply && !Array.isArray(reply)) {
      if (reply.error) return { kind: 'error', error: reply.error, node };
      if (reply.result && reply.id === '1') return { kind: 'result', result: reply.result, node };
    }
    return { kind: 'failed', reason: `${node.name} answered HTTP ${status} without a reply` };
  };
}
