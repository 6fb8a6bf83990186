// Delivers one kind of validator state to one node. It sends one request at a time, so that an
// older item never lands on top of a newer one. While the node is up to date, it gets copies of
// clients' requests. After a failure it is stale, and gets a whole replay once the back-off is
// over.

import { retryAfterMs } from '../../http/headers.js';
import { Backoff } from '../../lib/backoff.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Result } from '../../proxy/errors.js';
import type { NodeResponse } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { ClClient } from '../client.js';
import { classifyResponse } from '../errors.js';
import { retryInJson } from './registrations.js';

const MAX_QUEUED_COPIES = 64;
const MAX_QUEUED_BYTES = 4 * 1024 * 1024;
const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const RETRY = { firstMs: 250, maxMs: 30_000 };
/** Replays that reach the relays slow down to about one an epoch while connections keep dropping. */
const RELAY_REPLAYS = { firstMs: 250, maxMs: 384_000 };
const BUSY = new Set([401, 402, 403, 408, 429, 503]);

/** Why a delivery has to be tried again. */
interface Problem {
  readonly reason: string;
  readonly retryAfterMs: number | null;
}

export interface ChannelOwner {
  /** Requests that give a node all that is kept now. */
  replay(): Iterable<NodeRequest>;
  /** A 5xx may come from a relay behind the node, which a repeat would reach once more. */
  readonly reachesRelays: boolean;
  /** False stops what is under way, and leaves the node stale. */
  maySend(): boolean;
  readonly signal: AbortSignal;
}

export class StateChannel {
  /** The node may lack something that only a replay brings. */
  isStale = true;
  /** Pending while requests are on their way. */
  sending: Promise<void> | null = null;
  private readonly client: ClClient;
  private copies: NodeRequest[] = [];
  private readonly retries = new Backoff(RETRY);
  private readonly replays = new Backoff(RELAY_REPLAYS);
  private retryAt = -Infinity;
  private nextReplayAt = -Infinity;
  private replayedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly node: Node,
    private readonly owner: ChannelOwner,
  ) {
    this.client = new ClClient(deps);
  }

  get isBackingOff(): boolean {
    const now = this.deps.clock.now();
    return now < this.retryAt || (this.owner.reachesRelays && now < this.nextReplayAt);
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
    return (this.isStale || this.copies.length > 0) && this.owner.maySend();
  }

  private async sendAll(): Promise<void> {
    let problem: Problem | null;
    do problem = await this.sendEach(this.takeNext());
    while (problem === null && this.hasWork && !(this.isStale && this.isBackingOff));
    this.sending = null;
    if (problem !== null) return this.fail(problem);
    this.retries.reset();
    this.retryAt = -Infinity;
  }

  private takeNext(): Iterable<NodeRequest> {
    if (!this.isStale) return this.copies.splice(0, 1);
    const now = this.deps.clock.now();
    if (now - this.replayedAt > 2 * RELAY_REPLAYS.maxMs) this.replays.reset();
    this.nextReplayAt = now + this.replays.next();
    this.replayedAt = now;
    this.isStale = false;
    return this.owner.replay();
  }

  /** Resolves to why it has to be done again, or to null. */
  private async sendEach(requests: Iterable<NodeRequest>): Promise<Problem | null> {
    const { clock, log } = this.deps;
    const { node, owner } = this;
    let problem: Problem | null = null;
    for (const request of requests) {
      if (!owner.maySend()) {
        this.markStale();
        break;
      }
      const sent = await this.send(request);
      if (!sent.ok) return sent.error;
      const { path } = request;
      const { status, headers } = sent.value;
      const facts = { path, publishes: true, repeated: true, headSlot: 0 };
      const classified = classifyResponse(facts, sent.value);
      const wait = retryAfterMs(headers, clock.wall());
      if (classified.kind === 'rate_limited')
        return { reason: classified.reason, retryAfterMs: wait };
      if (status < 300 || classified.kind === 'final') continue;
      const failure = { reason: `HTTP ${status}`, retryAfterMs: wait };
      if (BUSY.has(status)) return failure;
      if (status >= 500 && !owner.reachesRelays) problem = failure;
      else log.warn({ node: node.name, status }, `${node.name} rejects what was kept of ${path}`);
    }
    return problem;
  }

  private async send(request: NodeRequest): Promise<Result<NodeResponse>> {
    const sent = await this.client.send(request, {
      origin: 'replay',
      only: this.node,
      maxBytes: MAX_REPLY_BYTES,
      signal: this.owner.signal,
    });
    const inJson = sent.ok && retryInJson(request, sent.value);
    return inJson ? this.send(inJson) : sent;
  }

  private fail(problem: Problem): void {
    const { clock, log } = this.deps;
    this.markStale();
    this.retryAt = clock.now() + this.retries.next(problem.retryAfterMs);
    if (this.retries.failures > 1 || this.owner.signal.aborted) return;
    const { name } = this.node;
    log.warn(
      { node: name },
      `validator state did not reach ${name} (${problem.reason}); will try again`,
    );
  }
}
