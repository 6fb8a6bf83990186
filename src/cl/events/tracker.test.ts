import { expect, test } from 'vitest';
import { VirtualClock } from '../../../test/kit/clock.js';
import { sleep } from '../../lib/clock.js';
import { ChainTracker, EventQueue } from './tracker.js';

function setUp(stepMs: number) {
  const clock = new VirtualClock();
  const seen = { sent: [] as string[], isFull: false };
  const queue = new EventQueue(clock, {
    send: (event) => seen.sent.push(String(event)),
    setFull: (isFull) => (seen.isFull = isFull),
    fail: (error) => seen.sent.push(String(error)),
  });
  queue.run(() => sleep(clock, stepMs).then(() => void seen.sent.push('block')));
  queue.pass(Buffer.from('attestation'));
  return { clock, queue, seen };
}

test('an event keeps its place behind a quick check', async () => {
  const { clock, seen } = setUp(20);
  await clock.pass(20);
  expect(seen.sent).toEqual(['block', 'attestation']);
  expect(clock.timers).toBe(0);
});

test('an event goes ahead of a slow backfill', async () => {
  const { clock, seen } = setUp(5000);
  await clock.pass(300);
  expect(seen.sent).toEqual(['attestation']);
});

test('a full queue holds the node back until it has emptied', async () => {
  const { clock, queue, seen } = setUp(5000);
  queue.run(async () => {}, 5_000_000);
  expect(seen.isFull).toBe(true);
  await clock.pass(5000);
  expect(seen.isFull).toBe(false);
});

test.each([
  [null, [0, 250, 750, 1750, 2750, 3750]],
  [3000, [0, 3000]],
])('a catch-up that fails with a Retry-After of %s is tried at %j', async (retryAfterMs, times) => {
  const clock = new VirtualClock();
  const asked = [];
  const chain = { head: async () => ({ kind: 'found', value: { slot: 9, root: '0x9' } }) };
  const pool = { route: { state: 'serving', active: {} }, snapshot: { nodes: [] } };
  const deps = { clock, pool, config: () => ({ global: { proxyTimeoutMs: 30_000 } }) };
  const tracker = new ChainTracker(deps, { chain }, ['block'], { onStart() {}, setFull() {} });
  tracker.start();
  await clock.pass(0);
  chain.head = async () => {
    asked.push(clock.now());
    return { kind: 'failed', reason: 'HTTP 429', retryAfterMs };
  };
  tracker.onReopen();
  await clock.pass(4000);
  expect(asked).toEqual(times);
});

test('events of a fork that no node has any more do not end the stream', async () => {
  const clock = new VirtualClock();
  const broken = [];
  const chain = {
    head: async () => ({ kind: 'found', value: { slot: 9, root: '0x9' } }),
    header: () => sleep(clock, 400).then(() => ({ kind: 'missing', reason: 'HTTP 404' })),
  };
  const pool = { route: { state: 'serving', active: {} }, snapshot: { nodes: [] } };
  const deps = { clock, pool, config: () => ({ global: { proxyTimeoutMs: 30_000 } }) };
  const owner = { onStart() {}, setFull() {}, onBroken: (_, reason) => broken.push(reason) };
  const tracker = new ChainTracker(deps, { chain, history: { show() {} } }, ['block'], owner);
  tracker.start();
  for (let slot = 20; slot < 40; slot++) {
    const data = JSON.stringify({ slot: `${slot}`, block: `0x${String(slot).repeat(32)}` });
    tracker.onEvent(Buffer.from(`event: block\ndata: ${data}\n\n`), {
      generation: 0,
      isOpen: false,
    });
  }
  await clock.pass(20_000);
  expect([broken, clock.timers]).toEqual([[], 0]);
});
