import type { Observation } from '../health/state.js';
import type { Clock, Timer } from '../lib/clock.js';
import type { Fetched } from '../upstream/fetch-whole.js';
import type { NodeRequest } from '../upstream/upstream.js';
import type { Read } from './read-json.js';

export interface ProbeContext {
  /** One call to the node, on the probe lane and within the probe timeout. */
  readonly fetch: (request: NodeRequest, maxBytes: number) => Promise<Fetched>;
  /** The node is new or may have restarted: what is known about it must be asked again. */
  readonly refresh: boolean;
  readonly maxLag: number;
}

/**
 * A layer's way to look at a node. It is called once for each node, so that the function that it
 * returns can remember; that one never runs twice at a time. A failure's detail may quote the node:
 * the pool redacts and shortens it.
 */
export type Probe = () => (context: ProbeContext) => Promise<Observation>;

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

  private plan(): void {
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

const QUICK_TRIES = 3;
const SLOW_EVERY = 10;

/**
 * Something that a probe asks until the node has told it. A node that cannot tell is asked only at
 * every tenth probe, because each call may be metered.
 */
export class CachedProbeValue<T> {
  /** The latest that the node told, also while it is being asked again. */
  value: T | null = null;
  private wanted = true;
  private tries = 0;
  private probesToSkip = 0;

  invalidate(): void {
    this.wanted = true;
    this.tries = 0;
    this.probesToSkip = 0;
  }

  /** Call once in each probe. `interpret` gives null for an answer that makes no sense. */
  async learn(ask: () => Promise<Read>, interpret: (value: unknown) => T | null): Promise<void> {
    if (!this.wanted || this.probesToSkip-- > 0) return;
    const read = await ask();
    const value = read.ok ? interpret(read.value) : null;
    if (value !== null) {
      this.value = value;
      this.wanted = false;
    } else if (read.ok || !read.passing || ++this.tries >= QUICK_TRIES) {
      this.probesToSkip = SLOW_EVERY - 1;
    }
  }
}
