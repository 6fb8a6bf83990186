export interface Timer {
  cancel(): void;
}

/** All time in the core comes from here, so that the simulation can replace it. */
export interface Clock {
  /** Milliseconds that never run backwards; for durations. */
  now(): number;
  /** Milliseconds since 1970; for display, and to compare with a block's timestamp. */
  wall(): number;
  after(ms: number, action: () => void): Timer;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: () => Date.now(),
  after(ms, action) {
    const timeout = setTimeout(action, ms);
    return { cancel: () => clearTimeout(timeout) };
  },
};

/** Resolves after `ms`, or as soon as `signal` aborts. Never rejects. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const timer = clock.after(ms, wake);
    signal?.addEventListener('abort', wake);
    function wake(): void {
      timer.cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    }
  });
}

/** The promise's value, or null if it takes longer than `ms`. */
export function within<T>(clock: Clock, ms: number, promise: Promise<T>): Promise<T | null> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(ms, () => resolve(null));
    void promise.then(resolve, reject).finally(() => timer.cancel());
  });
}

const SLICE_MS = 100;

/**
 * A timeout for blaming someone else. It runs in slices and a late slice counts as one, so time in
 * which this process could not have read an answer is not held against the sender.
 */
export function patientTimeout(clock: Clock, ms: number, action: () => void): Timer {
  let timer: Timer;
  const wait = (left: number): void => {
    const slice = Math.min(left, SLICE_MS, ms / 4);
    timer = clock.after(slice, left > slice ? () => wait(left - slice) : action);
  };
  wait(ms);
  return { cancel: () => timer.cancel() };
}
