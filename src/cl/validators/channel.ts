import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { ClClient } from '../client.js';
import { classifyResponse } from '../errors.js';

const MAX_QUEUED_COPIES = 64;
const MAX_QUEUED_BYTES = 4 * 1024 * 1024;
const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 30_000;
/** Replays that reach the relays slow down to about one an epoch while connections keep dropping. */
const LONGEST_RELAY_PAUSE_MS = 384_000;
const BUSY = new Set([401, 402, 403, 408, 429, 503]);

export interface ChannelSource {
  /** Requests that give a node all that is kept now. */
  replay(): Iterable<NodeRequest>;
  /** A 5xx may come from a relay behind the node, which a repeat would reach once more. */
  readonly reachesRelays: boolean;
  /** False stops what is under way, and leaves the node stale. */
  isWelcome(): boolean;
  /** The node may have restarted. */
  onConnectionLost(): void;
  readonly signal: AbortSignal;
}

/**
 * Carries one kind of validator state to one node, a request at a time, so that an older entry
 * never lands on top of a newer one.
 */
export class StateChannel {
  /** The node may lack something that only a replay brings. */
  isStale = true;
  /** Pending while requests are on their way. */
  sending: Promise<void> | null = null;
  private copies: NodeRequest[] = [];
  private failures = 0;
  private failedAt = 0;
  private replays = 0;
  private replayedAt = -Infinity;

  constructor(
    private readonly parts: LayerDeps,
    private readonly node: Node,
    private readonly source: ChannelSource,
  ) {}

  /** After a failure, the next try waits: the longer, the more often it failed. */
  get isResting(): boolean {
    const now = this.parts.clock.now();
    if (now - this.failedAt < pause(this.failures, LONGEST_PAUSE_MS)) return true;
    const { reachesRelays } = this.source;
    return reachesRelays && now - this.replayedAt < pause(this.replays, LONGEST_RELAY_PAUSE_MS);
  }

  /** Queues a client's request as it came. It must be in the store already. */
  copy(request: NodeRequest): void {
    const bytes = this.copies.reduce((sum, { body }) => sum + (body?.length ?? 0), 0);
    if (this.copies.length < MAX_QUEUED_COPIES && bytes < MAX_QUEUED_BYTES) {
      if (!this.isStale) this.copies.push(request);
    } else {
      this.markStale();
    }
  }

  markStale(): void {
    this.isStale = true;
    this.copies = [];
  }

  /** Sends what the node lacks. Null when that is nothing. */
  flush(): Promise<void> | null {
    if (!this.sending && this.hasWork) {
      this.sending = this.sendAll();
    }
    return this.sending;
  }

  private get hasWork(): boolean {
    return (this.isStale || this.copies.length > 0) && this.source.isWelcome();
  }

  private async sendAll(): Promise<void> {
    let problem: string | null;
    do problem = await this.sendEach(this.takeNext());
    while (problem === null && this.hasWork && !(this.isStale && this.isResting));
    this.sending = null;
    if (problem === null) this.failures = 0;
    else this.fail(problem);
  }

  private takeNext(): Iterable<NodeRequest> {
    if (!this.isStale) return this.copies.splice(0, 1);
    const now = this.parts.clock.now();
    this.replays = now - this.replayedAt > 2 * LONGEST_RELAY_PAUSE_MS ? 1 : this.replays + 1;
    this.replayedAt = now;
    this.isStale = false;
    return this.source.replay();
  }

  /** Resolves to why it has to be done again, or to null. */
  private async sendEach(requests: Iterable<NodeRequest>): Promise<string | null> {
    const { log } = this.parts;
    const { node, source } = this;
    let problem: string | null = null;
    for (const request of requests) {
      if (!source.isWelcome()) {
        this.markStale();
        break;
      }
      const options = {
        origin: 'replay',
        only: node,
        maxBytes: MAX_REPLY_BYTES,
        signal: source.signal,
      } as const;
      const sent = await new ClClient(this.parts).send(request, options);
      if (!sent.ok) return sent.error.reason;
      const { path } = request;
      const { status } = sent.value;
      const question = { path, publishes: true, repeated: true, headSlot: 0 };
      const verdict = classifyResponse(question, sent.value);
      if (verdict.kind === 'rate_limited') return verdict.reason;
      if (status < 300 || verdict.kind === 'final') continue;
      if (BUSY.has(status)) return `HTTP ${status}`;
      if (status >= 500 && !source.reachesRelays) problem = `HTTP ${status}`;
      else log.warn({ node: node.name, status }, `${node.name} rejects what was kept of ${path}`);
    }
    return problem;
  }

  private fail(problem: string): void {
    const { clock, log } = this.parts;
    this.markStale();
    this.failedAt = clock.now();
    if (this.failures++ > 0 || this.source.signal.aborted) return;
    const { name } = this.node;
    log.warn({ node: name }, `validator state did not reach ${name} (${problem}); will try again`);
  }
}

function pause(times: number, longestMs: number): number {
  return times === 0 ? 0 : Math.min(FIRST_PAUSE_MS * 2 ** (times - 1), longestMs);
}
