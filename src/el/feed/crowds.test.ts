import { describe, expect, it, vi } from 'vitest';
import { addressOf, hashOf, MARKET, TOKEN, TRANSFER } from '../../../test/kit/chain.js';
import { failure, feedWorld, pass, readResult, settled, useFakeTime } from './feed.fixture.js';
import { readCriteria } from './criteria.js';
import { candidates } from './select.js';

useFakeTime();

const TINY_FEED = { settings: 'limits.max_feed_size = 4096' };
const wallet = (i) => hashOf(`wallet ${i}`);
const watching = (i) => ({ topics: [TRANSFER, null, wallet(i)] });
const FULL_BLOCK = Array.from({ length: 2000 }, (_, i) => ({
  address: TOKEN,
  topics: [TRANSFER, wallet(-1), wallet(i)],
  data: '0x',
}));
const ranged = ({ a }) => a.callsOf('eth_getLogs').filter(({ params }) => params[0].fromBlock);
const unread = async (world, { id }, signal?) =>
  (await settled(world.answer('eth_getFilterChanges', [id], signal))).result;

describe("a poll's reply", () => {
  it('that is cut leaves a full block for the next poll', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    world.chain.mine(1, FULL_BLOCK);
    await pass(100);
    const reply = await unread(world, filter);
    reply.read(Buffer.alloc(reply.length - 1));
    reply.settle(false);
    expect((await filter.poll()).result).toHaveLength(2000);
    expect((await filter.poll()).result).toEqual([]);
    world.expectLogs(filter);
  });

  it.each([true, false])(
    'that a reorg overtakes loses nothing (written: %s)',
    async (isWritten) => {
      const world = feedWorld();
      const filter = await world.filter({});
      await world.mine(3);
      await filter.poll();
      world.chain.reorg(1, 3);
      await pass(100);
      const reply = await unread(world, filter);
      world.chain.reorg(4, 5);
      await pass(100);
      if (isWritten) filter.items.push(...readResult(reply));
      else reply.settle(false);
      await filter.poll();
      world.expectLogs(filter);
      expect(world.deps.store.table('el.orphaned-logs').size).toBe(0);
    },
  );

  it('holds up another poll, but not one of its own batch', async () => {
    const world = feedWorld();
    const filter = await world.filter({});
    await world.mine(2);
    const { signal } = new AbortController();
    const reply = await unread(world, filter, signal);
    expect(await unread(world, filter, signal)).toBe('[]');
    expect((await filter.poll()).error.message).toContain('poll again: an earlier poll');
    const waiting = world.ask('eth_getFilterChanges', [filter.id]);
    await pass(1000);
    reply.settle(false);
    filter.items = (await settled(waiting)).result;
    world.expectLogs(filter);
  });
});

describe('filters that need the same old blocks', () => {
  async function crowd(criteria, settings = '') {
    const world = feedWorld({ settings: `${TINY_FEED.settings}\n${settings}` });
    const filters = [];
    for (const one of criteria) filters.push(await world.filter(one));
    await world.mine(10);
    const pollAll = async () => {
      const polls = filters.map(({ id }) => world.ask('eth_getFilterChanges', [id]));
      const replies = await settled(Promise.all(polls));
      replies.forEach(({ result = [] }, i) => filters[i].items.push(...result));
      return replies;
    };
    return { world, filters, pollAll };
  }

  it('share one fetch, whatever their addresses', async () => {
    const addresses = [TOKEN, MARKET, TOKEN, addressOf('quiet')];
    const { world, filters, pollAll } = await crowd(addresses.map((address) => ({ address })));
    await pollAll();
    for (const filter of filters) world.expectLogs(filter);
    expect(ranged(world)).toHaveLength(1);
  });

  it('share it for as long as a reply is being written, and no longer', async () => {
    const { world, filters } = await crowd([{}, {}, {}]);
    const reply = await unread(world, filters[0]);
    await filters[1].poll();
    expect(ranged(world)).toHaveLength(1);
    reply.settle(true);
    await filters[2].poll();
    expect(ranged(world)).toHaveLength(2);
    for (const filter of filters.slice(1)) world.expectLogs(filter);
  });

  it('are not ended with one whose address the node refuses', async () => {
    const { world, filters, pollAll } = await crowd([{ address: TOKEN }, { address: MARKET }]);
    world.a.intercept = (_, query) => (query.address?.includes(MARKET) ? failure('no') : undefined);
    expect((await pollAll())[1].error.message).toBe('filter not found');
    world.expectLogs(filters[0]);
  });

  it('are told to poll again while too many old logs are held', async () => {
    const limit = 'limits.max_total_queue_size = 4096\nlimits.max_client_queue_size = 4096';
    const { world, filters } = await crowd([{}, { address: TOKEN }], limit);
    const reply = await unread(world, filters[0]);
    expect((await filters[1].poll()).error.message).toContain('max_total_queue_size');
    reply.settle(true);
    await filters[1].poll();
    world.expectLogs(filters[1]);
  });
});

describe('subscriptions by topic', () => {
  it('look only at the logs that have their rarest term', () => {
    expect(candidates(FULL_BLOCK, readCriteria(watching(7)))).toEqual([FULL_BLOCK[7]]);
    expect(candidates(FULL_BLOCK, readCriteria(watching(2000)))).toEqual([]);
  });

  it.each([false, true])('of a crowd are served over several turns (reorg: %s)', async (reorgs) => {
    const world = feedWorld();
    const clients = Array.from({ length: 6000 }, (_, i) => world.begin('logs', watching(i % 2000)));
    await settled(Promise.all(clients.map(({ reply }) => reply)));
    await pass(50);
    const served = () => clients.filter(({ items }) => items.length > 0).length;
    // Hold the turn that the fan-out waits for.
    const { clock } = world.deps;
    const { after } = clock;
    const slow = vi.spyOn(clock, 'after');
    slow.mockImplementation((ms, action) => after(ms === 0 && served() > 0 ? 1000 : ms, action));
    world.chain.mine(1, FULL_BLOCK);
    await pass(100);
    slow.mockRestore();
    const first = served();
    expect(first).toBeGreaterThan(0);
    expect(first).toBeLessThan(6000);

    const { chain } = world;
    if (reorgs) chain.setHead(chain.grow(chain.at(100), 2, FULL_BLOCK));
    else chain.mine(1, FULL_BLOCK);
    await pass(2000);
    const stories = clients.map(({ items }) =>
      items.map((log) => `${log.removed ? '-' : '+'}${Number(log.blockNumber)}`).join(' '),
    );
    const expected = (i) => (reorgs && i < first ? '+101 -101 +101 +102' : '+101 +102');
    expect(stories).toEqual(clients.map((_, i) => expected(i)));
  });
});

describe('a subscription whose client has much to read', () => {
  /** Its client is full once it has been given `allowed` results. */
  async function paced(world, kind, criteria?) {
    let [allowed, wake, client] = [1, () => {}, null];
    const pace = {
      isFull: () => client.items.length >= allowed,
      keptBack() {},
      room: () => new Promise((resolve) => (wake = resolve)),
    };
    client = await world.subscribe(kind, criteria, pace);
    client.read = (count) => ((allowed = client.items.length + count), wake(), pass(3000));
    return client;
  }
  const blocksOf = ({ items }) => [...new Set(items.flat().map((one) => Number(one.blockNumber)))];

  it.each([
    ['the window', {}],
    ['the node', TINY_FEED],
  ])('catches up from %s at its pace, and holds nobody up', async (_, options) => {
    const world = feedWorld(options);
    const [slow, quick] = [await paced(world, 'logs', {}), await world.subscribe('logs', {})];
    world.route();
    world.chain.mine(30);
    world.route(world.a, world.b);
    await pass(2000);
    world.expectLogs(quick);
    expect(blocksOf(slow)).toEqual([101]);
    await slow.read(1);
    await slow.read(1);
    expect(blocksOf(slow)).toEqual([101, 102, 103]);
    await slow.read(Infinity);
    await world.mine(2);
    world.expectLogs(slow);
  });

  it.each([2, 6])('takes back only what it was given, in a reorg of %i blocks', async (depth) => {
    const world = feedWorld();
    const slow = await paced(world, 'logs', {});
    await world.mine(6);
    await slow.read(1);
    world.chain.reorg(depth, depth + 1);
    await pass(200);
    await slow.read(Infinity);
    world.expectLogs(slow);
  });

  it('ends visibly once it has fallen out of the window', async () => {
    const world = feedWorld({ settings: 'global.max_backfill_blocks = 1' });
    const slow = await paced(world, 'logs', {});
    await world.mine(140);
    await slow.read(1);
    expect(slow.ended).toContain('reads too slowly');
  });

  it('is paced for whole blocks too', async () => {
    const world = feedWorld();
    const options = { includeTransactions: true };
    const slow = await paced(world, 'newHeads', options);
    const quick = await world.subscribe('newHeads', options);
    await world.mine(5);
    await pass(200);
    expect([slow.items.length, quick.items.length]).toEqual([1, 5]);
    await slow.read(Infinity);
    world.expectHeads(slow);
  });
});
