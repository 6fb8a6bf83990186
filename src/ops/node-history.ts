import type { NodeView } from '../health/snapshot.js';

export const windowMs = 3_600_000;
export const lagStepMs = 5000;
const lagSteps = windowMs / lagStepMs;
/** A change every ten seconds. A node that flaps faster has a shorter timeline. */
const maxSpans = 360;
const maxReasonLength = 200;

export type NodeState = 'active' | 'last_resort' | 'standby' | 'drained' | 'unhealthy';

/** A state that lasts until the next span starts. */
export interface Span {
  readonly from: number;
  readonly state: NodeState;
  /** The reason when the span began. */
  readonly reason: string;
}

/** One node's last hour. Times are on the monotonic clock, so that a clock step tears nothing. */
export class NodeHistory {
  readonly spans: Span[] = [];
  /** The highest lag of each step, oldest first; null until the node has reported a head. */
  readonly lags: (number | null)[] = [];
  private step: number | null = null;
  private lag: number | null = null;

  record(node: NodeView, now: number): void {
    this.advance(now);
    this.lag = node.head === null ? null : node.lag;
    const last = this.lags.length - 1;
    if (this.lag !== null) this.lags[last] = Math.max(this.lags[last] ?? 0, this.lag);

    const state = stateOf(node);
    if (state === this.spans.at(-1)?.state) return;
    this.spans.push({ from: now, state, reason: node.reason.slice(0, maxReasonLength) });
    if (this.spans.length > maxSpans) this.spans.shift();
  }

  /** Carries the last values up to `now`, and forgets what has left the window. */
  advance(now: number): void {
    const step = Math.floor(now / lagStepMs);
    const missing = Math.min(lagSteps, this.step === null ? 1 : step - this.step);
    this.step = step;
    for (let i = 0; i < missing; i++) this.lags.push(this.lag);
    while (this.lags.length > lagSteps) this.lags.shift();
    while ((this.spans[1]?.from ?? Infinity) <= now - windowMs) this.spans.shift();
  }
}

function stateOf(node: NodeView): NodeState {
  if (node.active) return node.healthy ? 'active' : 'last_resort';
  if (node.drained) return 'drained';
  return node.healthy ? 'standby' : 'unhealthy';
}
