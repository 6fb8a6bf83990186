// A backup that leaps ahead from the very head of two primaries, before the whole proxy.

import { describe, expect, it } from 'vitest';
import { startApp } from '../app.fixture.js';
import { network } from './network.fixture.js';

const hex = (number) => `0x${number.toString(16)}`;

describe.each(['el', 'cl'])('%s: a backup that leaps 40 ahead on 12 s blocks', (layer) => {
  async function running(names, ms) {
    const net = network(layer, names);
    net.every(12_000, () => net.chain.mine());
    await net.clock.pass(24_000 + ms);
    return net;
  }

  it.each([100, 1500, 6000, 11_900])('on a fork, %i ms after a block, harms nobody', async (ms) => {
    const net = await running(['p1', 'p2', 'b'], ms);
    net.fork(['b'], 40, 12_000, 0);
    await net.clock.pass(45_000);
    expect([net.switches(), net.unhealthy()]).toEqual([['p1 startup'], ['b forked']]);
  });

  it('harms nobody if the active node gets the next block last', async () => {
    const net = await running(['p1', 'p2', 'b'], 1500);
    net.delay('p1', 1200);
    net.fork(['b'], 40, 12_000, 0);
    await net.clock.pass(45_000);
    expect(net.switches()).toEqual(['p1 startup']);
  });

  it.each([
    [['p1', 'p2', 'b'], 16_000],
    [['p1', 'b'], 4000],
    [['p1', 'p2', 'p3'], 4000],
  ])('on the true chain takes over from stalled nodes: %s in %i ms', async (names, ms) => {
    const net = await running(names, 1500);
    for (const name of names.slice(0, -1)) net.nodes[name].view.stay();
    net.chain.mine(40);
    await net.clock.pass(ms);
    expect(net.pool.snapshot.active).toBe(names.at(-1));
  });

  it('counts at once when it is only the first to be probed', async () => {
    const net = await running(['p1', 'p2', 'b'], 1500);
    net.chain.mine(40);
    net.pool.probeSoon(net.pool.nodes[2]);
    await net.clock.pass(200);
    expect(net.pool.snapshot.chainHead).toBe(net.chain.head.number);
  });

  it('still counts after its death, if it went on from there', async () => {
    const net = await running(['p1', 'p2', 'b'], 1500);
    for (const name of ['p1', 'p2']) net.nodes[name].view.stay();
    net.chain.mine(40);
    await net.clock.pass(70_000);
    net.dead.add('b');
    await net.clock.pass(10_000);
    expect(net.pool.snapshot.active).toBe(null);
  });
});

describe('no request fails when the backup of an idle chain leaps 40 ahead', () => {
  const logs = { id: 1, method: 'eth_getLogs', params: [{ fromBlock: hex(95) }] };
  const read = (i) => (i % 2 ? logs : { id: 1, method: 'eth_call', params: [] });

  async function misled(names) {
    const heights = { chain: 100, fork: 100 };
    const t = await startApp('el', names, '', (nodes) => {
      for (const name of names) nodes[name].height = () => heights.chain;
      const hash = (number) =>
        `0x${hex(number)
          .slice(2)
          .padStart(64, number > 100 ? 'f' : '0')}`;
      nodes.backup.height = () => heights.fork;
      nodes.backup.outcome = ({ method, params }) => {
        if (method !== 'eth_getBlockByNumber') return null;
        const at = Number(params[0]) || heights.fork;
        return { result: { number: hex(at), hash: hash(at), parentHash: hash(at - 1) } };
      };
    });
    heights.fork = 140;
    expect((await t.load(read, 8, 5)).failed).toEqual([]);
    return { t, heights };
  }

  it('and is stopped', async () => {
    const { t } = await misled(['a', 'b', 'backup']);
    t.backup.state = 'dead';
    expect((await t.load(read, 8, 5)).failed).toEqual([]);
    expect(t.pool.snapshot.active).toBe('a');
  });

  it('and the others get a block', async () => {
    const { t, heights } = await misled(['a', 'b', 'backup']);
    heights.chain++;
    expect((await t.load(read, 8, 5)).failed).toEqual([]);
    heights.chain++;
    expect((await t.load(read, 8, 5)).failed).toEqual([]);
    expect(t.pool.snapshot.active).toBe('a');
  });

  it('and is stopped before the only other node gets a block', async () => {
    const { t, heights } = await misled(['a', 'backup']);
    t.backup.state = 'dead';
    await t.clock.pass(5000);
    heights.chain++;
    await t.clock.pass(2000);
    expect((await t.load(read, 3, 5)).failed).toEqual([]);
  });
});
