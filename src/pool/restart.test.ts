import { describe, expect, it, vi } from 'vitest';
import { Cluster } from './cluster.fixture.js';

async function running(names = ['a', 'b', 'c'], toml = '', setUp = () => {}) {
  const cluster = new Cluster(names, toml);
  setUp(cluster.nodes);
  return { cluster, nodes: cluster.nodes, clock: cluster.clock, old: await cluster.start() };
}

describe('after a restart', () => {
  it('a drained node does not get the first request', async () => {
    const { cluster, old } = await running();
    await cluster.finish(old.pool.drain('a', false));
    const next = await cluster.restart(old, () => (cluster.nodes.b.state = 'dead'));
    expect(await next.get('eth_call')).toBe('c');
    expect(next.a.calls).toBe(0);
  });

  it('a pin holds, and an undrain or unpin stays undone', async () => {
    const { cluster, old } = await running();
    await cluster.finish(old.pool.drain('a', false));
    await cluster.finish(old.pool.pin('c'));
    const second = await cluster.restart(old);
    expect(await second.get('eth_call')).toBe('c');
    expect(second.pool.snapshot.nodes[2].pinned).toBe(true);
    await cluster.finish(second.pool.undrain('a'));
    await cluster.finish(second.pool.unpin());
    const third = await cluster.restart(second, undefined, 100);
    expect(third.pool.snapshot.nodes.filter((node) => node.drained || node.pinned)).toEqual([]);
  });

  it('the same node is active, again and again, with no switch', async () => {
    const { cluster, nodes, old } = await running(['a', 'b'], '', ({ a }) => (a.state = 'dead'));
    nodes.a.state = 'up';
    let proxy = old;
    for (let i = 0; i < 3; i++) {
      proxy = await cluster.restart(proxy, undefined, 30_000);
      expect([await proxy.get('eth_call'), proxy.switches()]).toEqual(['b', []]);
    }
    expect(proxy.store.table('el.votes').size).toBe(1);
    expect(proxy.pool.snapshot.agreed).toBe(null);
  });

  it('a backup that was active is left after the failback delay', async () => {
    const { cluster, nodes, clock, old } = await running(
      ['a', 'backup'],
      '',
      ({ a }) => (a.state = 'dead'),
    );
    const next = await cluster.restart(old, () => (nodes.a.state = 'up'), 9000);
    expect(next.pool.snapshot.active).toBe('backup');
    await clock.pass(1100);
    expect(next.pool.snapshot.active).toBe('a');
  });

  it('a node that was active and has died is not waited for, nor returned to', async () => {
    const { cluster, nodes, clock, old } = await running();
    const next = await cluster.restart(old, () => (nodes.a.state = 'dead'), 100);
    expect(await next.get('eth_call')).toBe('b');
    nodes.a.state = 'up';
    await clock.pass(30_000);
    expect(next.pool.snapshot).toMatchObject({ active: 'b', status: 'ok' });
  });
});

it('acknowledges a drain only once it is saved', async () => {
  const { clock, old } = await running();
  let save;
  old.store.saved = () => new Promise((resolve) => (save = resolve));
  const acknowledged = vi.fn();
  void old.pool.drain('b', false).then(acknowledged);
  await clock.pass(500);
  expect(old.store.table('el.drains').get('b')).toBe(true);
  expect(acknowledged).not.toHaveBeenCalled();
  save();
  await clock.pass(0);
  expect(acknowledged).toHaveBeenCalledOnce();
});

it('follows what the old process did while the new one was probing', async () => {
  const { cluster, old } = await running();
  const next = await cluster.start(({ store }) => store.load(old.store.contents()));
  await cluster.finish(old.pool.drain('b', false));
  await cluster.finish(old.pool.pin('c'));
  await cluster.finish(old.pool.unpin());
  next.store.load(old.store.contents());
  await cluster.finish(next.pool.settled());
  expect(next.pool.route.nodes.map(({ name }) => name)).toEqual(['c', 'a']);
});

describe('the chain, after a restart', () => {
  const withTestnet = () => running(['a', 'b'], '', ({ b }) => (b.chain = 5));

  it('does not go to a testnet node while the good one is down', async () => {
    const { cluster, nodes, clock, old } = await withTestnet();
    const second = await cluster.restart(old, () => (nodes.a.state = 'dead'), 3000);
    const third = await cluster.restart(second, undefined, 3000);
    expect(third.pool.snapshot).toMatchObject({ chain: '1', active: null, hasDisagreement: true });
    expect(third.lines).toContainEqual(expect.stringContaining('the chain of a; set network'));
    nodes.a.state = 'up';
    await clock.pass(2000);
    expect(await third.get('eth_call')).toBe('a');
  });

  it.each([
    ['its nodes are gone from the file', (cluster) => (cluster.names = ['b'])],
    ['its nodes are on another chain', (cluster) => (cluster.nodes.a.chain = 5)],
    ['the config names another', (cluster) => (cluster.toml = '[el]\nchain_id = 5')],
  ])('is given up, with the stored state, if %s', async (_name, move) => {
    const { cluster, old } = await withTestnet();
    const next = await cluster.restart(old, () => move(cluster));
    const setAside = vi.spyOn(next.store, 'setAside');
    await cluster.clock.pass(100);
    expect(next.pool.snapshot).toMatchObject({ chain: '5', status: 'ok' });
    expect(setAside.mock.calls).toEqual([['it is of chain 1, and the EL nodes are on 5']]);
    expect(next.store.table('chains').get('el').chain).toBe('5');
  });

  it('is given up without a reload when its last node comes back on the new one', async () => {
    const { cluster, nodes, clock, old } = await withTestnet();
    const next = await cluster.restart(old, () => (nodes.a.state = 'dead'), 3000);
    Object.assign(nodes.a, { state: 'up', chain: 5 });
    await clock.pass(2000);
    expect(next.pool.snapshot).toMatchObject({ chain: '5', status: 'ok' });
  });

  it('sets nothing aside while it is the same, or no node answers', async () => {
    const { cluster, nodes, clock, old } = await running(['a']);
    const next = await cluster.restart(old, () => (nodes.a.state = 'dead'));
    const setAside = vi.spyOn(next.store, 'setAside');
    await clock.pass(3000);
    nodes.a.state = 'up';
    await clock.pass(3000);
    expect([next.pool.snapshot.active, setAside.mock.calls]).toEqual(['a', []]);
  });
});

describe('a restored mark', () => {
  async function shown() {
    const parts = await running(['a', 'b']);
    Object.assign(parts.nodes.a, { head: 103, finalized: 64 });
    await parts.old.get('eth_blockNumber');
    await parts.old.get('eth_getBlockByNumber', 'finalized', false);
    return parts;
  }

  it('binds the first request once a standby has its block', async () => {
    const { cluster, nodes, old } = await shown();
    const next = await cluster.restart(old, () => {
      Object.assign(nodes.a, { head: 101, finalized: 32 });
      Object.assign(nodes.b, { head: 103, finalized: 64 });
    });
    const answers = [
      next.get('eth_blockNumber'),
      next.get('eth_getBlockByNumber', 'finalized', false),
    ];
    expect(await Promise.all(answers)).toEqual(['0x67', { number: '0x40' }]);
  });

  it('does not count while no node has its block, and is replaced', async () => {
    const { cluster, nodes, clock, old } = await shown();
    const next = await cluster.restart(old, () =>
      Object.assign(nodes.a, { head: 100, finalized: 32 }),
    );
    const startedAt = clock.now();
    expect(await next.get('eth_blockNumber')).toBe('0x64');
    expect(await next.get('eth_getBlockByNumber', 'finalized', false)).toEqual({ number: '0x20' });
    expect(clock.now() - startedAt).toBeLessThan(100);
    expect(next.store.table('el.marks').get('latest').height).toBe(100);
  });

  it('does not count on another chain', async () => {
    const { cluster, nodes, old } = await shown();
    const next = await cluster.restart(old, () => {
      Object.assign(nodes.a, { chain: 5, head: 101 });
      Object.assign(nodes.b, { chain: 5, head: 103 });
    });
    expect(await next.get('eth_blockNumber')).toBe('0x65');
  });
});
