import type { Clock, Timer } from '../../src/lib/clock.js';

interface Pending {
  readonly at: number;
  readonly action: () => void;
}

const START = Date.UTC(2030, 0, 1);

/** Time that passes only when it is told to. Timers that are due together run in their order. */
export class VirtualClock implements Clock {
  private time = 0;
  /** Latest first. */
  private readonly pending: Pending[] = [];

  get timers(): number {
    return this.pending.length;
  }

  now(): number {
    return this.time;
  }

  wall(): number {
    return START + this.time;
  }

  after(ms: number, action: () => void): Timer {
    const { pending } = this;
    const timer = { at: this.time + Math.max(0, ms), action };
    pending.splice(pending.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return {
      cancel() {
        const index = pending.lastIndexOf(timer);
        if (index >= 0) pending.splice(index, 1);
      },
    };
  }

  /** Runs each timer that falls due, then the promises that it settles, then `afterEach`. */
  async pass(ms: number, afterEach?: () => unknown): Promise<void> {
    const end = this.time + ms;
    for (;;) {
      await promisesSettled();
      const pause = afterEach?.();
      if (pause instanceof Promise) {
        await pause;
        continue;
      }
      const next = this.pending.at(-1);
      if (next === undefined || next.at > end) break;
      this.pending.pop();
      this.time = next.at;
      next.action();
    }
    this.time = end;
  }
}

/** A tick that is queued from a microtask runs once no microtask is left, and costs no system call. */
function promisesSettled(): Promise<void> {
  return new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
}
