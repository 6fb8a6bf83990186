// A node's `max_requests_per_second`. No second holds more requests than that; the others wait in a
// fair queue. Urgent and ordinary requests alternate, so that probes cannot use up a small budget.

import type { Clock, Timer } from '../lib/clock.js';
import { FairQueue, type Claim } from './shares.js';

export interface BudgetRequest {
  readonly claim: Claim;
  /** Its turn has come. */
  onTurn(): void;
}

const WINDOW_MS = 1000;

export class RequestBudget {
  /** When the requests of the last second went out, oldest first. */
  private readonly sentAt: number[] = [];
  private readonly queue = new FairQueue<BudgetRequest>();
  private timer: Timer | null = null;
  private wasUrgent = false;

  /** `perSecond` is read at each use, because a reload can change it. */
  constructor(
    private readonly clock: Clock,
    private readonly perSecond: () => number,
  ) {}

  get waiting(): number {
    return this.queue.size;
  }

  add(request: BudgetRequest): void {
    this.queue.add(request);
    if (this.timer === null) this.serve();
  }

  delete(request: BudgetRequest): void {
    this.queue.delete(request);
    if (this.queue.size > 0) return;
    this.timer?.cancel();
    this.timer = null;
  }

  private serve(): void {
    const { clock, queue, sentAt } = this;
    const now = clock.now();
    this.timer = null;
    while ((sentAt[0] ?? now) + WINDOW_MS <= now) sentAt.shift();
    while (sentAt.length < this.perSecond()) {
      const request = queue.take(() => 'go', !this.wasUrgent);
      if (request === undefined) return;
      this.wasUrgent = request.claim.isUrgent;
      sentAt.push(now);
      request.onTurn();
    }
    if (queue.size === 0) return;
    this.timer = clock.after(Math.ceil((sentAt[0] ?? now) + WINDOW_MS - now), () => this.serve());
  }
}
