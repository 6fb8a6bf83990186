// The proxy's own JSON-RPC calls to execution nodes: probes, the feed's queries and replays.

import type { HeaderList } from '../http/headers.js';
import { field } from '../jsonrpc/json.js';
import type { Call, RpcError } from '../jsonrpc/messages.js';
import { makeCall } from '../jsonrpc/request.js';
import { readReplies } from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import {
  fetchFromNodes,
  type ClientDeps,
  type FetchOptions,
  type Query,
  type Reading,
} from '../proxy/client.js';
import { Unusable, type Result } from '../proxy/errors.js';
import { badStatus } from '../proxy/policy.js';
import { describeResponse, type NodeResponse } from '../proxy/response.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { classifyError } from './errors.js';
import { readKindOf } from './methods.js';

/** geth answers 415 without it, and reth to most parameters after it. */
export const JSON_HEADERS: HeaderList = ['content-type', 'application/json'];

export function jsonRequest(body: Buffer, headers: HeaderList): NodeRequest {
  return { method: 'POST', path: '', headers, body };
}

export interface CallOptions<T> extends FetchOptions {
  /** Gets the JSON text of the result. */
  readonly read: (result: Buffer, node: Node) => T | Unusable;
  /** Makes a node's JSON-RPC error the call's value, unless it is a rate limit. */
  readonly readError?: (error: RpcError) => T;
}

/** Holds a call back while its node is below the high-water mark. */
interface Mark {
  precondition(node: Node, call: Call): Promise<string | null> | null;
}

export class ElClient {
  constructor(
    private readonly deps: ClientDeps,
    private readonly mark?: Mark,
  ) {}

  /** One pass over the nodes: an error or an unusable result sends the call on. Never rejects. */
  call<T>(method: string, params: readonly unknown[], options: CallOptions<T>): Promise<Result<T>> {
    const call = makeCall(method, JSON.stringify(params), '1');
    const mark = options.origin === 'probe' ? undefined : this.mark;
    const query: Query<T> = {
      method,
      request: jsonRequest(call.bytes, JSON_HEADERS),
      // One block's logs are quick to fetch, unlike a client's range.
      readKind: field(params[0], 'blockHash')
        ? { key: 'logs of a block', isCheap: true }
        : readKindOf([method]),
      read: (response) => readResult(response, options),
      precondition: mark && ((node) => mark.precondition(node, call)),
    };
    return fetchFromNodes(this.deps, query, options);
  }
}

function readResult<T>(response: NodeResponse, { read, readError }: CallOptions<T>): Reading<T> {
  const replies = response.text && readReplies(response.text);
  const reply = Array.isArray(replies) ? null : replies;
  const refusal = badStatus(response.status);
  if (reply?.error !== undefined) {
    const rpc = reply.error;
    const error = classifyError('', rpc);
    const isSick = error.kind === 'node_error' && error.complaint?.mayBeNodeFault === true;
    const fault =
      error.kind === 'rate_limited'
        ? error.kind
        : (refusal?.kind ?? (isSick ? 'node_error' : null));
    if (readError && fault === null) return { kind: 'value', value: readError(rpc) };
    const reason =
      response.status === 200 ? `error "${rpc.message}"` : describeResponse(response, '');
    return { kind: fault ?? 'missing_data', reason, rpc };
  }
  if (reply?.result === undefined || response.status !== 200) {
    const reason = describeResponse(response, 'a JSON-RPC reply');
    return { kind: refusal?.kind ?? 'node_error', reason };
  }
  if (reply.id !== '1' && reply.id !== '"1"') {
    return { kind: 'node_error', reason: `the reply has an unknown id: ${reply.id ?? 'nothing'}` };
  }
  const value = read(reply.result, response.node);
  if (value instanceof Unusable) return { kind: 'missing_data', reason: value.reason };
  return { kind: 'value', value };
}
