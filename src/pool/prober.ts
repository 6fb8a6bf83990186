// What a layer's probe is given, and the schedule on which each node is probed.

import type { Observation } from '../health/state.js';
import type { Clock, Timer } from '../lib/clock.js';
import type { Node } from './pool.js';

export interface ProbeContext {
  /** Aborts when the node is no longer in use. */
  readonly signal: AbortSignal;
  /** The node is new or may have restarted: what is known about it must be asked again. */
  readonly refresh: boolean;
  readonly maxLag: number;
  /** Heights at which to ask for the node's block, to compare its chain with other nodes'. */
  readonly lookups?: readonly number[];
}

/**
 * A layer's way to look at a node. It is called once for each node, so that the function that it
 * returns can remember; that one never runs twice at a time. A failure's detail may quote the node:
 * the pool redacts and shortens it.
 */
export type Probe = (node: Node) => (context: ProbeContext) => Promise<Observation>;

const TRIGGER_GAP_MS = 500;

/** One node's schedule: a probe every interval, sooner when triggered, and never two at a time. */
export class Prober {
  private timer: Timer | null = null;
  private state: 'idle' | 'probing' | 'stopped' = 'idle';
  private triggered = false;
  private lastAt = -Infinity;
  private lastTriggeredAt = -Infinity;

  /** `probe` never rejects. */
  constructor(
    private readonly clock: Clock,
    private readonly intervalMs: () => number,
    private readonly probe: () => Promise<void>,
  ) {}

  /** Probes as soon as the one under way has ended, however recent that is. */
  restart(): void {
    this.lastAt = -Infinity;
    this.plan();
  }

  trigger(): void {
    if (this.triggered) return;
    this.triggered = true;
    this.plan();
  }

  stop(): void {
    this.state = 'stopped';
    this.timer?.cancel();
  }

  /** Call when the interval may have changed. */
  plan(): void {
    if (this.state !== 'idle') return;
    const regular = this.lastAt + this.intervalMs();
    const due = this.triggered ? Math.min(regular, this.lastTriggeredAt + TRIGGER_GAP_MS) : regular;
    this.timer?.cancel();
    this.timer = this.clock.after(Math.max(0, due - this.clock.now()), () => void this.run());
  }

  private async run(): Promise<void> {
    this.state = 'probing';
    this.lastAt = this.clock.now();
    if (this.triggered) this.lastTriggeredAt = this.lastAt;
    this.triggered = false;
    await this.probe();
    if (this.state !== 'probing') return;
    this.state = 'idle';
    this.plan();
  }
}
