import { abortable } from '../../lib/async.js';
import type { Clock, Timer } from '../../lib/clock.js';

export interface Looked {
  /** Why the feed is not known to be level with the node; null when it is. */
  readonly problem: string | null;
  /** Look again after this long, even without a sign. */
  readonly againMs: number | null;
}

export interface Looker {
  /** Runs between looks. */
  whenIdle(): void;
  /** Never rejects. */
  look(signal: AbortSignal): Promise<Looked>;
}

/** Called at the very end of a look, before the window can move again. */
export type Waiter = (problem: string | null) => void;

/** How long looks may fail before a waiter is told: enough for a switch. */
const WAITER_MS = 5000;
const REST_MS = 10;
const LONGEST_REST_MS = 50;

/** Runs one look at the node at a time: all signs and waiters that come meanwhile share the next. */
export class LookSchedule {
  /** With the time at which each began to wait. */
  private readonly waiters = new Map<Waiter, number>();
  private running: AbortController | null = null;
  private rest: Timer | null = null;
  private isDue = false;
  private isClosed = false;

  constructor(
    private readonly clock: Clock,
    private readonly looker: Looker,
    private readonly isHopeless: () => boolean,
  ) {}

  request(): void {
    this.isDue = true;
    this.step();
  }

  /** Calls back after a look that begins later than this call. Returns what cancels that. */
  afterNext(waiter: Waiter): () => void {
    this.waiters.set(waiter, this.clock.now());
    this.request();
    return () => this.waiters.delete(waiter);
  }

  /** Gives up the look that is under way, and starts another at once. */
  restart(): void {
    this.running?.abort();
    this.endRest();
    this.request();
  }

  step(): void {
    if (this.running !== null || this.isClosed) return;
    this.looker.whenIdle();
    if (this.isDue && this.rest === null && this.running === null && !this.isClosed)
      void this.run();
  }

  close(): void {
    this.isClosed = true;
    this.running?.abort();
    this.endRest();
    this.waiters.clear();
  }

  private async run(): Promise<void> {
    const served = [...this.waiters.keys()];
    const running = (this.running = abortable());
    this.isDue = false;
    const { problem, againMs } = await this.looker.look(running.signal);
    if (!running.signal.aborted) {
      for (const waiter of served) this.settle(waiter, problem);
      if (againMs !== null) this.isDue = true;
      // A rest lets a crowd gather, and keeps a flood of signs from becoming a flood of calls.
      // A client that subscribes again and again, each time awaiting the reply, gets none.
      const crowdMs = served.length === 1 ? 0 : Math.min(REST_MS + served.length, LONGEST_REST_MS);
      this.startRest(Math.max(againMs ?? 0, crowdMs));
    }
    this.running = null;
    this.step();
  }

  private settle(waiter: Waiter, problem: string | null): void {
    const since = this.waiters.get(waiter);
    if (since === undefined) return;
    if (problem !== null && this.clock.now() - since < WAITER_MS && !this.isHopeless()) {
      this.isDue = true;
    } else {
      this.waiters.delete(waiter);
      waiter(problem);
    }
  }

  private startRest(ms: number): void {
    if (ms === 0 || this.isClosed) return;
    this.rest = this.clock.after(ms, () => {
      this.rest = null;
      this.step();
    });
  }

  private endRest(): void {
    this.rest?.cancel();
    this.rest = null;
  }
}
