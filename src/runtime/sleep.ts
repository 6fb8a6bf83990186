import type { Clock } from './clock.js';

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
