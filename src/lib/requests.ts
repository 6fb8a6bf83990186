// A client's request as it is reported when it ends: to the request log, the metrics and the status.
// They all read the one `result` that `RequestContext` has decided, so they cannot disagree.

import type { AttemptOutcome, CountedAttempt } from './counters.js';
import { readable } from './log.js';

/** What the client experienced. A request has the first of these that fits it. */
export const REQUEST_RESULTS = [
  // The proxy turned it away for the client's own fault: no token, a denied method, its quota.
  'refused',
  // The proxy's own error, a node's failure that no other made good, or a hang-up when overdue.
  'failed',
  // The client hung up before the answer was overdue.
  'abandoned',
  'slow',
  // A node failed it or was too late with it, and another answered.
  'rescued',
  // Any answer, a revert or a 404 included.
  'ok',
] as const;
export type RequestResult = (typeof REQUEST_RESULTS)[number];

export interface FinishedRequest {
  readonly layer: 'el' | 'cl';
  readonly transport: 'http' | 'ws' | null;
  readonly client: { readonly name: string | null; readonly address: string | null } | null;
  /** As the client wrote it. Empty if the request was turned away unread. */
  readonly method: string;
  /** The methods of a batch. */
  readonly methods: readonly string[] | undefined;
  readonly result: RequestResult;
  /** Null if the client got nothing. On a WebSocket, 200 or the status of the proxy's own error. */
  readonly status: number | null;
  /** The proxy's own error. */
  readonly error: { readonly message: string } | null;
  /** Any other failure that the client got. It may hold secrets: show it through `explain`. */
  readonly failure: string | null;
  /** A node that was tried although it was not healthy yet. */
  readonly reserve: string | null;
  /** On the monotonic clock. */
  readonly endedAt: number;
  /** Until the response began, or the client left. */
  readonly ms: number;
  /** The part of `ms` spent waiting for a free connection to a node. */
  readonly queueMs: number;
  readonly attempts: readonly CountedAttempt[];
}

/** Both methods are on the hot path, and must not keep the request. */
export interface RequestObserver {
  inFlight(layer: FinishedRequest['layer'], change: 1 | -1): void;
  finished(request: FinishedRequest): void;
}

/** A named client's name, and any other's address. */
export function clientOf({ client }: FinishedRequest): string {
  return client?.name ?? client?.address ?? 'unknown';
}

const NODE_FAULTS = new Set<AttemptOutcome>(['node_error', 'rate_limited', 'connection_failed']);

/** Whether the node let the attempt down. One that was never sent stood in the proxy's own queue. */
export function isLetDown({ outcome, sent, overdue }: CountedAttempt): boolean {
  if (NODE_FAULTS.has(outcome)) return true;
  return sent && (overdue || outcome === 'timeout' || outcome === 'overtaken');
}

/** Why a request failed, was refused or was slow, in a sentence. */
export function explain(request: FinishedRequest, redact: (text: string) => string): string {
  const { error, failure, status, ms, queueMs, attempts } = request;
  const nodes = [...new Set(attempts.map(({ node }) => node.name))].join(' and ');
  const wait =
    queueMs > ms / 2
      ? `${seconds(queueMs)} in the proxy's queue for ${nodes}`
      : `${seconds(ms)}${nodes && ` for ${nodes}`}`;
  if (status === null) return `the client hung up after waiting ${wait}`;
  const said = error?.message ?? (failure === null ? undefined : readable(failure, redact));
  if (said === undefined) return `waited ${wait}`;
  // The error that the client got is often the second node's, and the first is the one to look at.
  const isNamed = ({ node }: CountedAttempt): boolean => said.includes(`${node.name}:`);
  if (attempts.length > 0 && !attempts.some(isNamed)) {
    return withoutParameters(`waited ${wait}: ${said}`);
  }
  const others = attempts
    .filter((attempt) => isLetDown(attempt) && !isNamed(attempt))
    .map(({ node, reason, ms }) => `${node.name}: ${reason || `no answer after ${seconds(ms)}`}`);
  return withoutParameters([...others, said].join('; '));
}

/** A node's error may quote the request's JSON, or an address, a hash or call data from it. */
export function withoutParameters(text: string): string {
  return text.replace(/[[{]\s*\\?".*/, '…').replace(/0x[\da-f]{8,}|\b[\da-f]{40,}/gi, '0x…');
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}
