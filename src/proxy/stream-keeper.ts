// Holds one long-lived stream open on a node: the WebSocket to an execution node, or a beacon
// node's event stream. The owner says which node to use and how to open a stream on it. The keeper
// reconnects with a back-off when the stream ends, and replaces one that stays silent when it
// should have spoken.
//
// A stream that closes does not show that the node has restarted, because gateways close idle ones.
// The keeper only asks for a probe, and leaves the conclusion to the pool.

import { Backoff, boundedRetryAfter, type BackoffOptions } from '../lib/backoff.js';
import type { Timer } from '../lib/clock.js';
import type { Node } from '../pool/pool.js';
import type { LayerDeps } from './deps.js';

export interface Stream {
  /** The stream reports nothing after this. */
  close(): void;
}

export interface StreamEnd {
  /** The connection broke or the node hung up, so the node may be down. */
  readonly isLoss: boolean;
  /** What the node asked for in Retry-After. */
  readonly retryAfterMs?: number | null;
}

export interface KeeperOptions<S extends Stream> {
  readonly backoff: BackoffOptions;
  /** The node for the next try, after this many failures in a row. Null waits for a restart. */
  node(failures: number): Node | null;
  /** Null if the node offers no such stream. The owner reports its end with `ended`, later. */
  open(node: Node): S | null;
}

export interface Held<S> {
  readonly node: Node;
  readonly stream: S;
  readonly startedAt: number;
  heardAt: number;
}

/** A stream that lasted longer than this ends the streak of failures before it. */
const STABLE_MS = 5000;

export class StreamKeeper<S extends Stream> {
  /** The stream that is open or being opened. */
  held: Held<S> | null = null;
  /** When the current streak of failures began. */
  failingSince: number | null = null;
  private readonly backoff: Backoff;
  /** When each node that sent Retry-After may be tried again. */
  private readonly retryAt = new Map<Node, number>();
  /** The pause before the next try, or the time that is left to a silent stream. */
  private timer: Timer | null = null;

  constructor(
    private readonly deps: Pick<LayerDeps, 'clock' | 'pool'>,
    private readonly options: KeeperOptions<S>,
  ) {
    this.backoff = new Backoff(options.backoff);
  }

  get failures(): number {
    return this.backoff.failures;
  }

  /** Drops the stream, forgets past failures, and connects: at once, or after `delayMs`. */
  restart(delayMs = 0): void {
    this.stop();
    if (delayMs > 0) this.connectAfter(delayMs);
    else this.connect();
  }

  stop(): void {
    this.disconnect();
    this.endStreak();
    this.retryAt.clear();
  }

  /** The stream has ended or is of no use. Another is opened after the back-off. */
  ended({ isLoss, retryAfterMs = null }: StreamEnd): void {
    if (!this.held) return;
    const { node, startedAt } = this.held;
    const now = this.deps.clock.now();
    this.disconnect();
    if (now - startedAt > STABLE_MS) this.endStreak();
    if (isLoss && this.failingSince === null) this.deps.pool.probeSoon(node);
    this.failingSince ??= now;
    // Retry-After binds only the node that sent it: the next try may go to another.
    if (retryAfterMs) this.retryAt.set(node, now + boundedRetryAfter(retryAfterMs));
    this.connectAfter(this.backoff.next());
  }

  /** The stream has sent something, so it is not silent. */
  heard(): void {
    if (!this.held) return;
    this.held.heardAt = this.deps.clock.now();
    this.cancelTimer();
  }

  /** The stream has shown that it works. The pause still grows until one has lasted. */
  works(): void {
    this.failingSince = null;
  }

  /** Replaces the stream unless it is heard within `ms`. */
  expectWithin(ms: number): void {
    if (this.held && !this.timer) this.connectAfter(ms);
  }

  /** Withdraws `expectWithin`, for a stream that is silent because it is not being read. */
  expectNothing(): void {
    if (this.held) this.cancelTimer();
  }

  /** What is left of the node's Retry-After. */
  waitMs(node: Node): number {
    return Math.max(0, (this.retryAt.get(node) ?? 0) - this.deps.clock.now());
  }

  private connect(): void {
    this.disconnect();
    const node = this.options.node(this.backoff.failures);
    if (!node) return;
    const waitMs = this.waitMs(node);
    if (waitMs > 0) return this.connectAfter(waitMs);
    this.retryAt.delete(node);
    const stream = this.options.open(node);
    const now = this.deps.clock.now();
    if (stream) this.held = { node, stream, startedAt: now, heardAt: now };
  }

  private connectAfter(ms: number): void {
    this.timer = this.deps.clock.after(ms, () => this.connect());
  }

  private disconnect(): void {
    this.cancelTimer();
    this.held?.stream.close();
    this.held = null;
  }

  private endStreak(): void {
    this.backoff.reset();
    this.failingSince = null;
  }

  private cancelTimer(): void {
    this.timer?.cancel();
    this.timer = null;
  }
}
