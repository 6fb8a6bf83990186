import { describe, expect, it } from 'vitest';
import { addressOf, MARKET, SWAP, TOKEN } from '../../../test/kit/chain.js';
import { failure, feedWorld, pass, useFakeTime } from './feed.fixture.js';

useFakeTime();

/** Without the one query that tests whether the node heeds `blockHash`. */
const queries = (node) =>
  node
    .callsOf('eth_getLogs')
    .map(({ params }) => params[0])
    .filter(({ blockHash }) => Number(blockHash) !== 1);

/** The feed has seen one block announced, and takes the next ones from their notifications. */
async function announcingWorld() {
  const world = feedWorld({ height: 99 });
  await world.subscribe('newHeads');
  await world.mine(1);
  return world;
}

const strangers = (count) => Array.from({ length: count }, (_, i) => addressOf(`stranger ${i}`));

/** Makes both nodes answer log queries with `answer`, where it gives one. */
function onLogs(world, answer) {
  for (const node of [world.a, world.b]) {
    node.intercept = (method, query) =>
      method === 'eth_getLogs' ? answer(query, node) : undefined;
  }
}

describe("a block's logs", () => {
  it('cost one query, narrowed to the addresses while everyone names some', async () => {
    const world = feedWorld();
    const token = await world.subscribe('logs', { address: TOKEN });
    const market = await world.subscribe('logs', { address: [MARKET] });
    await world.mine(1);
    const swaps = await world.subscribe('logs', { topics: [SWAP] });
    await world.mine(1);
    expect(queries(world.a)).toEqual([
      { blockHash: world.chain.at(101).hash, address: [TOKEN, MARKET] },
      { blockHash: world.chain.at(102).hash },
    ]);
    for (const client of [token, market, swaps]) world.expectLogs(client);
    expect(swaps.buffers[0]).toBe(market.buffers[1]);
  });

  it('cost one query without addresses when those are too many for one', async () => {
    const world = feedWorld();
    const client = await world.subscribe('logs', { address: [...strangers(1500), TOKEN] });
    await world.mine(1);
    expect(queries(world.a)).toEqual([{ blockHash: world.chain.head.hash }]);
    world.expectLogs(client);
  });

  it('reach a subscriber that brings a new address while a narrower query is out', async () => {
    const world = feedWorld();
    const token = await world.subscribe('logs', { address: TOKEN });
    onLogs(world, () => new Promise((resolve) => setTimeout(resolve, 500)));
    await world.mine(1);
    const market = await world.subscribe('logs', { address: MARKET });
    await world.mine(1);
    await pass(600);
    expect(market.items).toHaveLength(1);
    for (const client of [token, market]) world.expectLogs(client);
  });

  it('are marked as not removed whatever the node says', async () => {
    const world = feedWorld();
    const client = await world.subscribe('logs', {});
    onLogs(world, () => ({
      result: world.chain.getLogs({}, 101).map((log) => ({ ...log, removed: true })),
    }));
    await world.mine(1);
    world.expectLogs(client);
  });
});

describe('a node that announces a block before it has the logs', () => {
  it.each([
    ['[]', { result: [] }, {}],
    ['[] to a narrowed query', { result: [] }, { address: TOKEN }],
    ['an error', failure('unknown block'), {}],
    ['null', { result: null }, {}],
    ['a malformed log', { result: [{ address: TOKEN }] }, {}],
  ])(
    'loses none by answering %s for two seconds, and holds up no header',
    async (_, answer, criteria) => {
      const world = feedWorld();
      const heads = await world.subscribe('newHeads');
      const logs = await world.subscribe('logs', criteria);
      onLogs(world, () => answer);
      await world.mine(3);
      world.expectHeads(heads);
      await pass(2000);
      onLogs(world, () => undefined);
      await pass(1000);
      world.expectLogs(logs);
    },
  );

  it('is not believed when it gives the logs of another block', async () => {
    const world = feedWorld();
    const logs = await world.subscribe('logs', {});
    onLogs(world, (_, node) =>
      node === world.a ? { result: world.chain.getLogs({}, 99, 99) } : undefined,
    );
    await world.mine(2);
    world.expectLogs(logs);
  });

  it('is replaced by a standby if it never gets them', async () => {
    const world = feedWorld();
    const logs = await world.subscribe('logs', {});
    world.a.logic.lateLogs = { times: Infinity, as: 'empty' };
    await world.mine(1);
    await pass(4500);
    world.expectLogs(logs);
  });
});

describe('an empty list', () => {
  it('is asked for once when the bloom promises nothing', async () => {
    const world = feedWorld();
    await world.subscribe('logs', { address: strangers(3) });
    await world.mine(1);
    await pass(5000);
    expect(queries(world.a)).toHaveLength(1);
  });

  it('is believed at once against a crowded bloom when the node has other logs of the block', async () => {
    const world = await announcingWorld();
    const quiet = addressOf('quiet');
    const logs = await world.subscribe('logs', { address: quiet });
    world.a.announce = (header) => ({ ...header, logsBloom: `0x${'f'.repeat(512)}` });
    world.chain.mine();
    world.chain.mine(1, [{ address: quiet, topics: [], data: '0x' }]);
    await pass(200);
    world.expectLogs(logs);
    expect([queries(world.a).length, queries(world.b).length]).toEqual([3, 0]);
  });

  it('is doubted all the same where the node refuses to give other logs, asked once', async () => {
    const world = feedWorld();
    const logs = await world.subscribe('logs', { address: TOKEN });
    world.a.logic.dialect.needsLogAddress = true;
    world.a.logic.lateLogs = { times: 4, as: 'empty' };
    await world.mine(1);
    await pass(2000);
    world.expectLogs(logs);
    expect(queries(world.a).filter(({ address }) => !address)).toHaveLength(1);
    expect(queries(world.b)).toEqual([]);
  });

  it('is believed in the end when the bloom is wrong', async () => {
    const world = await announcingWorld();
    const logs = await world.subscribe('logs', {});
    world.a.announce = (header) => ({ ...header, logsBloom: `0x${'f'.repeat(512)}` });
    world.chain.mine(1, []);
    await world.mine(1);
    await pass(4500);
    world.expectLogs(logs);
    expect(queries(world.a).length).toBeLessThan(12);
    expect(world.deps.log.warn).toHaveBeenCalledExactlyOnceWith(
      expect.objectContaining({ block: 101 }),
      expect.stringContaining('bloom'),
    );
  });

  it('is never believed from a node that does not know the block, as ganache gives it', async () => {
    const world = await announcingWorld();
    const logs = await world.subscribe('logs', {});
    world.b.view.stay();
    world.a.announce = (header) => ({ ...header, logsBloom: `0x${'0'.repeat(512)}` });
    onLogs(world, ({ blockHash, toBlock }, node) => {
      if (node === world.a) return new Promise(() => {});
      const block = blockHash
        ? node.view.byHash(blockHash)
        : node.view.find('number', Number(toBlock));
      return block ? undefined : { result: [] };
    });
    await world.mine(1);
    world.failOver();
    await pass(60_000);
    world.b.view.follow();
    await pass(1000);
    world.expectLogs(logs);
  });
});

describe('a node that refuses', () => {
  it('queries without an address ends those who name none, and nobody else', async () => {
    const world = feedWorld();
    const heads = await world.subscribe('newHeads');
    const all = await world.subscribe('logs', {});
    const token = await world.subscribe('logs', { address: TOKEN });
    for (const node of [world.a, world.b]) node.logic.dialect.needsLogAddress = true;
    await world.mine(3);
    await pass(1000);
    expect(all.ended).toContain('specify an address');
    expect(world.deps.counters.brokenStream).toHaveBeenCalledExactlyOnceWith(
      'el',
      'gap_unfillable',
    );
    world.expectHeads(heads);
    world.expectLogs(token);
  });

  it('queries without an address ends nobody while a standby takes them', async () => {
    const world = feedWorld();
    const all = await world.subscribe('logs', {});
    world.a.logic.dialect.needsLogAddress = true;
    await world.mine(3);
    world.expectLogs(all);
  });

  it.each([
    [5, 40],
    [1000, 2500],
  ])('more than %i addresses serves %i, and is not asked for more again', async (cap, count) => {
    const world = feedWorld();
    const client = await world.subscribe('logs', { address: [MARKET, ...strangers(count), TOKEN] });
    const isRefused = ({ address }) => !(address?.length <= cap);
    onLogs(world, (query) => (isRefused(query) ? failure('too many addresses') : undefined));
    await world.mine(1);
    await pass(1000);
    world.a.calls.length = 0;
    await world.mine(1);
    await pass(1000);
    world.expectLogs(client);
    expect(queries(world.a).filter(isRefused)).toEqual([]);
  });

  it('the logs of one address ends only those who name it', async () => {
    const world = feedWorld();
    const token = await world.subscribe('logs', { address: [...strangers(5), TOKEN] });
    const market = await world.subscribe('logs', { address: MARKET });
    onLogs(world, ({ address }) =>
      address.includes(MARKET) ? failure('too many logs') : undefined,
    );
    await world.mine(2);
    await pass(2000);
    expect(market.ended).toContain(MARKET);
    world.expectLogs(token);
  });

  it('all logs of a block ends the log streams that need them, and no other', async () => {
    const world = feedWorld();
    const heads = await world.subscribe('newHeads');
    const early = await world.subscribe('logs', { address: TOKEN });
    const lost = world.chain.grow(world.chain.head);
    onLogs(world, ({ blockHash }) => (blockHash === lost.hash ? failure('pruned') : undefined));
    world.chain.setHead(lost);
    const late = await world.subscribe('logs', { address: TOKEN });
    await world.mine(1);
    await pass(9000);
    expect(early.ended).toContain('no node gives the logs of block 101');
    expect(early.items).toEqual([]);
    world.expectLogs(late);
    world.expectHeads(heads);
  });
});

it('logs that fall out of the window before they are served end their stream', async () => {
  const world = feedWorld({ settings: 'global.max_backfill_blocks = 1' });
  const logs = await world.subscribe('logs', {});
  onLogs(world, () => new Promise(() => {}));
  await world.mine(135);
  expect(logs.ended).toContain('too slowly');
});
