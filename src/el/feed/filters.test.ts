import { describe, expect, it } from 'vitest';
import { addressOf, branchOf, MARKET, TOKEN, TRANSFER } from '../../../test/kit/chain.js';
import { failure, feedWorld, pass, settled, useFakeTime } from './feed.fixture.js';

useFakeTime();

const NOT_FOUND = { error: { code: -32000, message: 'filter not found' } };
const SMALL_WINDOW = { settings: 'global.max_backfill_blocks = 1' };
const hashes = (chain, from) => branchOf(chain.head, from).map(({ hash }) => hash);

describe('a filter', () => {
  it('gives each change once, and nothing from before it was made', async () => {
    const world = feedWorld();
    const logs = await world.filter({ fromBlock: '0x0', toBlock: 'latest' });
    const blocks = await world.filter();
    for (const count of [0, 2, 0, 1]) {
      await world.mine(count);
      await logs.poll();
      await blocks.poll();
    }
    world.expectLogs(logs);
    expect(blocks.items).toEqual(hashes(world.chain, 101));
  });

  it('keeps within a numeric range', async () => {
    const world = feedWorld();
    const filter = await world.filter({ fromBlock: '0x66', toBlock: '0x67' });
    await world.mine(5);
    await filter.poll();
    expect(filter.items).toEqual(world.chain.getLogs({}, 102, 103));
  });

  it('takes back the orphaned logs that it was given, and no others', async () => {
    const world = feedWorld();
    const filter = await world.filter({ address: TOKEN });
    await world.mine(2);
    await filter.poll();
    await world.mine(2);
    world.chain.reorg(3, 4);
    await pass(100);
    world.chain.reorg(5, 5);
    await pass(100);
    const { result } = await filter.poll();
    expect(result.map(({ removed }) => removed)).toEqual([true, true, ...Array(5).fill(false)]);
    world.expectLogs(filter);
  });

  it('has its criteria run as a query by eth_getFilterLogs', async () => {
    const world = feedWorld();
    const { id } = await world.filter({
      fromBlock: 'earliest',
      address: TOKEN,
      topics: [TRANSFER, null],
    });
    const { forward } = await world.ask('eth_getFilterLogs', [id]);
    expect(forward.method).toBe('eth_getLogs');
    expect(JSON.parse(forward.params)).toEqual([
      { fromBlock: 'earliest', toBlock: 'latest', address: [TOKEN], topics: [[TRANSFER], null] },
    ]);
    expect(await world.ask('eth_getFilterLogs', [(await world.filter()).id])).toEqual(NOT_FOUND);
  });

  it('is gone once it is uninstalled, and the feed stops', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    expect(await world.ask('eth_uninstallFilter', [filter.id])).toEqual({ result: true });
    expect(await world.ask('eth_uninstallFilter', [filter.id])).toEqual({ result: false });
    expect(await filter.poll()).toEqual(NOT_FOUND);
    expect(world.a.logic.subscriptions.count()).toBe(0);
    expect(world.deps.counters.filter.mock.calls).toEqual([[1], [-1]]);
  });

  it('expires after five minutes without a poll', async () => {
    const filter = await feedWorld().filter();
    for (let i = 0; i < 2; i++) {
      await pass(299_000);
      expect(await filter.poll()).toEqual({ result: [] });
    }
    await pass(300_000);
    expect(await filter.poll()).toEqual(NOT_FOUND);
  });

  it('is refused past max_filters, also when many are asked for at once', async () => {
    const world = feedWorld({ settings: 'limits.max_filters = 2' });
    const asked = [1, 2, 3].map(() => world.ask('eth_newBlockFilter'));
    const [first, second, third] = await settled(Promise.all(asked));
    expect(first.result).toMatch(/^0x[1-9a-f][0-9a-f]{31}$/);
    expect(second.result).not.toBe(first.result);
    expect(third).toMatchObject({ status: 503, error: { code: -32005 } });
  });

  it.each([
    ['eth_newFilter', []],
    ['eth_newFilter', [{ toBlock: 'pending' }]],
    ['eth_newFilter', { address: TOKEN }],
    ['eth_newPendingTransactionFilter', ['yes']],
    ['eth_getFilterChanges', [1]],
    ['eth_uninstallFilter', []],
  ])('call %s with %j gets -32602', async (method, params) => {
    expect((await feedWorld().ask(method, params)).error.code).toBe(-32602);
  });
});

it.each([
  [100_000, 'too many items'],
  [500_000, 'over 1048576 bytes'],
])('criteria of %i empty objects are refused before they are parsed', async (count, words) => {
  const { error } = await feedWorld().ask('eth_newFilter', [{ topics: Array(count).fill({}) }]);
  expect(error).toEqual({ code: -32602, message: expect.stringContaining(words) });
});

describe('a poll', () => {
  it('covers a block that was shown before the feed heard of it', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    world.stopProbes();
    world.a.logic.subscriptions.isMute = true;
    world.a.logic.lateLogs = { times: 2, as: 'empty' };
    world.mark.value = world.chain.mine(2).number;
    await filter.poll();
    world.expectLogs(filter);
  });

  it('is an error that loses nothing while the new node lacks a shown block', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    world.b.view.stay();
    world.a.isUp = false;
    world.mark.value = world.chain.mine(2).number;
    world.route(world.b);
    expect(await filter.poll()).toMatchObject({ status: 503, error: { code: -32603 } });
    world.b.view.follow();
    await filter.poll();
    world.expectLogs(filter);
  });

  it('does not wait for a shown height that a reorg has taken back', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    await world.mine(4);
    await filter.poll();
    world.a.isUp = false;
    world.chain.reorg(4, 1);
    world.route(world.b);
    await pass(50);
    await filter.poll();
    world.expectLogs(filter);
  });

  it('is an error while the node that follows a reorg withholds its head', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    await world.mine(4);
    world.a.isUp = false;
    world.chain.reorg(4, 1);
    world.route(world.b);
    await pass(50);
    await filter.poll();
    world.b.logic.subscriptions.isMute = true;
    world.b.intercept = () => failure('busy');
    world.chain.mine(2);
    expect(await filter.poll()).toMatchObject({ status: 503, error: { code: -32603 } });
    world.b.intercept = () => undefined;
    await filter.poll();
    world.expectLogs(filter);
  });

  it('gives what it has while all nodes are down, then errors, and then catches up', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    await world.mine(1);
    world.route();
    world.chain.mine(30);
    expect((await filter.poll()).result).toEqual(world.chain.getLogs({}, 101, 101));
    expect(await filter.poll()).toEqual({
      status: 503,
      error: { code: -32603, message: 'the filter is intact, poll again: all are down' },
    });
    world.route(world.b);
    await filter.poll();
    world.expectLogs(filter);
  });

  it('finds no filter after a gap that is too wide', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    world.route();
    world.chain.mine(300);
    world.route(world.b);
    expect(await filter.poll()).toEqual(NOT_FOUND);
  });

  it('that is given up leaves the changes for the next', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    world.mark.value = world.chain.mine().number;
    const controller = new AbortController();
    const abandoned = world.ask('eth_getFilterChanges', [filter.id], controller.signal);
    controller.abort();
    await settled(abandoned);
    await filter.poll();
    world.expectLogs(filter);
  });
});

describe('a filter that has aged out of the window', () => {
  it.each([
    ['blocks', SMALL_WINDOW],
    ['bytes', { settings: 'limits.max_feed_size = 4096' }],
  ])('by %s is refilled, once among polls at the same time', async (_, options) => {
    const world = feedWorld(options);
    const filter = await world.filter({ address: MARKET });
    await world.mine(160);
    const polls = [1, 2, 3].map(() => world.ask('eth_getFilterChanges', [filter.id]));
    filter.items = (await settled(Promise.all(polls))).flatMap(({ result }) => result);
    world.expectLogs(filter);
  });

  it('gets every block hash', async () => {
    const world = feedWorld(SMALL_WINDOW);
    const filter = await world.filter();
    await world.mine(160);
    await filter.poll();
    expect(filter.items).toEqual(hashes(world.chain, 101));
  });

  it('still takes back what was orphaned long ago', async () => {
    const world = feedWorld(SMALL_WINDOW);
    const filter = await world.filter({});
    await world.mine(2);
    await filter.poll();
    world.chain.reorg(2, 3);
    await pass(100);
    await world.mine(160);
    world.a.view.forgetOthers();
    await filter.poll();
    world.expectLogs(filter);
  });

  it('is refilled from a node that limits the range and the addresses', async () => {
    const world = feedWorld(SMALL_WINDOW);
    const filter = await world.filter({ address: [MARKET, addressOf('quiet'), TOKEN] });
    await world.mine(160);
    world.a.logic.dialect.maxLogBlocks = 10;
    world.a.intercept = (_, query) => (query.address?.length > 2 ? failure('too many') : undefined);
    await filter.poll();
    world.expectLogs(filter);
  });

  it('is not refilled from a node that would cut the range at its head', async () => {
    const world = feedWorld({ settings: 'limits.max_feed_size = 4096' });
    const filter = await world.filter({});
    world.b.logic.dialect.logsPastHead = 'cut';
    await world.mine(2);
    world.b.view.stay();
    await world.mine(8);
    world.failOver();
    expect(await filter.poll()).toMatchObject({ error: { code: -32603 } });
    world.b.view.follow();
    await filter.poll();
    world.expectLogs(filter);
  });

  it('ends alone when the node will not refill it', async () => {
    const world = feedWorld(SMALL_WINDOW);
    const [stale, fresh] = [await world.filter({}), await world.filter({})];
    await world.mine(80);
    await fresh.poll();
    await world.mine(80);
    world.a.intercept = (_, query) => (query.fromBlock ? failure('pruned') : undefined);
    expect(await stale.poll()).toEqual(NOT_FOUND);
    await fresh.poll();
    world.expectLogs(fresh);
    expect(world.deps.counters.brokenStream).toHaveBeenCalledExactlyOnceWith(
      'el',
      'gap_unfillable',
    );
  });
});
