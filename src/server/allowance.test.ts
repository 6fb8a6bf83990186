import { expect, it } from 'vitest';
import { namedClient } from './allowance.js';

function setUp(limits) {
  const clock = { time: 5000, now: () => clock.time };
  const config = {
    name: 'bot',
    maxRequestsPerSecond: null,
    maxConcurrentRequests: null,
    ...limits,
  };
  const { allowance } = namedClient({ clock, counters: { refused() {} } }, config);
  const ends = [];
  const context = { onCancel: (end) => ends.push(end) };
  /** 0 if the request is let in, else the seconds to wait. */
  const ask = (calls = 1, isStream = false) =>
    allowance.admit(context, calls, isStream)?.retryAfter ?? 0;
  return { clock, ends, ask };
}

it("lets one second's calls in at once, however long the client was idle", () => {
  const { clock, ask } = setUp({ maxRequestsPerSecond: 3 });
  expect([ask(), ask(), ask(), ask()]).toEqual([0, 0, 0, 1]);
  clock.time += 60_000;
  expect([ask(), ask(), ask(), ask()]).toEqual([0, 0, 0, 1]);
});

it('gives a client that asks too often its rate, and never refuses one that keeps to it', () => {
  const admitted = (everyMs) => {
    const { clock, ask } = setUp({ maxRequestsPerSecond: 10 });
    let count = 0;
    for (let ms = 0; ms < 10_000; ms += everyMs, clock.time += everyMs) count += ask() ? 0 : 1;
    return count;
  };
  expect([admitted(10), admitted(100)]).toEqual([109, 100]);
});

it('lets a batch above the rate in, and says truly when it is paid off', () => {
  const { clock, ask } = setUp({ maxRequestsPerSecond: 10 });
  expect([ask(50), ask()]).toEqual([0, 5]);
  clock.time += 4000;
  expect(ask()).toBe(1);
  clock.time += 100;
  expect(ask()).toBe(0);
});

it('counts a batch as one request in flight, and a stream or a refusal as none', () => {
  const { ends, ask } = setUp({ maxConcurrentRequests: 2, maxRequestsPerSecond: 54 });
  expect([ask(1, true), ask(50), ask(), ask(), ask(1, true)]).toEqual([0, 0, 0, 1, 0]);
  ends.pop()();
  expect([ask(), ask()]).toEqual([0, 1]);
});
