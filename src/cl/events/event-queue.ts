import type { Clock, Timer } from '../../lib/clock.js';

/** Events of other topics keep their place in line for this long, then go ahead. */
const HOLD_MS = 250;
const MAX_BYTES = 4 * 1024 * 1024;
const ITEM_OVERHEAD = 256;

interface Item {
  readonly bytes: number;
  /** Null for an event that only waits for its turn. */
  readonly step: (() => Promise<void>) | null;
  readonly event: Buffer | null;
}

export interface QueueOwner {
  send(event: Buffer): void;
  /** The queue is over its bound, or has emptied again. */
  setFull(isFull: boolean): void;
  fail(error: unknown): void;
}

/** Keeps a stream's events in the node's order while some of them wait for an answer. */
export class EventQueue {
  private items: Item[] = [];
  private bytes = 0;
  private state: 'idle' | 'holding' | 'overtaken' | 'closed' = 'idle';
  private timer: Timer | null = null;

  constructor(
    private readonly clock: Clock,
    private readonly owner: QueueOwner,
  ) {}

  get length(): number {
    return this.items.length;
  }

  /** An event that needs no check. */
  pass(event: Buffer): void {
    if (this.state === 'holding') this.push({ bytes: event.length, step: null, event });
    else if (this.state !== 'closed') this.owner.send(event);
  }

  /** Steps run one at a time. `bytes` is what this one keeps alive. */
  run(step: () => Promise<void>, bytes = 0): void {
    if (this.state === 'closed') return;
    this.push({ bytes, step, event: null });
    if (this.state === 'idle') this.drain().catch((error: unknown) => this.owner.fail(error));
  }

  close(): void {
    this.state = 'closed';
    this.timer?.cancel();
    this.items = [];
  }

  private push(item: Item): void {
    this.items.push(item);
    this.bytes += item.bytes + ITEM_OVERHEAD;
    if (this.bytes > MAX_BYTES) this.owner.setFull(true);
  }

  private async drain(): Promise<void> {
    this.state = 'holding';
    this.timer = this.clock.after(HOLD_MS, () => this.overtake());
    for (let item = this.items.shift(); item; item = this.items.shift()) {
      this.release(item);
      if (item.step) await item.step();
    }
    if (!this.isClosed()) this.state = 'idle';
    this.timer.cancel();
  }

  private overtake(): void {
    const { items } = this;
    this.state = 'overtaken';
    this.items = items.filter((item) => item.step);
    for (const item of items) if (item.event) this.release(item);
  }

  private release({ bytes, event }: Item): void {
    this.bytes -= bytes + ITEM_OVERHEAD;
    if (event) this.owner.send(event);
    if (this.bytes <= MAX_BYTES / 2) this.owner.setFull(false);
  }

  private isClosed(): boolean {
    return this.state === 'closed';
  }
}
