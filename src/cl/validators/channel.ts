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

/** One arrival of the store, as the requests that pass it on. */
export interface Copy {
  readonly requests: Iterable<NodeRequest>;
  readonly serial: number;
  /** What it holds in memory while it waits. */
  readonly bytes: number;
}

/** Whether to `send` a replay, or another replica has `done` it, or is at it until `later`. */
export type Turn = 'send' | 'done' | 'later';

/** Keeps track of what the node has been given. */
export interface Ledger {
  /** Asked before each replay. Never rejects. */
  claim?(): Promise<Turn>;
  /** The node's last word on a request. */
  onAnswer?(request: NodeRequest, response: NodeResponse): void;
  /** The node has been sent all of a replay or a copy. */
  onDelivered(what: 'replay' | 'copy'): void;
  /** The node has missed something: it was not sent, or failed for this reason. */
  onMissed(reason: string | null): void;
}

export interface ChannelOwner {
  /** Gives a node all that is kept now. */
  replay(): Copy;
  /** A 5xx may come from a relay behind the node, which a repeat would reach once more. */
  readonly reachesRelays: boolean;
  /** False stops what is under way, and leaves the node stale. */
  maySend(): boolean;
  readonly ledger: Ledger | null;
  readonly signal: AbortSignal;
}

export class StateChannel {
  /** The node may lack something that only a replay brings. */
  isStale = true;
  /** The node has been sent every arrival up to this one. Null while that is not known of any. */
  deliveredSerial: number | null = null;
  /** Pending while requests are on their way. */
  sending: Promise<void> | null = null;
  private readonly client: ClClient;
  private copies: Copy[] = [];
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

  /** Queues an arrival. It must be in the store already. */
  copy(copy: Copy): void {
    const bytes = this.copies.reduce((sum, queued) => sum + queued.bytes, 0);
    const hasRoom = this.copies.length < MAX_QUEUED_COPIES && bytes < MAX_QUEUED_BYTES;
    if (hasRoom && !this.isStale) this.copies.push(copy);
    else this.miss();
  }

  /** The node has all arrivals up to this one by other means. */
  markCurrent(serial: number): void {
    this.isStale = false;
    this.deliveredSerial = serial;
  }

  /** Nothing is known of what the node has. */
  markStale(): void {
    if (this.copies.length > 0) return this.miss();
    this.isStale = true;
    this.deliveredSerial = null;
  }

  /** The node does not get an arrival. */
  miss(reason: string | null = null): void {
    this.copies = [];
    this.markStale();
    this.owner.ledger?.onMissed(reason);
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
    const { ledger } = this.owner;
    let problem: Problem | null = null;
    do {
      const turn = this.isStale && ledger?.claim ? await ledger.claim() : 'send';
      if (turn === 'later') break;
      if (turn === 'done') this.isStale = false;
      else problem = await this.sendNext();
    } while (problem === null && this.hasWork && !(this.isStale && this.isBackingOff));
    this.sending = null;
    if (problem !== null) return this.fail(problem);
    this.retries.reset();
    this.retryAt = -Infinity;
  }

  private async sendNext(): Promise<Problem | null> {
    const what = this.isStale ? 'replay' : 'copy';
    const copy = this.isStale ? this.beginReplay() : this.copies.shift();
    const problem = await this.sendEach(copy?.requests ?? []);
    if (!copy || problem !== null || this.isStale) return problem;
    this.deliveredSerial = copy.serial;
    this.owner.ledger?.onDelivered(what);
    return null;
  }

  private beginReplay(): Copy {
    const now = this.deps.clock.now();
    if (now - this.replayedAt > 2 * RELAY_REPLAYS.maxMs) this.replays.reset();
    this.nextReplayAt = now + this.replays.next();
    this.replayedAt = now;
    this.isStale = false;
    this.copies = [];
    return this.owner.replay();
  }

  /** Resolves to why it has to be done again, or to null. */
  private async sendEach(requests: Iterable<NodeRequest>): Promise<Problem | null> {
    const { clock, log } = this.deps;
    const { node, owner } = this;
    let problem: Problem | null = null;
    for (const request of requests) {
      if (!owner.maySend()) {
        this.miss();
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
      const failure = { reason: `HTTP ${status}`, retryAfterMs: wait };
      if (status >= 300 && classified.kind !== 'final') {
        if (BUSY.has(status)) return failure;
        if (status >= 500 && !owner.reachesRelays) {
          problem = failure;
          continue;
        }
        // A ledger that reads the answers words a refusal itself.
        if (!owner.ledger?.onAnswer) {
          log.warn({ node: node.name, status }, `${node.name} rejects what was kept of ${path}`);
        }
      }
      owner.ledger?.onAnswer?.(
        request,
        classified.kind === 'final' ? classified.response : sent.value,
      );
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
    this.retryAt = clock.now() + this.retries.next(problem.retryAfterMs);
    this.miss(problem.reason);
    if (this.retries.failures > 1 || this.owner.signal.aborted) return;
    const { name } = this.node;
    log.warn(
      { node: name },
      `validator state did not reach ${name} (${problem.reason}); will try again`,
    );
  }
}
