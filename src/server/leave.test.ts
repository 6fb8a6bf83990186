import { describe, expect, it } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { sleep } from '../lib/clock.js';
import { BlockRhythm, closeGradually } from './leave.js';

const SLOT_MS = 12_000;
const LIMITS = { shutdownTimeoutMs: 10_000, shutdownSpreadMs: 2000 };

/** Leaves `afterMs` after a block. Gives the time since that block at which each client was closed. */
async function leave(
  afterMs,
  { clients = 1000, blocks = 4, nextAtMs = SLOT_MS, limits = LIMITS } = {},
) {
  const clock = new VirtualClock();
  const rhythm = new BlockRhythm(clock);
  for (let height = 1; height <= blocks; height++) {
    await clock.pass(SLOT_MS);
    rhythm.onHeight(height);
  }
  const blockAt = clock.now();
  const closedAt = [];
  const close = () => closedAt.push(clock.now() - blockAt);
  await clock.pass(afterMs);
  const nextBlock = () => sleep(clock, blockAt + nextAtMs - clock.now());
  void closeGradually(
    clock,
    { rhythm, nextBlock, closers: () => Array(clients).fill(close) },
    limits,
  );
  await clock.pass(limits.shutdownTimeoutMs * 0.75);
  expect(closedAt).toHaveLength(clients);
  return { first: closedAt[0], last: closedAt.at(-1) };
}

describe('at shutdown, clients are closed', () => {
  it.each([0, 3000, 6000, 8000, 8001, 10_000, 11_999])(
    'spread out, and with 2 s to redial before a block, if it begins %i ms after one',
    async (afterMs) => {
      const { first, last } = await leave(afterMs);
      expect(last - first).toBeGreaterThan(1500);
      expect(Math.floor(first / SLOT_MS)).toBe(Math.floor((last + 2000) / SLOT_MS));
    },
  );

  it('within the timeout if the block that is due does not come', async () => {
    expect((await leave(11_000, { nextAtMs: 1e9 })).first).toBeGreaterThan(SLOT_MS);
  });

  it('without a wait on a chain that has stopped, or whose rhythm is not known', async () => {
    expect((await leave(60_000, { nextAtMs: 1e9 })).first).toBe(60_000);
    expect((await leave(11_000, { blocks: 2 })).first).toBe(11_000);
  });

  it('almost together if they are few', async () => {
    expect((await leave(0, { clients: 3 })).last).toBeLessThan(100);
  });
});
