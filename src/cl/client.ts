// The proxy's own requests to beacon nodes: probes, the event streams' queries and replays.

import { parseJson } from '../jsonrpc/json.js';
import { withoutBom } from '../jsonrpc/scan.js';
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
import { classifyResponse } from './errors.js';
import { beaconReadKind, routeName } from './routes.js';

const HEADERS = ['accept', 'application/json'];
const MAX_JSON_BYTES = 1024 * 1024;
/** With these a node says that it does not have the thing, or the route. */
const NOT_THERE = new Set([200, 400, 404, 405, 410, 501]);

export interface GetOptions<T> extends FetchOptions {
  /** Null or `Unusable` for JSON that is not what was asked for. */
  readonly read: (json: unknown) => T | Unusable | null;
}

export class ClClient {
  constructor(private readonly deps: ClientDeps) {}

  /** One pass over the nodes, until one has the thing. Never rejects. */
  get<T>(path: string, options: GetOptions<T>): Promise<Result<T>> {
    const query: Query<T> = {
      method: routeName('GET', path),
      request: getRequest(path),
      readKind: beaconReadKind('GET', path),
      read: (response) => readJson(path, response, options.read),
    };
    return fetchFromNodes(this.deps, query, { maxBytes: MAX_JSON_BYTES, ...options });
  }

  /** Gives any HTTP response, whatever its status. Never rejects. */
  send(request: NodeRequest, options: FetchOptions): Promise<Result<NodeResponse>> {
    const query: Query<NodeResponse> = {
      method: routeName(request.method, request.path),
      request,
      // A status that is a failure is counted as one, and is the caller's to read all the same.
      read: (value) => ({ kind: 'value', value, bad: badStatus(value.status) }),
    };
    return fetchFromNodes(this.deps, query, options);
  }
}

export function getRequest(path: string): NodeRequest {
  return { method: 'GET', path, headers: HEADERS, body: null };
}

function readJson<T>(
  path: string,
  response: NodeResponse,
  read: GetOptions<T>['read'],
): Reading<T> {
  const { status, text } = response;
  const json = status === 200 && text ? parseJson(withoutBom(text)) : undefined;
  const value = json === undefined ? null : read(json);
  if (value !== null && !(value instanceof Unusable)) return { kind: 'value', value };

  const reason =
    value instanceof Unusable ? value.reason : describeResponse(response, 'what was asked for');
  const { kind } = classifyResponse(
    { path, publishes: false, repeated: false, headSlot: 0 },
    response,
  );
  if (kind !== 'accept' && kind !== 'final') return { kind, reason };
  if (NOT_THERE.has(status)) return { kind: 'missing_data', reason };
  return { kind: badStatus(status)?.kind ?? 'node_error', reason };
}
