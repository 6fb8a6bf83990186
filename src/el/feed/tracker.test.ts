import { describe, expect, it } from 'vitest';
import { Chain, hashOf, TOKEN } from '../../../test/kit/chain.js';
import { blockJson, headerJson } from '../../../test/kit/el-logic.js';
import { HighWaterMark } from '../consistency.js';
import { failure, feedWorld, following, numbers, pass, useFakeTime } from './feed.fixture.js';

useFakeTime();

describe('a node that is lower', () => {
  it.each([3, 50])('is no reorg when it is a new node, %i blocks behind', async (lag) => {
    const world = await following();
    world.b.view.stay(world.chain.at(102 - lag));
    world.b.view.forgetOthers();
    await world.mine(2);
    world.b.probed = -1;
    world.failOver();
    await pass(60_000);
    world.b.view.follow();
    await world.mine(1);
    await pass(100);
    expect(numbers(world.heads)).toEqual([101, 102, 103]);
    expect(world.logs.items).toEqual(world.chain.getLogs({}, 101));
  });

  it('is no reorg when it is a balancer whose height wobbles', async () => {
    const world = await following();
    world.route(world.a);
    world.a.view.stay();
    world.chain.mine(4);
    for (const height of [102, 101, 103, 102, 101, 103, 104]) {
      world.a.view.stay(world.chain.at(height));
      await pass(1100);
    }
    expect(numbers(world.heads)).toEqual([101, 102, 103, 104]);
    expect(world.logs.items).toEqual(world.chain.getLogs({}, 101));
  });

  it('is no reorg when a slow balancer gives a few lower answers in a row', async () => {
    const world = await following();
    world.route(world.a);
    await world.mine(3);
    world.a.intercept = () => new Promise((resolve) => setTimeout(resolve, 800));
    world.a.view.stay(world.chain.at(102));
    await pass(6500);
    world.a.view.follow();
    await pass(4000);
    expect(numbers(world.heads)).toEqual([101, 102, 103]);
  });

  it('is no reorg when it comes back from a restart without its last blocks', async () => {
    const world = await following();
    await world.mine(3);
    world.route();
    world.a.view.lag(2);
    world.route(world.a);
    await pass(20_000);
    expect(world.logs.items).toEqual(world.chain.getLogs({}, 101));
  });

  it('has its logs taken back when it has rolled back and stays there', async () => {
    const world = await following();
    await world.mine(3);
    world.chain.setHead(world.chain.at(101));
    await pass(5000);
    world.expectLogs(world.logs);
    await world.mine(1);
    world.expectWhole();
  });

  it('is a reorg when it is on a shorter fork', async () => {
    const world = await following();
    world.b.view.stay();
    await world.mine(4);
    world.a.isUp = false;
    world.chain.reorg(4, 2);
    world.b.view.follow();
    world.route(world.b);
    await pass(200);
    world.expectWhole();
  });
});

it('a notification that comes late does not lower the high-water mark', async () => {
  const world = await following({ height: 99 });
  await world.mine(1);
  const mark = new HighWaterMark(world.deps);
  world.mark.raise = (...said) => mark.raise(...said);
  world.stopProbes();
  world.chain.mine();
  mark.raise(world.a, 103, Date.now());
  await pass(100);
  expect([numbers(world.heads), mark.value]).toEqual([[100, 101], 103]);
});

describe('a reorg', () => {
  it('below the start takes back only what was given, and brings the whole new branch', async () => {
    const world = await following();
    await world.mine(1);
    const late = await world.subscribe('logs', { address: TOKEN });
    world.chain.reorg(4, 5);
    await pass(200);
    world.expectWhole(97);
    expect(late.items).toEqual(world.chain.getLogs({ address: TOKEN }, 98));
  });

  it('below the start is followed, although the blocks there could not be had at first', async () => {
    const world = feedWorld();
    const busy = (_method, block) =>
      block === 'latest' ? undefined : { error: { code: 429, message: 'rate limited' } };
    world.a.intercept = world.b.intercept = busy;
    const heads = await world.subscribe('newHeads');
    await pass(100);
    world.a.intercept = world.b.intercept = () => undefined;
    world.chain.reorg(2, 3);
    await pass(500);
    expect(numbers(heads)).toEqual([99, 100, 101]);
  });

  it('may make a block canonical again', async () => {
    const world = await following();
    await world.mine(2);
    const first = world.chain.head;
    world.chain.reorg(2);
    await pass(200);
    world.chain.setHead(world.chain.grow(first));
    await pass(200);
    expect(numbers(world.heads)).toEqual([101, 102, 101, 102, 101, 102, 103]);
    world.expectWhole();
  });

  it('that keeps the height is noticed on a node without a socket', async () => {
    const world = feedWorld();
    world.a.hasSocket = false;
    const logs = await world.subscribe('logs', {});
    world.chain.mine();
    await pass(1100);
    world.chain.reorg(1);
    await pass(1100);
    world.expectLogs(logs);
  });

  it('may replace the first block of a new chain', async () => {
    const world = await following({ height: 0 });
    await world.mine(2);
    world.chain.reorg(2, 3);
    await pass(200);
    world.expectWhole();
  });

  it('ends only the log streams when the orphaned logs no longer fit the window', async () => {
    const world = await following({ settings: 'limits.max_feed_size = 4096' });
    await world.mine(6);
    world.chain.reorg(5);
    await pass(200);
    expect(world.logs.ended).toContain('max_feed_size');
    world.expectHeads(world.heads);
  });
});

describe('a chain that is reset', () => {
  it.each([
    ['a few blocks', 3],
    ['as many blocks', 102],
    ['more blocks', 130],
  ])('ends the streams when the new one has %s', async (_, height) => {
    const world = await following();
    await world.mine(2);
    // Timestamps from long ago, so that they give nothing away.
    const other = new Chain({ height, seed: 'reset', now: () => 0 });
    for (const node of [world.a, world.b]) node.view.join(other);
    await pass(5000);
    world.expectEnded('chain_reset', 'reset');
    expect(numbers(world.heads)).toEqual([101, 102]);
  });

  it('ends the streams that began at genesis, when that is all that is left', async () => {
    const world = await following({ height: 0 });
    await world.mine(10);
    world.chain.setHead(world.chain.genesis);
    await pass(5000);
    world.expectEnded('chain_reset', 'reset');
  });

  it('is told from a lagging new node by its timestamps', async () => {
    const world = feedWorld();
    world.b.isUp = false;
    const heads = await world.subscribe('newHeads');
    await pass(2000);
    world.b.view.join(new Chain({ height: 3, seed: 'reset' }));
    world.b.isUp = true;
    world.failOver();
    await pass(100);
    expect(heads.ended).toContain('reset');
  });

  it('ends nothing when only the active node has lost its chain', async () => {
    const world = await following();
    await pass(2000);
    world.a.view.join(new Chain({ height: 3, seed: 'reset' }));
    await pass(5000);
    world.failOver();
    await world.mine(2);
    world.expectWhole();
  });

  it('ends the streams when a reload moves to another chain, and new ones start afresh', async () => {
    const world = await following();
    world.tell('onOtherChain');
    world.expectEnded('chain_reset', 'another chain');
    const next = await world.subscribe('newHeads');
    await world.mine(1);
    world.expectHeads(next);
  });
});

describe('a gap', () => {
  it('as wide as max_backfill_blocks is filled, several blocks at a time', async () => {
    const world = await following();
    world.route();
    world.chain.mine(256);
    await pass(120_000);
    world.route(world.b);
    await pass(256 * 5 * 0.5);
    world.expectWhole();
    expect(world.deps.counters.backfilled).toHaveBeenCalledWith('el', 255);
  });

  it('that is one block wider ends the streams', async () => {
    const world = await following();
    world.route();
    world.chain.mine(257);
    world.route(world.b);
    await pass(100);
    world.expectEnded('gap_too_wide', 'max_backfill_blocks is 256');
  });

  it('that no node can fill ends the streams, without a secret in the reason', async () => {
    const world = await following();
    const missing = world.chain.grow(world.chain.head);
    for (const node of [world.a, world.b]) {
      node.intercept = (_, which) =>
        ['0x65', missing.hash].includes(which) ? failure('pruned, key SECRET') : undefined;
    }
    world.chain.setHead(world.chain.grow(missing, 4));
    await pass(8000);
    world.expectEnded('gap_unfillable', 'pruned, key ***');
    expect(world.heads.items).toEqual([]);
  });

  it('waits out a rate limit of some seconds', async () => {
    const world = await following();
    world.route(world.a);
    world.a.intercept = (_, which) => (which === 'latest' ? undefined : failure('rate limit'));
    world.chain.reorg(0, 5);
    await pass(15_000);
    world.a.intercept = () => undefined;
    await pass(1000);
    world.expectWhole();
  });

  it('is not filled with the blocks of a standby on another fork', async () => {
    const world = await following();
    world.b.view.stay(world.chain.grow(world.chain.head, 20));
    let refusals = 3;
    world.a.intercept = (method, which) =>
      method === 'eth_getBlockByNumber' && which !== 'latest' && refusals-- > 0
        ? { result: null }
        : undefined;
    world.chain.reorg(0, 10);
    await pass(500);
    expect(world.b.callsOf('eth_getBlockByNumber')).toHaveLength(3);
    expect(world.heads.items).toHaveLength(10);
    world.expectWhole();
  });

  it('is filled by a standby while the active node withholds its head, but no further', async () => {
    const world = await following();
    world.a.logic.subscriptions.isMute = true;
    world.a.intercept = () => ({ text: '"<html>"' });
    world.chain.mine(3);
    world.b.view.stay(world.chain.grow(world.chain.head, 2));
    await pass(1500);
    world.expectWhole();
  });

  it('that a standby fills raises the high-water mark, so that polls and queries cover it', async () => {
    const world = await following();
    const { a, b } = world;
    world.stopProbes();
    b.logic.subscriptions.isMute = true;
    world.route(b, a);
    await pass(100);
    world.chain.mine();
    world.probe(a);
    a.isUp = false;
    world.route(a, b);
    await pass(100);
    expect([numbers(world.heads), world.mark.value]).toEqual([[101], 101]);
  });

  it('survives a second switch in the middle of the backfill', async () => {
    const world = await following();
    world.route();
    world.chain.mine(100);
    world.a.intercept = () => (world.a.calls.length > 40 ? new Promise(() => {}) : undefined);
    world.route(world.a);
    await pass(1000);
    expect(world.heads.items).toEqual([]);
    world.failOver();
    await pass(1000);
    world.expectWhole();
  });
});

describe('the socket to the node', () => {
  it('is all that a block costs a subscriber to heads', async () => {
    const world = feedWorld();
    const heads = await world.subscribe('newHeads');
    // The first shows that the node announces true hashes.
    await world.mine(1);
    world.a.calls.length = 0;
    await world.mine(5);
    await pass(10_000);
    world.expectHeads(heads);
    expect(world.a.calls).toEqual([]);
    expect(world.nodeSubscriptions.reportMute).not.toHaveBeenCalled();
  });

  it('is reported when it is mute, while probes keep the streams going', async () => {
    const world = await following();
    world.a.logic.subscriptions.isMute = true;
    world.chain.mine();
    await pass(1100);
    world.expectWhole();
    await pass(2000);
    expect(world.nodeSubscriptions.reportMute).toHaveBeenCalledExactlyOnceWith(world.a);
  });

  it('that was mute is not relied on for reorgs again until it has spoken', async () => {
    const world = await following();
    world.a.logic.subscriptions.isMute = true;
    world.chain.mine();
    await pass(3100);
    world.a.logic.subscriptions.isMute = true;
    world.chain.reorg(1);
    await pass(1100);
    world.expectWhole();

    world.a.logic.subscriptions.isMute = false;
    await world.mine(1);
    world.a.calls.length = 0;
    await pass(3000);
    expect(world.a.calls).toEqual([]);
  });

  it.each([
    ['a higher head', 0, 2],
    ['a reorg that keeps the height', 1, 1],
  ])('may announce %s before the calls of the node know it', async (_, depth, length) => {
    const world = await following();
    await world.mine(1);
    await pass(1000);
    const stale = blockJson(world.chain.head);
    world.stopProbes();
    world.a.intercept = (_, which) => (which === 'latest' ? { result: stale } : undefined);
    world.chain.reorg(depth, length);
    await pass(300);
    world.a.intercept = () => undefined;
    await pass(300);
    world.expectWhole();
  });

  it.each([
    ['geth', (header) => header],
    ['geth with the fields of a coming fork', (header) => ({ ...header, slotNumber: null })],
    ['anvil', (header) => ({ ...header, size: '0x400' })],
    ['Besu', (header) => ({ ...header, size: '0x400', transactions: [], uncles: [] })],
    ['a node with fields of its own', (header) => ({ ...header, author: TOKEN })],
    ['a node that leaves some out', (header) => ({ ...header, mixHash: undefined })],
  ])('of %s gives headers with the fields of backfilled ones', async (_, announce) => {
    for (const steps of [
      [1, 3, 1],
      [3, 1, 3],
    ]) {
      const world = feedWorld();
      world.a.announce = announce;
      const heads = await world.subscribe('newHeads');
      for (const count of steps) {
        world.a.logic.subscriptions.isMute = count > 1;
        world.chain.mine(count);
        await pass(1100);
      }
      world.expectHeads(heads);
      const shapes = heads.items.map((header) => Object.keys(header).sort().join());
      expect(new Set(shapes).size).toBe(1);
      expect(heads.items.at(-1)).toMatchObject(headerJson(world.chain.head));
    }
  });
});

describe('a broken node', () => {
  const deep = `${'['.repeat(20_000)}${']'.repeat(20_000)}`;
  const wrong = (head, fields) => ({ result: { ...blockJson(head), ...fields } });

  it.each([
    ['null', () => ({ result: null })],
    ['a list', () => ({ result: [] })],
    ['a negative number', (head) => wrong(head, { number: '-0x1' })],
    ['an enormous number', (head) => wrong(head, { number: '0xffffffffffff' })],
    ['a block that is its own parent', (head) => wrong(head, { parentHash: head.hash })],
    [
      'endless nesting',
      (head) => ({ text: `{"x":${deep},${JSON.stringify(blockJson(head)).slice(1)}` }),
    ],
  ])('that gives %s for its head is ignored, at a bounded rate', async (_, answer) => {
    const world = await following();
    world.route(world.a);
    world.a.announce = () => 'nonsense';
    world.a.intercept = () => answer(world.chain.head);
    world.a.calls.length = 0;
    world.chain.mine(2);
    await pass(10_000);
    expect(world.a.calls.length).toBeLessThan(40);
    expect(world.deps.log.warn).toHaveBeenCalledWith(
      expect.anything(),
      expect.stringContaining('held up'),
    );
    world.a.intercept = () => undefined;
    await pass(1100);
    world.expectWhole();
  });

  it('that gives an early block for its head resets nothing while its probes are right', async () => {
    const world = await following();
    world.route(world.a);
    world.a.intercept = (_, which) =>
      which === 'latest' ? wrong(world.chain.at(1), { timestamp: '0xffffffffff' }) : undefined;
    world.chain.reorg(0, 2);
    await pass(10_000);
    world.a.intercept = () => undefined;
    await pass(500);
    world.expectWhole();
  });

  it('that gives a head which leads nowhere is covered for by a standby', async () => {
    const world = await following();
    world.a.logic.subscriptions.isMute = true;
    world.a.intercept = (_, which) =>
      which === 'latest'
        ? wrong(world.chain.head, { hash: hashOf('x'), parentHash: hashOf('y') })
        : undefined;
    world.chain.mine(3);
    await pass(60_000);
    world.expectWhole();
  });

  it('whose parents loop ends the streams with that reason', async () => {
    const world = await following();
    world.route(world.a);
    const [x, y] = [hashOf('x'), hashOf('y')];
    const { head } = world.chain;
    world.a.logic.subscriptions.isMute = true;
    world.a.intercept = (_, which) =>
      which === y
        ? wrong(head, { number: '0x6d', hash: y, parentHash: x })
        : wrong(head, { number: '0x6e', hash: x, parentHash: y });
    world.chain.reorg(0, 10);
    await pass(8000);
    world.expectEnded('gap_unfillable', 'loop');
  });
});
