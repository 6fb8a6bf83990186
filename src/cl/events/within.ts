import type { Clock } from '../../lib/clock.js';

/** The promise's value, or null if it takes longer than `ms`. */
export function within<T>(clock: Clock, ms: number, promise: Promise<T>): Promise<T | null> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(ms, () => resolve(null));
    void promise.then(resolve, reject).finally(() => timer.cancel());
  });
}
