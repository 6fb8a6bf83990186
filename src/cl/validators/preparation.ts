// Whether one node is prepared to propose: it has accepted the fee recipient of every validator that
// the proxy knows. The node's channel says how far it has been sent them, and its answers say which
// of those it refused. A node that refused some is sent them again, at growing intervals.

import { Backoff } from '../../lib/backoff.js';
import { readable } from '../../lib/log.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeResponse } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { classifyResponse, readNodeError } from '../errors.js';
import type { Ledger, StateChannel } from './channel.js';
import type { StateStore } from './store.js';

const REFUSAL_RETRY = { firstMs: 2000, maxMs: 60_000 };

export class Preparation implements Ledger {
  /** The wall time since which the node is prepared. Null if it is not, or there is no validator. */
  since: number | null = null;
  /** Why the node did not take what it was last sent. */
  problem: string | null = null;
  private readonly refused = new Set<string>();
  private readonly retries = new Backoff(REFUSAL_RETRY);
  private retryAt = Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly node: Node,
    private readonly store: StateStore,
    private readonly channel: () => StateChannel,
    private readonly onChange: () => void,
  ) {}

  get isComplete(): boolean {
    if (this.store.isEmpty) return true;
    const { deliveredSerial } = this.channel();
    const hasAll = deliveredSerial !== null && deliveredSerial >= this.store.changedSerial;
    return hasAll && !this.hasRefused();
  }

  /** The validators whose fee recipient the node has accepted. */
  get count(): number {
    const { deliveredSerial } = this.channel();
    return deliveredSerial === null ? 0 : this.store.countUpTo(deliveredSerial, this.refused);
  }

  /** Call after whatever may have changed `isComplete`. */
  update(): void {
    const { isComplete } = this;
    this.since = isComplete && !this.store.isEmpty ? (this.since ?? this.deps.clock.wall()) : null;
    if (!isComplete) return;
    const { name } = this.node;
    if (this.problem !== null && !this.store.isEmpty) {
      this.deps.log.info({ layer: 'cl', node: name }, `${name} has all fee recipients now`);
    }
    this.problem = null;
    this.retries.reset();
    this.retryAt = Infinity;
  }

  /** Makes the channel replay, if the node has refused some and it is time to try again. */
  retryIfDue(): void {
    if (this.deps.clock.now() < this.retryAt) return;
    this.retryAt = Infinity;
    this.channel().isStale = true;
  }

  onAnswer(request: NodeRequest, response: NodeResponse): void {
    const rejected = rejectedItems(request, response);
    if (rejected?.size === 0 && this.refused.size === 0) return;
    let count = 0;
    for (const { key, index } of this.store.entriesIn(request)) {
      const isRefused = rejected?.has(index) ?? true;
      if (isRefused) this.refused.add(key);
      else this.refused.delete(key);
      count += Number(isRefused);
    }
    if (count > 0) this.noteRefusal(response);
  }

  onDelivered(): void {
    this.onChange();
  }

  onMissed(reason: string | null): void {
    if (reason !== null) this.problem = readable(reason, this.deps.redact);
    this.onChange();
  }

  private hasRefused(): boolean {
    for (const key of this.refused) {
      if (this.store.has(key)) return true;
      this.refused.delete(key);
    }
    return false;
  }

  private noteRefusal(response: NodeResponse): void {
    const { clock, log, redact } = this.deps;
    const { name } = this.node;
    const { message } = readNodeError(response);
    this.problem = readable(`HTTP ${response.status}${message && `: ${message}`}`, redact);
    if (this.retryAt !== Infinity) return;
    this.retryAt = clock.now() + this.retries.next();
    if (this.retries.failures > 1) return;
    log.warn(
      { layer: 'cl', node: name },
      `${name} refuses fee recipients (${this.problem}), so it is not prepared; will try again`,
    );
  }
}

/** The indexes of the items that the node turned down; null if it took none. */
export function rejectedItems({ path }: NodeRequest, response: NodeResponse): Set<number> | null {
  if (response.status < 300) {
    const classified = classifyResponse(
      { path, publishes: false, repeated: false, headSlot: 0 },
      response,
    );
    return classified.kind === 'accept' ? new Set() : null;
  }
  if (response.status !== 400) return null;
  const indexes = readNodeError(response).failures.map(({ index }) => index);
  return indexes.length > 0 && indexes.every((index) => index !== null) ? new Set(indexes) : null;
}
