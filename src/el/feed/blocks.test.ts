import { expect, it } from 'vitest';
import { BlockFetcher } from './blocks.js';
import { feedWorld, settled, useFakeTime } from './feed.fixture.js';

useFakeTime();

it('does not go back to a frozen node when the one that rescued the call lacks the block', async () => {
  const { a, b, deps, stopProbes } = feedWorld();
  stopProbes();
  a.intercept = () => new Promise(() => {});
  const fetched = new BlockFetcher(deps.queries).byNumber(107, new AbortController().signal);
  expect(await settled(fetched.catch((error) => error))).toMatchObject({
    message: 'eth_getBlockByNumber: b: the node does not have the block',
    permanent: false,
  });
  expect([a.calls.length, b.calls.length]).toEqual([1, 1]);
});
