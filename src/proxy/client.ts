// The proxy's own requests: probes, the feeds' queries and replays. Each makes one pass over the
// nodes through `dispatch`, and ends in a `Result`. The layers' clients add what their API means.

import { retryAfterMs } from '../http/headers.js';
import type { RpcError } from '../jsonrpc/messages.js';
import type { Origin } from '../lib/counters.js';
import type { Node, Pool } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { RequestContext } from './context.js';
import type { LayerDeps } from './deps.js';
import type { FetchError, Result } from './errors.js';
import type { ReadKind } from './hedge.js';
import type { BadResponse, Policy } from './policy.js';
import type { NodeResponse } from './response.js';

export type ClientDeps = Pick<
  LayerDeps,
  'config' | 'clock' | 'counters' | 'log' | 'redact' | 'dispatcher'
> & { readonly pool: Pick<Pool, 'layer' | 'route'> };

export interface FetchOptions {
  readonly origin: Exclude<Origin, 'client'>;
  readonly signal?: AbortSignal | undefined;
  /** Asks this node alone, whatever its health. */
  readonly only?: Node | undefined;
  readonly first?: Node | undefined;
  readonly skip?: readonly Node[] | undefined;
  readonly takesReserve?: boolean | undefined;
  readonly maxBytes?: number | undefined;
  /** For each node. A probe's default is `health_check_timeout_ms`. */
  readonly timeoutMs?: number | undefined;
}

/** What a response holds, or why the next node has to be asked. */
export type Reading<T> =
  | { readonly kind: 'value'; readonly value: T; readonly bad?: BadResponse | null }
  | (BadResponse & { readonly rpc?: RpcError });

export interface Query<T> {
  /** For the log and the attempts' records. */
  readonly method: string;
  readonly request: NodeRequest;
  readonly read: (response: NodeResponse) => Reading<T>;
  /** Makes it a read, which is hedged when it is overdue. */
  readonly readKind?: ReadKind | undefined;
  readonly precondition?: Policy['precondition'];
}

/** Never rejects. */
export async function fetchFromNodes<T>(
  deps: ClientDeps,
  { method, request, read, readKind, precondition }: Query<T>,
  { origin, signal, only, first, skip, takesReserve, maxBytes, timeoutMs }: FetchOptions,
): Promise<Result<T>> {
  const { clock, config, dispatcher, pool, redact } = deps;
  const isProbe = origin === 'probe';
  const context = new RequestContext(deps, pool.layer, origin, isProbe ? Infinity : undefined);
  context.method = method;
  const cancel = (): void => context.finish();
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);

  const found: Result<T>[] = [];
  const rejected: (FetchError['rejections'][number] & { status: number; rpc?: RpcError })[] = [];
  const outcome = await dispatcher.dispatch(context, request, {
    strategy: only ? 'only' : readKind ? 'hedge' : 'failover',
    readKind,
    idempotent: true,
    first: only ?? first,
    skip,
    takesReserve,
    maxBytes,
    attemptTimeoutMs: timeoutMs ?? (isProbe ? config().global.healthCheckTimeoutMs : undefined),
    precondition,
    classify(response) {
      const reading = read(response);
      if (reading.kind === 'value') {
        found.push({ ok: true, value: reading.value, node: response.node });
        return reading.bad ?? { kind: 'final', response };
      }
      const { node, status, headers } = response;
      rejected.push({
        node,
        rateLimited: reading.kind === 'rate_limited',
        status,
        retryAfterMs: retryAfterMs(headers, clock.wall()),
        rpc: reading.rpc,
      });
      return { ...reading, mayBeNodeFault: reading.kind === 'node_error' };
    },
  });
  signal?.removeEventListener('abort', cancel);
  const { attempts, isCancelled } = context;
  context.finish();
  if (found[0] !== undefined && !isCancelled) return found[0];

  // A kept-alive connection that turned out closed is tried again, and only that try tells anything.
  const telling = attempts.filter(
    (one) => one === attempts.findLast(({ node }) => node === one.node),
  );
  const failed = telling.find(({ reason }) => reason !== '');
  const reason = failed?.reason ?? (outcome.ok ? 'no usable answer' : outcome.error.message);
  const candidates = only ? [only] : pool.route.state === 'serving' ? pool.route.nodes : [];
  const lacks = (node: Node): boolean =>
    telling.some((one) => one.node === node && one.outcome === 'missing_data');
  const waits = rejected.flatMap((one) => one.retryAfterMs ?? []);
  const rpc = rejected.find((one) => one.rpc)?.rpc;
  const error: FetchError = {
    message: failed ? `${failed.node.name}: ${reason}` : reason,
    reason,
    permanent:
      telling.length > 0 &&
      telling.every(({ node }) => lacks(node)) &&
      candidates.every((node) => skip?.includes(node) === true || lacks(node)),
    rateLimited: attempts.some((one) => one.outcome === 'rate_limited'),
    isUnreachable:
      telling.length > 0 && telling.every((one) => one.outcome === 'connection_failed'),
    retryAfterMs: waits.length > 0 ? Math.min(...waits) : null,
    status: rejected[0]?.status ?? null,
    rpc: rpc ? { code: rpc.code, message: redact(rpc.message) } : null,
    rejections: rejected.map(({ node, rateLimited, retryAfterMs }) => ({
      node,
      rateLimited,
      retryAfterMs,
    })),
  };
  return { ok: false, error };
}
