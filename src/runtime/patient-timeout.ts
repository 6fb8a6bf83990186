import type { Clock, Timer } from './clock.js';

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
