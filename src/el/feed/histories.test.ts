import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { MARKET, SWAP, TOKEN } from '../../../test/kit/chain.js';
import { applyLogs } from '../../../test/kit/oracles.js';
import { failure, feedWorld, pass, useFakeTime } from './feed.fixture.js';

useFakeTime();

const CRITERIA = [{}, { address: TOKEN }, { address: [MARKET, TOKEN], topics: [SWAP] }];
const START = 100;

/** Each takes the world, a node and a small number. None may end a stream. */
const STEPS = {
  mine: ({ chain }, _, n) => chain.mine(n + 1),
  jump: ({ chain }, _, n) => chain.reorg(0, 4 * n + 1),
  reorg: ({ chain }, _, n) => chain.reorg(Math.min(n, chain.head.number - START), (n % 3) + 1),
  lag: (_, node) => node.view.stay(),
  catchUp: (_, node) => node.view.follow(),
  fork: ({ chain }, node, n) => node.view.stay(chain.grow(node.view.head, n + 1)),
  forget: (_, node) => node.view.forgetOthers(),
  mute: (_, node, n) => (node.logic.subscriptions.isMute = n % 2 === 0),
  lateLogs: (_, node, n) => (node.logic.lateLogs = { times: n % 3, as: n < 3 ? 'empty' : 'error' }),
  slow: (_, node, n) => {
    let calls = 0;
    node.intercept = () => new Promise((resolve) => setTimeout(resolve, (calls++ % 4) * n * 10));
  },
  refuse: (_, node, n) => {
    let left = n;
    node.intercept = () => (left-- > 0 ? failure('rate limit') : undefined);
  },
  switch: (world, node, n) =>
    world.route(node, ...[world.a, world.b].filter((other) => other !== node && n < 3)),
  down: (world) => world.route(),
};

it('after any history of faults, every stream and filter adds up to the canonical chain', async () => {
  const step = fc.tuple(
    fc.constantFrom(...Object.keys(STEPS), 'poll', 'join'),
    fc.constantFrom('a', 'b'),
    fc.nat(5),
    fc.constantFrom(0, 0, 3, 12, 60, 400),
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(step, { minLength: 5, maxLength: 30, size: 'max' }),
      async (steps) => {
        vi.clearAllTimers();
        const world = feedWorld();
        const heads = await world.subscribe('newHeads');
        const logs = await world.subscribe('logs', CRITERIA[1]);
        const filter = await world.filter(CRITERIA[2]);
        const late = [];
        for (const [name, node, n, pauseMs] of steps) {
          if (name === 'poll')
            void world
              .ask('eth_getFilterChanges', [filter.id])
              .then(({ result }) => filter.items.push(...(result ?? [])));
          else if (name === 'join') late.push(world.begin('logs', CRITERIA[n % 3]));
          else STEPS[name](world, world[node], n);
          await pass(pauseMs);
        }
        world.chain.mine(Math.max(world.mark.value - world.chain.head.number, 0) + 1);
        for (const node of [world.a, world.b]) node.view.follow();
        world.route(world.a, world.b);
        await pass(20_000);
        await filter.poll();

        world.expectHeads(heads);
        world.expectLogs(logs);
        world.expectLogs(filter);
        for (const client of late) {
          expect(client.ended).toBeNull();
          const [first] = applyLogs(client.items);
          if (first) world.expectLogs(client, Number(first.blockNumber) - 1);
        }
      },
    ),
    { numRuns: 40, seed: 1 },
  );
});
