import { describe, expect, it } from 'vitest';
import { TOKEN } from '../../../test/kit/chain.js';
import { feedWorld, pass, settled, useFakeTime } from './feed.fixture.js';

useFakeTime();

const json = (value) => JSON.parse(JSON.stringify(value));

/** Moves subscriptions to a new process, which is made ready first. */
async function move(world, from, clients, { beforeLeaving = () => {}, onTheWay = () => {} } = {}) {
  const next = world.process();
  const records = from.feed.bequeath();
  const { signal } = new AbortController();
  expect(await settled(next.feed.inherit(json(records()), signal))).toBe(true);
  await beforeLeaving();
  const [saved, last] = json([clients.map((client) => client.save()), records()]);
  for (const client of clients) client.close();
  await onTheWay();
  void next.feed.inherit(last, signal);
  clients.forEach((client, i) =>
    Object.assign(client, next.feed.adopt(saved[i], client.subscriber)),
  );
  return next;
}

describe('a subscription that moves to another process misses and repeats nothing', () => {
  const mine = (world) => world.chain.mine(3);
  const reorg = (world) => world.chain.reorg(2, 3);
  const nothing = () => {};
  it.each([
    ['on a quiet chain', nothing, nothing, nothing],
    ['when the new process is behind it', mine, nothing, nothing],
    ['when the new process is ahead of it', nothing, mine, nothing],
    ['when only the old process has seen a reorg', reorg, nothing, nothing],
    ['when only the new process has seen a reorg', nothing, reorg, nothing],
    ['when blocks from the old process are orphaned later', nothing, nothing, reorg],
    ['when all of that happens', reorg, reorg, reorg],
  ])('%s', async (_, before, between, after) => {
    const world = feedWorld();
    const heads = await world.subscribe('newHeads');
    const logs = [
      await world.subscribe('logs', {}),
      await world.subscribe('logs', { address: TOKEN }),
    ];
    await world.mine(4);
    await move(world, world, [heads, ...logs], {
      beforeLeaving: () => (before(world), pass(100)),
      onTheWay: () => (between(world), pass(between === nothing ? 0 : 1100)),
    });
    await pass(1100);
    after(world);
    await pass(1100);
    world.chain.mine(1);
    await pass(1100);
    world.expectHeads(heads);
    for (const client of logs) world.expectLogs(client);
  });

  it('when it moves twice before a reorg', async () => {
    const world = feedWorld();
    const logs = await world.subscribe('logs', {});
    await world.mine(3);
    await move(world, await move(world, world, [logs]), [logs]);
    world.chain.reorg(2, 3);
    await pass(2200);
    world.expectLogs(logs);
  });
});

it('a subscription that arrives on a chain that was reset is ended with the reason', async () => {
  const world = feedWorld();
  const heads = await world.subscribe('newHeads');
  const place = { position: { number: 100, hash: `0x${'ab'.repeat(32)}` }, floor: 100 };
  world.process().feed.adopt({ ...heads.save(), place }, heads.subscriber);
  await pass(60_000);
  expect(heads.ended).toContain('cannot go on after block 100');
});
