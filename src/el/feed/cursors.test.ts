import { expect, it } from 'vitest';
import { TOKEN } from '../../../test/kit/chain.js';
import { feedWorld, pass, useFakeTime } from './feed.fixture.js';

useFakeTime();

const tables = ({ deps }) =>
  ['el.cursors', 'el.given-blocks'].map((name) => deps.store.table(name));
const positionAt = ({ chain }, number) => ({ number, hash: chain.at(number).hash });
const storedLogs = (given) => [...given.entries()].flatMap(([, { logs }]) => logs);

it("a filter's cursor is plain data in the store, and moves with its polls", async () => {
  const world = feedWorld();
  const [cursors] = tables(world);
  await world.subscribe('logs', {});
  const filter = await world.filter({ address: TOKEN });
  await world.mine(3);
  await filter.poll();
  expect([...cursors.entries()]).toEqual([
    [filter.id, { place: { position: positionAt(world, 103), floor: 100 } }],
  ]);

  world.chain.reorg(4, 5);
  await pass(100);
  await filter.poll();
  expect(cursors.get(filter.id).place).toEqual({ position: positionAt(world, 104), floor: 99 });
  const stored = world.deps.store.contents();
  expect(JSON.parse(JSON.stringify(stored))).toEqual(stored);
});

it('given logs are stored once, until they are too deep for a reorg or the last filter has gone', async () => {
  const world = feedWorld();
  const [cursors, given] = tables(world);
  const [first, second] = [await world.filter({}), await world.filter({})];
  await world.mine(1);
  await first.poll();
  await second.poll();
  expect(storedLogs(given)).toHaveLength(first.items.length);

  await world.mine(130);
  expect(storedLogs(given)).toEqual([]);
  await first.poll();
  await world.ask('eth_uninstallFilter', [first.id]);
  expect(given.size).toBeGreaterThan(0);
  await world.ask('eth_uninstallFilter', [second.id]);
  expect([cursors.size, given.size]).toEqual([0, 0]);
});

it('orphaned logs are kept for a filter that is polled many blocks later', async () => {
  const world = feedWorld({ settings: 'global.max_backfill_blocks = 2' });
  const filter = await world.filter({});
  await world.mine(1);
  await filter.poll();
  world.chain.reorg(1, 2);
  await pass(100);
  await world.mine(200);
  while ((await filter.poll()).result.length > 0);
  world.expectLogs(filter);
});

it('a filter whose old logs fill a reply stops at a block whose hash it knows', async () => {
  const settings = 'global.max_backfill_blocks = 1\nlimits.max_reply_size = 16384';
  const world = feedWorld({ settings });
  const filter = await world.filter({});
  await world.mine(200);
  world.a.logic.dialect.maxLogBlocks = 4;
  await filter.poll();
  const { position } = tables(world)[0].get(filter.id).place;
  expect(position.number).toBeLessThan(170);
  expect(position).toEqual(positionAt(world, position.number));
  while ((await filter.poll()).result.length > 0);
  world.expectLogs(filter);
});
