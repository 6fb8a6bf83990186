import { describe, expect, it } from 'vitest';
import { branchOf, TOKEN } from '../../../test/kit/chain.js';
import { channelPair, SharedStore } from '../../../test/kit/shared-store.js';
import { feedWorld, pass, readResult, settled, useFakeTime } from './feed.fixture.js';

useFakeTime();

const NOT_FOUND = { error: { code: -32000, message: 'filter not found' } };
const AGAIN = { error: { code: -32603, message: expect.stringContaining('again') }, status: 503 };
/** Time for a process without a socket to see the chain. */
const PROBE_MS = 1100;

/** Ends a process as a crash would, and starts another with what it had stored. */
async function crash(world, old, meanwhile = () => {}) {
  const contents = JSON.parse(JSON.stringify(old.store.contents()));
  old.close();
  meanwhile();
  const next = world.process();
  next.store.load(contents);
  await pass(PROBE_MS);
  return next;
}

async function replicas(count = 2) {
  const world = feedWorld();
  const server = new SharedStore(world.deps.clock);
  const all = Array.from({ length: count }, () => ({ ...world.process(), link: server.connect() }));
  for (const { store, link } of all) await settled(store.share(link));
  const mine = async (blocks) => (world.chain.mine(blocks), pass(PROBE_MS));
  return { ...world, server, all, mine };
}

/** The steps of a restart that concern the store. `next` joins `server` if there is one. */
function handOver(world, old, server?) {
  const next = world.process();
  const [near, far] = channelPair(world.deps.clock);
  next.store.load(JSON.parse(JSON.stringify(old.store.contents())));
  void old.store.follow(near);
  if (server) void next.store.share(server.connect());
  next.store.serve(far);
  return next;
}

describe('after a crash, a filter', () => {
  it('goes on where it stood, however long the proxy was away', async () => {
    const world = feedWorld();
    const old = world.process();
    const [logs, blocks] = [
      await world.filter({ address: TOKEN }, old),
      await world.filter(null, old),
    ];
    world.chain.mine(2);
    await pass(PROBE_MS);
    for (const filter of [logs, blocks]) await filter.poll(old);
    const next = await crash(world, old, () => world.chain.mine(700));
    for (const filter of [logs, blocks]) while ((await filter.poll(next)).result.length > 0);
    world.expectLogs(logs);
    expect(blocks.items).toEqual(branchOf(world.chain.head, 101).map(({ hash }) => hash));
  });

  it('takes back logs that were orphaned meanwhile, though no node has their block', async () => {
    const world = feedWorld();
    const old = world.process();
    const filter = await world.filter({}, old);
    world.chain.mine(3);
    await pass(PROBE_MS);
    await filter.poll(old);
    const orphans = branchOf(world.chain.head, 99).map(({ hash }) => hash);
    for (const node of [world.a, world.b]) {
      node.intercept = (_, first) => (orphans.includes(first) ? { result: null } : undefined);
    }
    await filter.poll(await crash(world, old, () => world.chain.reorg(5, 6)));
    world.expectLogs(filter, 98);
  });

  it('repeats a reply that was on its way', async () => {
    const world = feedWorld();
    const old = world.process();
    const filter = await world.filter({}, old);
    world.chain.mine(2);
    await pass(PROBE_MS);
    await settled(old.answer('eth_getFilterChanges', [filter.id]));
    await filter.poll(await crash(world, old));
    world.expectLogs(filter);
  });

  it('stays uninstalled', async () => {
    const world = feedWorld();
    const old = world.process();
    const filter = await world.filter({}, old);
    await old.ask('eth_uninstallFilter', [filter.id]);
    expect(await filter.poll(await crash(world, old))).toEqual(NOT_FOUND);
  });
});

describe('among replicas, a filter', () => {
  it('gives each log once, whoever is asked, also two at once and across reorgs', async () => {
    const { all, mine, ...world } = await replicas(3);
    const filter = await world.filter({}, all[0]);
    for (let round = 0; round < 12; round++) {
      if (round % 4 === 3) world.chain.reorg(2, 3);
      await mine(round % 3);
      const asked = [all[round % 3], all[(round + 1) % 3]];
      await settled(
        Promise.all(
          asked.map((at) =>
            at
              .ask('eth_getFilterChanges', [filter.id])
              .then(({ result }) => filter.items.push(...result)),
          ),
        ),
      );
    }
    world.expectLogs(filter);
  });

  it('waits for a reply that another replica is still writing, and repeats one that was cut', async () => {
    const { all, mine, ...world } = await replicas();
    const filter = await world.filter({}, all[0]);
    await mine(2);
    const { result: slow } = await settled(all[0].answer('eth_getFilterChanges', [filter.id]));
    expect(await filter.poll(all[1])).toEqual(AGAIN);
    filter.items.push(...readResult(slow));
    await mine(1);
    const { result: cut } = await settled(all[0].answer('eth_getFilterChanges', [filter.id]));
    cut.settle(false);
    await filter.poll(all[1]);
    world.expectLogs(filter);
  });

  it('gives an error while the store is frozen, and nothing is lost', async () => {
    const { all, mine, server, ...world } = await replicas();
    const filter = await world.filter({}, all[0]);
    server.freeze();
    await mine(2);
    for (let minute = 0; minute < 7; minute++) {
      expect(await filter.poll(all[0])).toEqual(AGAIN);
      await pass(60_000);
    }
    server.resume();
    await mine(1);
    await filter.poll(all[1]);
    world.expectLogs(filter);
  });

  it('ends when the store has lost its position', async () => {
    const { all, mine, server, ...world } = await replicas();
    const filter = await world.filter({}, all[0]);
    server.empty();
    await mine(2);
    for (const at of all) expect(await filter.poll(at)).toEqual(NOT_FOUND);
  });

  it('that is made without the store is served where it was made, and later by all', async () => {
    const { all, mine, server, ...world } = await replicas();
    server.freeze();
    await pass(2000);
    const filter = await world.filter({}, all[0]);
    await mine(2);
    expect((await filter.poll(all[0])).result).not.toEqual([]);
    expect(await filter.poll(all[1])).toEqual(AGAIN);
    server.resume();
    await mine(1);
    await filter.poll(all[1]);
    world.expectLogs(filter);
  });

  it('that is made without the store expires without it too', async () => {
    const { all, server, ...world } = await replicas();
    server.freeze();
    await pass(2000);
    await world.filter({}, all[0]);
    await pass(7 * 60_000);
    expect(all[0].store.table('el.filters').size).toBe(0);
  });

  it('expires though the store is away for a moment every few minutes', async () => {
    const { all, server, ...world } = await replicas();
    const filter = await world.filter({}, all[0]);
    for (let i = 0; i < 2; i++) {
      server.freeze();
      await pass(2000);
      server.resume();
      await pass(4 * 60_000);
    }
    expect(await filter.poll(all[0])).toEqual(NOT_FOUND);
  });

  it('lives while any replica is polled, and is uninstalled or expires at all', async () => {
    const { all, ...world } = await replicas();
    const [polled, idle, removed] = [
      await world.filter({}, all[0]),
      await world.filter({}, all[0]),
      await world.filter({}, all[0]),
    ];
    expect(await settled(all[1].ask('eth_uninstallFilter', [removed.id]))).toEqual({
      result: true,
    });
    expect(await removed.poll(all[0])).toEqual(NOT_FOUND);
    for (let i = 0; i < 2; i++) {
      await pass(290_000);
      expect(await polled.poll(all[1])).toEqual({ result: [] });
    }
    expect(await polled.poll(all[0])).toEqual({ result: [] });
    expect(await idle.poll(all[1])).toEqual(NOT_FOUND);
  });
});

describe('at a restart in place, a filter', () => {
  it.each([0, 1, 2, 3, 4])(
    'answers a poll that has been at the shared store for %i ms',
    async (ms) => {
      const { all, mine, server, ...world } = await replicas();
      const filter = await world.filter({}, all[0]);
      await mine(2);
      const polled = all[0].ask('eth_getFilterChanges', [filter.id]);
      await pass(ms);
      const next = handOver(world, all[0], server);
      const reply = await settled(polled);
      expect(reply.error).toBeUndefined();
      filter.items.push(...reply.result);
      for (const at of [next, all[1], all[0]]) {
        await mine(1);
        await filter.poll(at);
      }
      world.expectLogs(filter);
    },
  );

  it('has its five minutes from the last poll at the process that lingers', async () => {
    const world = feedWorld();
    const old = world.process();
    const filter = await world.filter({}, old);
    handOver(world, old);
    for (const ms of [1000, 50_000, 290_000]) {
      await pass(ms);
      expect(await filter.poll(old)).toEqual({ result: [] });
    }
  });
});

it('a filter for pending transactions gives each once, at any replica and after a restart', async () => {
  const { all, server, ...world } = await replicas();
  const { result: id } = await settled(all[0].ask('eth_newPendingTransactionFilter'));
  const poll = async (at) => (await settled(at.ask('eth_getFilterChanges', [id]))).result;
  world.a.logic.addTransaction('0x01');
  expect([await poll(all[1]), await poll(all[0])]).toEqual([['0x01'], []]);

  world.a.logic.addTransaction('0x02');
  const next = handOver(world, all[0], server);
  await pass(200);
  all[0].close();
  expect([await poll(next), await poll(all[1])]).toEqual([['0x02'], []]);

  world.failOver();
  await pass(500);
  world.b.logic.addTransaction('0x03');
  expect([await poll(all[1]), await poll(next)]).toEqual([['0x03'], []]);
});

it('a replica that is cut off, and loses its last filter, keeps the records that unseen filters may need', async () => {
  const { all, mine, ...world } = await replicas();
  const first = await world.filter({}, all[0]);
  await mine(1);
  await first.poll(all[0]);
  await mine(0);
  all[1].link.state = 'cut';
  await mine(0);
  const later = await world.filter({}, all[0]);
  await settled(all[1].ask('eth_uninstallFilter', [first.id]));
  expect(all[1].store.table('el.given-blocks').size).toBeGreaterThan(0);
  all[1].link.state = 'up';
  await mine(1);
  await settled(all[1].ask('eth_uninstallFilter', [later.id]));
  expect(all[1].store.table('el.given-blocks').size).toBe(0);
});
