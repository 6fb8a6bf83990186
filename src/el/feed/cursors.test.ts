import { expect, it } from 'vitest';
import { TOKEN } from '../../../test/kit/chain.js';
import { feedWorld, pass, useFakeTime } from './feed.fixture.js';

useFakeTime();

const tables = ({ deps }) =>
  ['el.cursors', 'el.orphaned-logs'].map((name) => deps.store.table(name));
const positionAt = ({ chain }, number) => ({ number, hash: chain.at(number).hash });

it("a filter's cursor is plain data in the store, and follows polls and reorgs", async () => {
  const world = feedWorld();
  const [cursors, orphans] = tables(world);
  await world.subscribe('logs', {});
  const filter = await world.filter({ address: TOKEN });
  await world.mine(3);
  await filter.poll();
  expect([...cursors.entries()]).toMatchObject([
    [
      filter.id,
      { id: filter.id, criteria: { address: [TOKEN] }, position: positionAt(world, 103) },
    ],
  ]);

  world.chain.reorg(2, 3);
  await pass(100);
  expect(cursors.get(filter.id).position).toEqual(positionAt(world, 101));
  const stored = [...cursors.entries(), ...orphans.entries()];
  expect(stored).toHaveLength(3);
  expect(JSON.parse(JSON.stringify(stored))).toStrictEqual(stored);
});

it('orphaned logs are stored once, until the last filter has taken them back or has gone', async () => {
  const world = feedWorld();
  const [cursors, orphans] = tables(world);
  const [first, second] = [await world.filter({}), await world.filter({})];
  await world.mine(1);
  await first.poll();
  await second.poll();
  world.chain.reorg(1, 2);
  await pass(100);
  expect(orphans.size).toBe(1);
  await first.poll();
  world.expectLogs(first);
  expect(orphans.size).toBe(1);
  await world.ask('eth_uninstallFilter', [second.id]);
  expect([cursors.size, orphans.size]).toEqual([1, 0]);
});

it('a filter whose old logs fill a reply stops at a block whose hash it knows', async () => {
  const settings = 'global.max_backfill_blocks = 1\nlimits.max_reply_size = 16384';
  const world = feedWorld({ settings });
  const filter = await world.filter({});
  await world.mine(200);
  world.a.logic.dialect.maxLogBlocks = 4;
  await filter.poll();
  const { position } = tables(world)[0].get(filter.id);
  expect(position.number).toBeLessThan(170);
  expect(position).toEqual(positionAt(world, position.number));
  while ((await filter.poll()).result.length > 0);
  world.expectLogs(filter);
});
