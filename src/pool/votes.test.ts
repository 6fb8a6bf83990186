import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Cluster } from './cluster.fixture.js';

const NODES = ['a', 'b', 'c'];
const switchCounts = (cluster) => cluster.replicas.map((replica) => replica.switches().length);

describe.each([2, 3])('%i replicas', (count) => {
  const all = (value) => Array(count).fill(value);

  it.each(['el', 'cl'])('of layer %s use one node within 3 s of a death', async (layer) => {
    const cluster = await Cluster.of(count, NODES, '', layer);
    // Each would choose another node by itself.
    cluster.replicas.forEach((replica, i) => (replica[i % 2 ? 'b' : 'c'].height = () => 101));
    await cluster.clock.pass(1000);
    cluster.nodes.a.state = 'dead';
    expect(await cluster.msUntilAgreed((name) => name !== 'a')).toBeLessThanOrEqual(3000);
    await cluster.clock.pass(500);
    expect(switchCounts(cluster)).toEqual(all(1));
    expect(cluster.replicas.flatMap(({ lines }) => lines).join()).not.toContain('this replica');
  });

  it('use one node within 3 s of the first verdict on a frozen one', async () => {
    const cluster = await Cluster.of(count, NODES);
    cluster.nodes.a.state = 'frozen';
    while (cluster.actives === all('a').join(' ')) await cluster.clock.pass(10);
    expect(await cluster.msUntilAgreed((name) => name === 'b')).toBeLessThanOrEqual(3000);
  });

  it.each([0, 1])('are not moved by the bad link of replica %i, which says so', async (i) => {
    const cluster = await Cluster.of(count, NODES);
    const { cut, pool, lines, app } = cluster.replicas[i];
    cut.add('a');
    await cluster.clock.pass(30_000);
    expect(cluster.actives).toBe(all('a').with(i, 'b').join(' '));
    expect(pool.snapshot).toMatchObject({ status: 'degraded', agreed: 'a', hasDiverged: true });
    const said =
      'this replica serves from b: the replicas have agreed on a, which cannot be used here';
    expect(pool.snapshot.reason).toContain(said);
    expect(lines.filter((line) => line.startsWith(said))).toHaveLength(1);
    expect(await app.metrics.render()).toContain('vixy_replica_diverged{layer="el"} 1');

    cut.clear();
    expect(await cluster.msUntilAgreed((name) => name === 'a')).toBeLessThanOrEqual(3000);
    expect(pool.snapshot).toMatchObject({ status: 'ok', hasDiverged: false });
    expect(switchCounts(cluster)).toEqual(all(0).with(i, 2));
  });

  it('do not flap with a link that does', async () => {
    const cluster = await Cluster.of(count, NODES);
    const [{ cut }] = cluster.replicas;
    for (let i = 0; i < 10; i++) {
      cut.add('a');
      await cluster.clock.pass(4000);
      cut.clear();
      await cluster.clock.pass(4000);
    }
    expect(switchCounts(cluster)).toEqual(all(0).with(0, 3));
    expect(await cluster.msUntilAgreed((name) => name === 'a')).toBeLessThanOrEqual(10_000);
  });

  it('are not moved by one that had lost both the store and the node', async () => {
    const cluster = await Cluster.of(count, NODES);
    const [{ cut, link }] = cluster.replicas;
    link.state = 'cut';
    cut.add('a');
    await cluster.clock.pass(20_000);
    cut.clear();
    await cluster.clock.pass(5000);
    link.state = 'up';
    expect(await cluster.msUntilAgreed((name) => name === 'a')).toBeLessThanOrEqual(3000);
    expect(switchCounts(cluster)).toEqual(all(0).with(0, 2));
  });

  it('fail back together', async () => {
    const cluster = await Cluster.of(count, ['a', 'backup']);
    cluster.nodes.a.state = 'dead';
    await cluster.clock.pass(5000);
    cluster.nodes.a.state = 'up';
    await cluster.clock.pass(10_000);
    while (!cluster.actives.split(' ').includes('a')) await cluster.clock.pass(10);
    expect(await cluster.msUntilAgreed((name) => name === 'a')).toBeLessThanOrEqual(250);
    await cluster.clock.pass(30_000);
    expect(switchCounts(cluster)).toEqual(all(2));
  });

  it('stay on their node through a rolling restart, and a stop of all', async () => {
    const cluster = await Cluster.of(count, NODES);
    await cluster.finish(cluster.replicas[0].pool.pin('c'));
    await cluster.clock.pass(500);
    await cluster.finish(cluster.replicas[0].pool.unpin());
    for (const replica of [...cluster.replicas]) {
      await cluster.leave(replica);
      await cluster.join(3000);
    }
    expect([cluster.actives, switchCounts(cluster)]).toEqual([all('c').join(' '), all(0)]);
    for (const replica of [...cluster.replicas]) await cluster.leave(replica);
    await cluster.join(3000);
    expect(cluster.actives).toBe('c');
  });

  it('all obey a drain or pin that one was given, also after the store is emptied', async () => {
    const cluster = await Cluster.of(count, NODES);
    const [first, second] = cluster.replicas;
    await cluster.finish(first.pool.drain('a', false));
    expect(await cluster.msUntilAgreed((name) => name === 'b')).toBeLessThanOrEqual(250);
    await cluster.finish(second.pool.pin('c'));
    expect(await cluster.msUntilAgreed((name) => name === 'c')).toBeLessThanOrEqual(250);
    cluster.server.empty();
    await cluster.clock.pass(3000);
    const { pool } = await cluster.join();
    expect(pool.snapshot.nodes).toMatchObject([
      { drained: true },
      {},
      { pinned: true, active: true },
    ]);
    await cluster.finish(second.pool.undrain('a'));
    await cluster.clock.pass(250);
    expect(first.pool.snapshot.nodes[0].drained).toBe(false);
  });

  it.each(['kill', 'freeze'])(
    'fail over alone after a %s of the store, and agree afterwards',
    async (fault) => {
      const cluster = await Cluster.of(count, NODES);
      cluster.server[fault]();
      await cluster.clock.pass(5000);
      expect(switchCounts(cluster)).toEqual(all(0));
      cluster.replicas[0].cut.add('b');
      cluster.nodes.a.state = 'dead';
      await cluster.clock.pass(3000);
      cluster.replicas[0].cut.clear();
      await cluster.clock.pass(5000);
      expect(cluster.actives).toBe(all('b').with(0, 'c').join(' '));
      cluster.server.resume();
      expect(await cluster.msUntilAgreed(() => true)).toBeLessThanOrEqual(3000);
      const counts = switchCounts(cluster);
      await cluster.clock.pass(30_000);
      expect(switchCounts(cluster)).toEqual(counts);
    },
  );
});

it('moves the third replica when two cannot use the node', async () => {
  const cluster = await Cluster.of(3, NODES);
  for (const { cut } of cluster.replicas.slice(1)) cut.add('a');
  expect(await cluster.msUntilAgreed((name) => name === 'b')).toBeLessThanOrEqual(3500);
  expect(cluster.replicas[0].switches()).toEqual([expect.stringContaining('other replicas')]);
});

it.each(['kill', 'freeze'])(
  'does not move the majority with old or early votes after a %s of the store',
  async (fault) => {
    const cluster = await Cluster.of(3, NODES);
    const [first, , last] = cluster.replicas;
    cluster.server[fault]();
    // The first replica's vote is the oldest, and so wins a tie.
    first.cut.add('a').add('b');
    await cluster.clock.pass(4000);
    cluster.nodes.a.state = 'dead';
    await cluster.clock.pass(5000);
    first.cut.clear();
    cluster.nodes.a.state = 'up';
    await cluster.clock.pass(5000);
    expect(cluster.actives).toBe('c b b');
    last.link.state = 'cut';
    cluster.server.resume();
    await cluster.clock.pass(300);
    last.link.state = 'up';
    expect(await cluster.msUntilAgreed(() => true)).toBeLessThanOrEqual(2700);
    await cluster.clock.pass(5000);
    expect([cluster.actives, switchCounts(cluster)]).toEqual(['b b b', [2, 1, 1]]);
  },
);

it('joins the others on a node that has flapped here, when its own node has died', async () => {
  const cluster = await Cluster.of(3, NODES);
  const [first] = cluster.replicas;
  for (let i = 0; i < 2; i++) {
    first.cut.add('b');
    await cluster.clock.pass(4000);
    first.cut.clear();
    await cluster.clock.pass(3000);
  }
  for (const { cut } of cluster.replicas.slice(1)) cut.add('a');
  await cluster.clock.pass(3500);
  expect(cluster.actives).toBe('a b b');
  first.c.height = () => 101;
  first.cut.add('a');
  expect(await cluster.msUntilAgreed((name) => name === 'b')).toBeLessThanOrEqual(3000);
  expect(switchCounts(cluster)).toEqual([1, 1, 1]);
});

it.each([
  ['one after the other', 5000, 'up'],
  ['at once', 0, 'up'],
  ['while the first is cut off', 5000, 'cut'],
])('keeps the drain of a node until all replicas have removed it, %s', async (_, pauseMs, link) => {
  const cluster = await Cluster.of(2, NODES);
  const [first, second] = cluster.replicas;
  const remove = ({ app, pool }) => {
    const config = app.deps.running.get();
    app.deps.running.replace({ ...config, el: { ...config.el, nodes: config.el.nodes.slice(1) } });
    void pool.reload();
  };
  await cluster.finish(first.pool.drain('a', false));
  await cluster.clock.pass(500);
  first.link.state = link;
  await cluster.clock.pass(500);
  remove(first);
  await cluster.clock.pass(pauseMs);
  first.link.state = 'up';
  await cluster.clock.pass(pauseMs);
  expect(second.pool.snapshot.nodes[0]).toMatchObject({ name: 'a', drained: true });
  remove(second);
  await cluster.clock.pass(1000);
  expect(cluster.server.get('el.drains', 'a')).toBe(undefined);
});

it('gives a new replica the chain of the others, though it reaches only a testnet node', async () => {
  const cluster = new Cluster(['a', 'b']);
  cluster.nodes.b.chain = 5;
  await cluster.join(1000);
  cluster.nodes.a.state = 'dead';
  expect((await cluster.join()).pool.snapshot).toMatchObject({ chain: '1', active: null });
});

it('comes to rest after any faults, on one node once the links are whole', async () => {
  const node = fc.constantFrom('a', 'b', 'backup');
  const replica = fc.nat(2);
  const toggle = (set, name) => set.delete(name) || set.add(name);
  const fault = fc.oneof(
    fc.tuple(replica, node).map(
      ([i, name]) =>
        (c) =>
          toggle(c.replicas[i].cut, name),
    ),
    fc.tuple(node, fc.constantFrom('up', 'dead')).map(
      ([name, state]) =>
        (c) =>
          (c.nodes[name].state = state),
    ),
    fc.tuple(replica, fc.constantFrom('up', 'cut', 'deaf')).map(
      ([i, state]) =>
        (c) =>
          (c.replicas[i].link.state = state),
    ),
    fc.constantFrom('freeze', 'kill', 'resume', 'empty').map((what) => (c) => c.server[what]()),
  );
  const history = fc.array(fc.tuple(fault, fc.nat(5000)), { minLength: 5, maxLength: 12 });
  const failback = fc.constantFrom('auto', 'ordered', 'manual');
  const property = fc.asyncProperty(failback, history, async (mode, faults) => {
    const cluster = await Cluster.of(3, ['a', 'b', 'backup'], `[global]\nfailback = "${mode}"`);
    const expectRest = async () => {
      await cluster.clock.pass(20_000);
      const counts = switchCounts(cluster);
      await cluster.clock.pass(15_000);
      expect(switchCounts(cluster)).toEqual(counts);
    };
    for (const [act, ms] of faults) {
      act(cluster);
      await cluster.clock.pass(ms);
    }
    await expectRest();
    cluster.server.resume();
    cluster.nodes.b.state = 'up';
    for (const { cut, link } of cluster.replicas) {
      cut.clear();
      link.state = 'up';
    }
    await expectRest();
    expect(await cluster.msUntilAgreed((name) => name !== '')).toBe(0);
    for (const one of [...cluster.replicas]) await cluster.leave(one);
  });
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.VIXY_VOTE_RUNS ?? 10) });
}, 600_000);

describe('the marks of replicas', () => {
  it('hold at another replica 150 ms after one has shown them, with no call for a request', async () => {
    const cluster = await Cluster.of(2, ['a', 'b'], '[global]\nhealth_check_interval_ms = 60000');
    const [first, second] = cluster.replicas;
    Object.assign(cluster.nodes.a, { head: 102, finalized: 64 });
    await first.get('eth_blockNumber');
    await first.get('eth_getBlockByNumber', 'finalized', false);
    cluster.nodes.a.state = 'dead';
    await cluster.clock.pass(150);
    cluster.server.freeze();
    expect(await second.get('eth_blockNumber')).toBe('0x66');
    expect(await second.get('eth_getBlockByNumber', 'finalized', false)).toMatchObject({
      number: '0x40',
    });
  });

  it('fall at both when the chain is reset', async () => {
    const cluster = await Cluster.of(2, ['a']);
    cluster.nodes.a.head = 98;
    await cluster.clock.pass(5000);
    for (const { get } of cluster.replicas) expect(await get('eth_blockNumber')).toBe('0x62');
    expect(cluster.server.get('el.marks', 'latest').height).toBe(98);
  });
});

describe('ordered failback', () => {
  const ORDERED = '[global]\nfailback = "ordered"';

  it('brings replicas without a store together on the first healthy node', async () => {
    const cluster = new Cluster(NODES, ORDERED);
    cluster.replicas.push(await cluster.start(), await cluster.start());
    cluster.replicas[0].cut.add('a').add('b');
    await cluster.clock.pass(5000);
    cluster.replicas[0].cut.clear();
    await cluster.clock.pass(10_000);
    expect(cluster.actives).toBe('c a');
    expect(await cluster.msUntilAgreed((name) => name === 'a')).toBeLessThanOrEqual(3000);
    expect(cluster.replicas[0].switches().at(-1)).toContain('failback to an earlier node');
  });

  it('fails over to the next in the file, though a later one has just got a block', async () => {
    const cluster = await Cluster.of(1, NODES, ORDERED);
    cluster.nodes.c.head++;
    await cluster.clock.pass(1000);
    await cluster.finish(cluster.replicas[0].pool.drain('a', false));
    expect(cluster.actives).toBe('b');
  });

  it('does not return to a drained node, or away from a pinned one', async () => {
    const cluster = await Cluster.of(1, NODES, ORDERED);
    const [{ pool }] = cluster.replicas;
    await cluster.finish(pool.drain('a', false));
    await cluster.clock.pass(30_000);
    expect(cluster.actives).toBe('b');
    await cluster.finish(pool.pin('c'));
    await cluster.clock.pass(30_000);
    expect(cluster.actives).toBe('c');
  });
});
