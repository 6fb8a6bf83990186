import { decodeBody } from '../http/body.js';
import type { RpcError } from '../jsonrpc/request.js';
import { readReplies } from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import type { LayerDeps } from '../proxy/deps.js';
import { CallJob } from './call.js';
import { jobParts } from './calls/job-parts.js';
import { JSON_HEADERS, makeCall } from './calls/json-request.js';
import type { HighWaterMark } from './consistency.js';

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
  const shared = jobParts(parts, shown, () => Promise.resolve(null));
  return async (method, params, { signal, first, skip } = {}) => {
    const job = new CallJob(shared, makeCall(method, JSON.stringify(params), '1'), JSON_HEADERS);
    const outcome = await parts.forwarder.ask(
      Object.assign(job, { own: true, first, skip }),
      signal,
    );
    if (!outcome.ok) return { kind: 'failed', reason: outcome.error.message };
    const { node, status, headers, body } = outcome.answer;
    const plain = decodeBody(headers, body, parts.config().limits.maxReplySize);
    const reply = plain && readReplies(plain);
    if (reply && !Array.isArray(reply)) {
      if (reply.error) return { kind: 'error', error: reply.error, node };
      if (reply.result && reply.id === '1') return { kind: 'result', result: reply.result, node };
    }
    return { kind: 'failed', reason: `${node.name} answered HTTP ${status} without a reply` };
  };
}
