import { describe, expect, it } from 'vitest';
import { network } from './network.fixture.js';

describe.each(['el', 'cl'])('on the layer %s', (layer) => {
  /** How long after the first block that p1 misses it is left. That block comes `phase` ms after a probe. */
  async function stall(other, phase, global = '') {
    const net = network(layer, ['p1', other], global);
    await net.clock.pass(phase);
    net.every(12_000, () => net.chain.mine());
    await net.clock.pass(30_000);
    net.nodes.p1.view.stay();
    await net.clock.pass(6000 + 30_000);
    const left = net.events.findLast(({ kind }) => kind === 'switch');
    return { net, left, ms: left.at - (net.clock.wall() - 30_000) };
  }

  it.each([
    ['another primary', 'p2', 4000, 5500],
    ['only a backup', 'b1', 12_000, 14_500],
  ])('a stall on 12 s blocks ends in time beside %s', async (_, other, earliest, latest) => {
    for (const phase of [0, 21, 41, 61, 500, 999]) {
      const { net, left, ms } = await stall(other, phase);
      expect(net.switches()).toEqual(['p1 startup', `${other} late`]);
      expect(ms).toBeGreaterThanOrEqual(earliest);
      expect(ms).toBeLessThanOrEqual(latest);
      expect(left.message).toContain(`late: it has lacked a block that ${other} has for 4000 ms`);
      expect(net.view('p1')).toMatchObject({ healthy: true, cause: 'late' });
    }
  });

  it('max_head_delay_ms = 0 leaves a stall to the lag limit', async () => {
    const { net } = await stall('p2', 0, 'max_head_delay_ms = 0');
    expect(net.switches()).toEqual(['p1 startup']);
  });

  it('failback waits until the primary has caught up, and then for its delay', async () => {
    const { net } = await stall('b1', 0);
    net.nodes.p1.view.follow();
    await net.clock.pass(9900);
    expect(net.pool.snapshot.active).toBe('b1');
    await net.clock.pass(1200);
    expect(net.switches()).toEqual(['p1 startup', 'b1 late', 'p1 failback']);
  });

  it.each([
    ['a fast chain', 250, 300, 'p2', ''],
    ['a slow probe interval', 2000, 500, 'p2', 'health_check_interval_ms = 15000'],
    ['a node that is 3 s late', 12_000, 3000, 'p2', ''],
    ['a primary that is 9 s later than a backup', 12_000, 9000, 'b1', ''],
  ])('%s causes no switch', async (_, blockMs, delayMs, other, global) => {
    const net = network(layer, ['p1', other], global);
    net.delay('p1', delayMs);
    net.every(blockMs, () => {
      if (layer === 'cl' && blockMs > 2000) net.chain.skipSlots(net.chain.head.number % 3);
      net.chain.mine();
    });
    await net.clock.pass(120_000);
    expect([net.switches(), net.unhealthy()]).toEqual([['p1 startup'], []]);
  });

  it('a primary that is always 13 s late does not make traffic flap', async () => {
    const net = network(layer, ['p1', 'b1']);
    net.delay('p1', 13_600);
    net.every(12_000, () => net.chain.mine());
    await net.clock.pass(180_000);
    expect(net.switches()).toEqual(['p1 startup', 'b1 late']);
  });

  it('a node that loses its peers is left until it has some again', async () => {
    const net = network(layer, ['p1', 'b1']);
    await net.clock.pass(1000);
    net.nodes.p1.peers = 0;
    await net.clock.pass(40_000);
    expect(net.view('p1')).toMatchObject({ healthy: true, peers: 0, cause: 'no_peers' });
    net.nodes.p1.peers = 3;
    await net.clock.pass(12_000);
    expect(net.switches()).toEqual(['p1 startup', 'b1 no_peers', 'p1 failback']);
  });

  it.each([
    ['never had any', 0, 25],
    ['has lost them like every other', 25, 0],
  ])('a node without peers stays if it %s', async (_, before, others) => {
    const net = network(layer, ['p1', 'p2']);
    net.nodes.p1.peers = before;
    await net.clock.pass(1000);
    [net.nodes.p1.peers, net.nodes.p2.peers] = [0, others];
    await net.clock.pass(30_000);
    expect(net.switches()).toEqual(['p1 startup']);
  });
});

it('the optimistic heads that a node once had make no other node late', async () => {
  const net = network('cl', ['p1', 'p2']);
  await net.clock.pass(500);
  net.nodes.p2.syncing.is_optimistic = true;
  net.nodes.p2.view.stay(net.chain.grow(net.chain.head, 2));
  await net.clock.pass(10_000);
  net.nodes.p2.syncing.is_optimistic = false;
  net.chain.mine(3);
  net.nodes.p2.view.follow();
  net.nodes.p1.view.stay(net.chain.at(100));
  await net.clock.pass(3000);
  expect(net.switches()).toEqual(['p1 startup']);
  await net.clock.pass(3000);
  expect(net.switches()).toEqual(['p1 startup', 'p2 late']);
});

it('a balancer that has stalled is late, however its height wobbles', async () => {
  const net = network('el', ['p1', 'p2']);
  const backends = [net.chain.at(99), net.chain.at(100)];
  net.every(1000, () => net.nodes.p1.view.stay(backends.reverse()[0]));
  await net.clock.pass(5000);
  net.nodes.p1.view.stay();
  net.chain.mine();
  await net.clock.pass(6000);
  expect(net.switches()).toEqual(['p1 startup', 'p2 late']);
});
