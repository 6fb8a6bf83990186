import { describe, expect, it } from 'vitest';
import { HighWaterMark } from '../el/consistency.js';
import { parseConfig } from '../config/load.js';
import { MemoryStore } from '../state/memory.js';
import { Harness } from './harness.fixture.js';
import { network } from './network.fixture.js';

async function running(layer, names, blockMs) {
  const net = network(layer, names);
  net.every(blockMs, () => net.chain.mine());
  await net.clock.pass(2500 + blockMs);
  return net;
}

describe.each([
  ['el', 12_000],
  ['el', 250],
  ['cl', 12_000],
  ['cl', 1000],
])('on the layer %s with blocks every %i ms', (layer, blockMs) => {
  const twoBlocks = 2 * blockMs + 6000;

  it('the active node loses when it is alone on a fork, and is healthy once it rejoins', async () => {
    const net = await running(layer, ['p1', 'p2', 'p3'], blockMs);
    const stop = net.fork(['p1'], 0, blockMs);
    await net.clock.pass(2900);
    expect(net.unhealthy()).toEqual([]);
    await net.clock.pass(twoBlocks);
    expect(net.unhealthy()).toEqual(['p1 forked']);
    expect(net.view('p1')).toMatchObject({ onLosingFork: true, countedHead: null });
    stop();
    net.nodes.p1.view.follow();
    await net.clock.pass(4000);
    expect(net.view('p1')).toMatchObject({ healthy: true, onLosingFork: false });
    expect(net.switches()).toHaveLength(2);
  });

  it.each(['from the start', 'later'])(
    'a node 40 ahead on a fork %s harms nobody',
    async (when) => {
      const net = network(layer, ['p1', 'p2', 'p3']);
      net.every(blockMs, () => net.chain.mine());
      if (when === 'later') await net.clock.pass(5300);
      net.fork(['p3'], 40, blockMs);
      await net.clock.pass(twoBlocks);
      expect(net.pool.snapshot.chainHead).toBeLessThanOrEqual(net.chain.head.number);
      net.dead.add('p3');
      await net.clock.pass(twoBlocks);
      expect([net.switches(), net.unhealthy()]).toEqual([['p1 startup'], ['p3 forked']]);
    },
  );

  it('in a tie the active node stays, and the layer is degraded', async () => {
    const net = await running(layer, ['p1', 'p2'], blockMs);
    net.fork(['p2'], 10, blockMs);
    await net.clock.pass(twoBlocks + 20_000);
    expect([net.switches(), net.unhealthy()]).toEqual([['p1 startup'], []]);
    expect(net.pool.snapshot).toMatchObject({
      status: 'degraded',
      reason: expect.stringMatching(/p1 has 0x\w{64}, and p2 has 0x\w{64}/),
    });
    expect(net.events.filter(({ kind }) => kind === 'chain')).toHaveLength(1);
  });

  it('nodes that are merely behind vote against nobody, and are found lagging', async () => {
    const net = await running(layer, ['p1', 'p2', 'p3'], blockMs);
    for (const name of ['p2', 'p3']) net.nodes[name].view.lag(20);
    await net.clock.pass(twoBlocks);
    expect(net.unhealthy().sort()).toEqual(['p2 lagging', 'p3 lagging']);
  });

  it('a node that stalls on an orphaned block is left for the only other one', async () => {
    const net = await running(layer, ['p1', 'p2'], blockMs);
    await net.clock.pass(15_000);
    net.fork(['p1'], 1, blockMs, 1)();
    await net.clock.pass(5 * blockMs + 6000);
    expect([net.pool.snapshot.active, net.unhealthy()]).toEqual(['p2', ['p1 forked']]);
  });

  it('an ordinary reorg that reaches the active node late changes nothing', async () => {
    const net = await running(layer, ['p1', 'p2', 'p3'], blockMs);
    net.delay('p1', Math.min(blockMs, 1500));
    net.every(3 * blockMs + 100, () => net.chain.reorg(1));
    await net.clock.pass(60_000);
    expect([net.switches(), net.unhealthy()]).toEqual([['p1 startup'], []]);
  });
});

it('asks for no block but the new heads while the heads can be compared', async () => {
  const net = await running('el', ['p1', 'p2'], 12_000);
  net.delay('p2', 2000);
  net.asked.length = 0;
  await net.clock.pass(60_000);
  expect(net.asked.filter((call) => call === 'p1 eth_getBlockByNumber')).toHaveLength(5);
});

it('sees a node rejoin the majority at the same height', async () => {
  const net = network('el', ['p1', 'p2', 'p3']);
  net.fork(['p3'], 0, 1000)();
  await net.clock.pass(5000);
  expect(net.view('p3').onLosingFork).toBe(true);
  net.nodes.p3.view.follow();
  await net.clock.pass(3000);
  expect(net.view('p3')).toMatchObject({ healthy: true, head: { hash: net.chain.head.hash } });
});

it('a fork that stood still first does not win a tie when the chain pauses', async () => {
  const net = network('el', ['p1', 'p2']);
  net.fork(['p2'], 0, 1000)();
  const stop = net.every(1000, () => net.chain.mine());
  await net.clock.pass(10_000);
  stop();
  await net.clock.pass(20_000);
  expect(net.switches()).toEqual(['p1 startup']);
  expect(net.unhealthy()).not.toContain('p1 forked');
});

it('a node that is seldom probed does not lose by its hash from before a reorg', async () => {
  const net = network('el', ['p1', 'p2', 'p3'], 'health_check_interval_ms = 4000');
  await net.clock.pass(100);
  net.chain.reorg(2);
  net.pool.connectionLost(net.pool.nodes[0]);
  await net.clock.pass(20_000);
  expect(net.unhealthy()).toEqual([]);
  expect(net.pool.snapshot.nodes.map(({ head }) => head.hash)).toEqual(
    Array(3).fill(net.chain.head.hash),
  );
});

it('a node does not lose an old dispute by its last probe, when the votes have just turned', async () => {
  const net = network('el', ['p1', 'p2', 'p3'], 'health_check_interval_ms = 4000');
  await net.clock.pass(100);
  const stops = [net.fork(['p3'], 1, 1000), net.every(1000, () => net.chain.mine())];
  await net.clock.pass(16_100);
  for (const stop of stops) stop();
  await net.clock.pass(4000);
  net.chain.reorg(2);
  net.nodes.p3.view.follow();
  for (const i of [0, 2]) net.pool.connectionLost(net.pool.nodes[i]);
  await net.clock.pass(20_000);
  expect(net.unhealthy()).toEqual(['p3 forked']);
});

it('a node does not lag behind a fork whose node is seldom probed', async () => {
  const net = network('el', ['p1', 'p2'], 'health_check_interval_ms = 60000');
  await net.clock.pass(100);
  net.fork(['p1'], 40, 12_000, 0);
  net.pool.probeSoon(net.pool.nodes[0]);
  await net.clock.pass(1500);
  net.chain.mine(4);
  net.every(1000, () => net.pool.probeSoon(net.pool.nodes[1]));
  await net.clock.pass(8000);
  expect(net.unhealthy()).not.toContain('p2 lagging');
});

it('the heights of an abandoned fork make no node late', async () => {
  const net = network('el', ['p1', 'p2']);
  await net.clock.pass(100);
  const stops = [net.fork(['p2'], 40, 1000), net.every(1000, () => net.chain.mine())];
  await net.clock.pass(10_100);
  for (const stop of stops) stop();
  net.chain.mine(41);
  net.nodes.p2.view.follow();
  net.pool.probeSoon(net.pool.nodes[1]);
  await net.clock.pass(5000);
  expect(net.switches()).toEqual(['p1 startup']);
});

describe('a height without its block', () => {
  it('does not count', async () => {
    const net = network('el', ['p1', 'p2']);
    net.nodes.p2.overstatesBy = 40;
    net.every(2000, () => net.chain.mine());
    await net.clock.pass(21_500);
    expect([net.switches(), net.unhealthy()]).toEqual([['p1 startup'], []]);
    expect(net.view('p2')).toMatchObject({ countedHead: 110, cause: 'false_height' });
    expect(net.heads.at(-1)).toMatch(/ 110$/);
    expect(net.events.filter(({ cause }) => cause === 'false_height')).toHaveLength(1);
  });

  it('counts if the node cannot give blocks at all', async () => {
    const net = network('el', ['p1', 'p2']);
    net.nodes.p2.overstatesBy = 40;
    net.nodes.p2.dialect.lacks.push('eth_getBlockByNumber');
    await net.clock.pass(5000);
    expect(net.unhealthy()).toEqual(['p1 lagging']);
  });
});

describe('the high-water mark', () => {
  async function marked(names) {
    const net = await running('el', names, 12_000);
    const config = parseConfig('[[el.primary]]\nname = "a"\nhttp_url = "http://a.test"', 'c', {});
    const mark = new HighWaterMark({
      pool: net.pool,
      clock: net.clock,
      store: new MemoryStore(),
      config: () => config,
    });
    const tell = (i) => {
      const { countedHead } = net.pool.snapshot.nodes[i];
      mark.onHead(net.pool.nodes[i], { number: countedHead }, net.clock.now());
    };
    tell(0);
    return { net, mark, tell, first: net.pool.nodes[0] };
  }

  it.each([
    ['keeps a claim that is slightly ahead of the probes', 103, 103],
    ['drops a claim far ahead that no probe could check', 141, 101],
  ])('%s', async (_, claimed, left) => {
    const { net, mark, tell, first } = await marked(['p1', 'p2']);
    mark.claim(first, claimed, net.clock.now());
    expect(mark.value).toBe(claimed);
    net.dead.add('p1');
    await net.clock.pass(4000);
    tell(1);
    expect(mark.value).toBe(left);
  });

  it('is not raised by a node that is known to overstate its height', async () => {
    const { net, mark, first } = await marked(['p1', 'p2']);
    net.nodes.p1.overstatesBy = 40;
    await net.clock.pass(1500);
    mark.claim(first, 141, net.clock.now());
    expect(mark.value).toBe(101);
  });

  it('falls when the fork that held it is abandoned', async () => {
    const { net, mark, tell } = await marked(['p1', 'p2']);
    net.fork(['p1'], 40, 12_000);
    await net.clock.pass(2000);
    tell(0);
    expect(mark.value).toBe(141);
    net.dead.add('p1');
    await net.clock.pass(4000);
    tell(1);
    expect(mark.value).toBe(101);
  });
});

it('an optimistic head sets no head', () => {
  const p2 = { at: 140, problems: [{ kind: 'optimistic' }] };
  const harness = Harness.started({ p1: 100, p2 }, { layer: 'cl' }).probe({ p2, p1: 100 }, 5);
  expect(harness.snapshot).toMatchObject({ active: 'p1', status: 'ok', chainHead: 100 });
  expect(harness.node('p2').countedHead).toBe(null);
});

describe.each(['el', 'cl'])('a syncing node of the layer %s', (layer) => {
  const fresh = { at: 0, age: null, isSyncing: true };
  it.each([
    ['does not serve an old head while another is unheard of', fresh, 'silent', null],
    ['does not serve an old head while another is ahead', { ...fresh, at: 9, age: 90 }, 10, 'p2'],
    ['serves a fresh head', { ...fresh, at: 9, age: 5 }, 'silent', 'p1'],
    ['serves on a fresh devnet', fresh, fresh, 'p1'],
  ])('%s', (_, p1, p2, active) => {
    expect(Harness.started({ p1, p2 }, { layer }).active).toBe(active);
  });
});

it('a balancer that wobbles between old blocks does not win a tie when both chains pause', async () => {
  const net = network('el', ['p1', 'p2']);
  const stop = net.every(1000, () => net.chain.mine());
  await net.clock.pass(10_000);
  stop();
  const tip = net.chain.grow(net.chain.at(net.chain.head.number - 3), 4);
  const backends = [tip, tip.parent];
  net.every(1000, () => net.nodes.p1.view.stay(backends.reverse()[0]));
  await net.clock.pass(30_000);
  expect([net.unhealthy(), net.pool.snapshot.isSplit]).toEqual([[], true]);
});

describe.each(['el', 'cl'])('a node of the layer %s that comes back', (layer) => {
  async function comeBack(place) {
    const net = await running(layer, ['p1', 'p2'], 12_000);
    net.dead.add('p2');
    // So the comparison of their chains takes longer than two of its own checks.
    net.latencyMs.p1 = 800;
    await net.clock.pass(5000);
    place(net);
    net.dead.delete('p2');
    net.events.length = 0;
    return net;
  }

  it.each([300, 60_000])(
    'far behind, gaining a block every %i ms, is not healthy on the way',
    async (ms) => {
      const net = await comeBack((net) => {
        let number = 10;
        net.nodes.p2.view.stay(net.chain.at(number));
        net.every(ms, () => net.nodes.p2.view.stay(net.chain.at(++number)));
      });
      await net.clock.pass(15_000);
      expect(net.events.filter(({ healthy }) => healthy)).toEqual([]);
    },
  );

  it('level with the others is healthy after two checks', async () => {
    const net = await comeBack(() => {});
    await net.clock.pass(2500);
    expect(net.view('p2').healthy).toBe(true);
  });
});
