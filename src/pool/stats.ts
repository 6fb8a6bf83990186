// Judges nodes by the service they give. A node is blamed for a request when it failed or was
// overtaken and another node served it, or when the client gave up on it while it was overdue.
// What goes wrong everywhere blames nobody, and neither does data or a method that a node lacks.

import type { AttemptOutcome } from '../lib/counters.js';
import type { AttemptResult } from './pool.js';

const NODE_FAULTS = new Set<AttemptOutcome>([
  'node_error',
  'rate_limited',
  'connection_failed',
  'timeout',
]);

/** `attempts` are all those of the request. */
export function isBlamed(attempt: AttemptResult, attempts: readonly AttemptResult[]): boolean {
  const { node, outcome, overdue, sent } = attempt;
  if (outcome === 'ok') return false;
  const winners = attempts.filter((one) => one.outcome === 'ok');
  if (winners.length === 0) return overdue && attempts.every((one) => one.node === node);
  if (winners.some((one) => one.node === node)) return false;
  // An attempt that was overtaken before it was sent stood in the proxy's own queue.
  return NODE_FAULTS.has(outcome) || (outcome === 'overtaken' && sent);
}

const MIN_BLAMED = 5;
const MIN_SHARE = 0.1;
/** Recent are the last 5 s or the last 50 requests, whichever is more, but nothing older than 5 min. */
const RECENT = { ms: 5000, requests: 50, maxMs: 300_000 };
const BUCKET_MS = 1000;

/** One node's recent requests. */
export class ServiceStats {
  requests = 0;
  blamed = 0;
  private buckets: { readonly at: number; requests: number; blamed: number }[] = [];

  get deservesEjection(): boolean {
    return this.blamed >= MIN_BLAMED && this.blamed >= this.requests * MIN_SHARE;
  }

  add(isBlamed: boolean, now: number): void {
    let bucket = this.buckets.at(-1);
    if (bucket === undefined || now - bucket.at >= BUCKET_MS) {
      this.forgetOld(now);
      this.buckets.push((bucket = { at: now, requests: 0, blamed: 0 }));
    }
    bucket.requests++;
    this.requests++;
    if (!isBlamed) return;
    bucket.blamed++;
    this.blamed++;
  }

  clear(): void {
    this.buckets = [];
    this.requests = this.blamed = 0;
  }

  private forgetOld(now: number): void {
    for (let oldest = this.buckets[0]; oldest !== undefined; oldest = this.buckets[0]) {
      const age = now - oldest.at;
      const isSpare = age >= RECENT.ms && this.requests - oldest.requests >= RECENT.requests;
      if (!isSpare && age < RECENT.maxMs) return;
      this.requests -= oldest.requests;
      this.blamed -= oldest.blamed;
      this.buckets.shift();
    }
  }
}
