import { expect, test, vi } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { StreamKeeper } from './stream-keeper.js';

const [a, b] = [{ name: 'a' }, { name: 'b' }];
const LOSS = { isLoss: true };

function setUp(node = () => a) {
  const clock = new VirtualClock();
  const pool = { probeSoon: vi.fn(), connectionLost: vi.fn() };
  const streams = [];
  const open = ({ name }) => {
    const stream = { opened: `${name} at ${clock.now()}`, close: vi.fn() };
    streams.push(stream);
    return stream;
  };
  const backoff = { firstMs: 50, maxMs: 200 };
  const keeper = new StreamKeeper({ clock, pool }, { backoff, node, open });
  keeper.restart();
  return { clock, pool, keeper, streams, opened: () => streams.map(({ opened }) => opened) };
}

test('the pause grows while streams end quickly, and starts again after one has lasted', async () => {
  const { clock, keeper, opened } = setUp();
  for (const ms of [50, 100, 200, 6200, 50]) {
    keeper.ended(LOSS);
    await clock.pass(ms);
  }
  expect(opened()).toEqual([0, 50, 150, 350, 550, 6600].map((ms) => `a at ${ms}`));
});

test('a lost stream causes one probe for its streak, and is never reported as a restart', async () => {
  const { clock, keeper, pool } = setUp();
  for (let i = 0; i < 3; i++) {
    keeper.ended(LOSS);
    await clock.pass(200);
  }
  expect(pool.probeSoon).toHaveBeenCalledExactlyOnceWith(a);
  expect(pool.connectionLost).not.toHaveBeenCalled();
});

test('a stream that the node refuses causes no probe', () => {
  const { keeper, pool } = setUp();
  keeper.ended({ isLoss: false });
  expect(pool.probeSoon).not.toHaveBeenCalled();
});

test('Retry-After delays the node that sent it, and no other', async () => {
  const { clock, keeper, opened } = setUp((failures) => [a, b][failures % 2]);
  keeper.ended({ isLoss: false, retryAfterMs: 10_000 });
  await clock.pass(50);
  keeper.ended(LOSS);
  await clock.pass(20_000);
  expect(opened()).toEqual(['a at 0', 'b at 50', 'a at 10000']);
});

test('a stream that should speak is replaced only if it stays silent', async () => {
  const { clock, keeper, streams, opened } = setUp();
  keeper.expectWithin(1000);
  await clock.pass(500);
  keeper.heard();
  await clock.pass(1500);
  keeper.expectWithin(1000);
  await clock.pass(1000);
  expect(opened()).toEqual(['a at 0', 'a at 3000']);
  expect(streams[0].close).toHaveBeenCalledOnce();
});

test('a stopped keeper leaves no stream and no timer', () => {
  const { clock, keeper, streams } = setUp();
  keeper.expectWithin(1000);
  keeper.stop();
  expect([streams[0].close.mock.calls.length, clock.timers]).toEqual([1, 0]);
});
