import type { Node, Pool } from '../pool/pool.js';

const PROBE_AFTER_MS = 500;
const FROZEN_AFTER_MS = 1500;

interface Silence {
  /** The node's `heard` count, which has not moved since. */
  readonly heard: number;
  ms: number;
}

/**
 * Tells a frozen node from a slow call. Silence is counted in ticks, not read from the clock, so
 * time that this process itself stood still is not held against a node.
 */
export class SilenceWatch {
  private readonly silences = new WeakMap<Node, Silence>();
  private lastAwaited: ReadonlySet<Node> = new Set();

  constructor(private readonly pool: Pick<Pool, 'probeSoon'>) {}

  /** `awaited` are the nodes that requests wait on now. */
  tick(awaited: ReadonlySet<Node>, elapsedMs: number): void {
    for (const node of awaited) {
      const silence = this.silences.get(node);
      if (silence?.heard !== node.upstream.heard) {
        this.silences.set(node, { heard: node.upstream.heard, ms: 0 });
        continue;
      }
      // Idle time proves nothing: the count starts over, unless the node seems frozen already.
      if (this.lastAwaited.has(node)) silence.ms += elapsedMs;
      else if (silence.ms < FROZEN_AFTER_MS) silence.ms = 0;
      if (silence.ms > 0 && silence.ms % PROBE_AFTER_MS < elapsedMs) this.pool.probeSoon(node);
    }
    this.lastAwaited = awaited;
  }

  /** How long requests have waited on the node while it sent nothing at all. */
  silentMs(node: Node): number {
    const silence = this.silences.get(node);
    return silence?.heard === node.upstream.heard ? silence.ms : 0;
  }

  /** A node seems frozen until it sends anything. */
  seemsFrozen(node: Node): boolean {
    return this.silentMs(node) >= FROZEN_AFTER_MS;
  }
}
