import { expect, it } from 'vitest';
import { Backoff } from './backoff.js';

it('doubles up to its limit, and starts over after a reset', () => {
  const backoff = new Backoff({ firstMs: 50, maxMs: 300 });
  expect([1, 2, 3, 4, 5].map(() => backoff.next())).toEqual([50, 100, 200, 300, 300]);
  backoff.reset();
  expect(backoff.next()).toBe(50);
});

it('waits as long as Retry-After asks, but no more than a minute', () => {
  const backoff = new Backoff({ firstMs: 50, maxMs: 300 });
  expect([10_000, 1, 86_400_000].map((ms) => backoff.next(ms))).toEqual([10_000, 100, 60_000]);
});
