import { describe, expect, it } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { channelPair, SharedStore } from '../../test/kit/shared-store.js';
import { MemoryStore } from './memory.js';

function world() {
  const clock = new VirtualClock();
  const server = new SharedStore(clock);
  const settle = async (promise, ms = 50) => (await clock.pass(ms), promise);
  function process(replica) {
    const store = new MemoryStore({ clock, replica });
    const one = {
      store,
      heard: [],
      drains: store.table('drains', { shared: true }),
      filters: store.table('filters', { shared: true, exact: true }),
      marks: store.table('marks', { shared: true, merge: (a, b) => (b.height > a.height ? b : a) }),
      own: store.table('own'),
    };
    for (const table of [one.drains, one.filters]) table.watch((...heard) => one.heard.push(heard));
    return one;
  }
  async function replica(name) {
    const one = { ...process(name), link: server.connect() };
    await settle(one.store.share(one.link));
    return one;
  }
  async function succeed(old, next) {
    next.store.load(JSON.parse(JSON.stringify(old.store.contents())));
    const [near, far] = channelPair(clock);
    next.store.serve(far);
    return () => settle(old.store.follow(near));
  }
  return { clock, server, settle, process, replica, succeed };
}

async function pair() {
  const all = world();
  return { ...all, a: await all.replica('a'), b: await all.replica('b') };
}

const entries = (table) => Object.fromEntries(table.entries());

describe('replicas', () => {
  it('see changes to shared tables within 120 ms, and none to the others', async () => {
    const { a, b, clock } = await pair();
    a.drains.set('x', 1);
    a.own.set('x', 1);
    await clock.pass(120);
    a.drains.delete('x');
    await clock.pass(120);
    expect(b.heard).toEqual([
      ['x', 1],
      ['x', undefined],
    ]);
    expect([a.heard, b.own.size]).toEqual([[], 0]);
    expect(a.store.replicas()).toEqual(['a', 'b']);
  });

  it('send a thousand changes in a few calls', async () => {
    const { a, b, clock, server } = await pair();
    server.calls = 0;
    for (let height = 1; height <= 1000; height++) {
      a.marks.set('latest', { height });
      await clock.pass(0.1);
    }
    await clock.pass(120);
    expect(b.marks.get('latest')).toEqual({ height: 1000 });
    expect(server.calls).toBeLessThan(20);
  });

  it('keep the higher mark though the lower came later, and fall quiet after a tie', async () => {
    const { a, b, clock, server } = await pair();
    a.marks.set('latest', { height: 140 });
    a.marks.set('tie', { height: 1, by: 'a' });
    await clock.pass(1);
    b.marks.set('latest', { height: 139 });
    b.marks.set('tie', { height: 1, by: 'b' });
    await clock.pass(500);
    const expected = { latest: { height: 140 }, tie: { height: 1, by: 'b' } };
    expect([entries(a.marks), entries(b.marks)]).toEqual([expected, expected]);
    server.calls = 0;
    await clock.pass(1000);
    expect(server.calls).toBeLessThanOrEqual(20);
  });

  it('let one of two swaps win', async () => {
    const { a, b, settle } = await pair();
    a.filters.set('f', 0);
    await settle(a.store.saved());
    const [atA, atB] = await settle(Promise.all([a.filters.read('f'), b.filters.read('f')]));
    const swaps = [a.filters.swap('f', atA.version, 'a'), b.filters.swap('f', atB.version, 'b')];
    expect(await settle(Promise.all(swaps))).toEqual(['done', 'conflict']);
    expect([a.filters.get('f'), b.filters.get('f')]).toEqual(['a', 'a']);
  });

  it('call a swap unknown that a frozen store makes later, and fail at once meanwhile', async () => {
    const { a, server, settle, clock } = await pair();
    const { version } = await settle(a.filters.read('f'));
    server.freeze();
    expect(await settle(a.filters.swap('f', version, 1), 1100)).toBe('unknown');
    expect(a.store.sharing).toMatchObject({ reachable: false, reason: 'no answer in 1000 ms' });
    expect(await a.filters.read('f')).toBeNull();
    expect(await a.filters.swap('f', version, 2)).toBe('unreachable');
    server.resume();
    await clock.pass(1500);
    expect([a.heard, a.store.sharing.reachable]).toEqual([[['f', 1]], true]);
  });

  it('refill an emptied store, without what was deleted meanwhile or any older filter', async () => {
    const { a, b, server, clock, replica } = await pair();
    a.drains.set('stays', 1);
    a.drains.set('goes', 1);
    a.filters.set('old', 1);
    await clock.pass(200);
    server.kill();
    await clock.pass(200);
    b.drains.delete('goes');
    b.filters.set('new', 1);
    b.link.state = 'cut';
    server.resume();
    await clock.pass(500);
    b.link.state = 'up';
    await clock.pass(500);
    for (const one of [a, b, await replica('c')]) {
      expect([entries(one.drains), entries(one.filters)]).toEqual([{ stays: 1 }, { new: 1 }]);
    }
    expect(a.heard).toContainEqual(['old', undefined]);
    expect(a.store.sharing.resets).toBe(1);
  });

  it('do not bring back an entry whose deletion the store has forgotten', async () => {
    const { a, b, server, clock } = await pair();
    server.maxDeletions = 1;
    for (const key of 'xyz') a.drains.set(key, 1);
    await clock.pass(200);
    b.link.state = 'cut';
    b.drains.set('own', 1);
    await clock.pass(10);
    for (const key of 'xy') a.drains.delete(key);
    await clock.pass(200);
    b.link.state = 'up';
    await clock.pass(500);
    for (const one of [a, b]) expect(entries(one.drains)).toEqual({ z: 1, own: 1 });
  });

  it('pass on more entries than one call carries', async () => {
    const { a, clock, replica } = await pair();
    for (let i = 0; i < 3500; i++) a.drains.set(`${i}`, i);
    await clock.pass(100);
    expect((await replica('c')).drains.size).toBe(3500);
  });

  it('miss one that has left at once, and one that has died after two seconds', async () => {
    const { a, b, clock, replica } = await pair();
    const c = await replica('c');
    await b.store.close();
    c.link.state = 'cut';
    await clock.pass(200);
    expect([a.store.replicas(), c.store.replicas()]).toEqual([['a', 'c'], ['c']]);
    await clock.pass(2000);
    expect(a.store.replicas()).toEqual(['a']);
  });
});

describe('a process that has been replaced', () => {
  it('brings what it changed after the copy, and then shares both ways', async () => {
    const { process, succeed, clock, settle } = world();
    const [old, next] = [process('old'), process('new')];
    old.drains.set('goes', 1);
    old.filters.set('f', 1);
    const follow = await succeed(old, next);
    old.drains.delete('goes');
    old.filters.set('f', 2);
    next.drains.set('new', 1);
    await follow();
    await clock.pass(200);
    for (const one of [old, next]) {
      expect([entries(one.drains), entries(one.filters)]).toEqual([{ new: 1 }, { f: 2 }]);
    }
    const { version } = await settle(old.filters.read('f'));
    expect(await settle(old.filters.swap('f', version, 3))).toBe('done');
    expect(next.heard.at(-1)).toEqual(['f', 3]);
  });

  it("reaches the other replicas through the new one's link", async () => {
    const { a, b, replica, succeed, settle, clock } = await pair();
    a.filters.set('f', 1);
    await clock.pass(200);
    await (
      await succeed(a, await replica('new'))
    )();
    b.filters.set('f', 2);
    await settle(b.store.saved(), 5);
    const { value, version } = await settle(a.filters.read('f'), 15);
    expect([value, await settle(a.filters.swap('f', version, 3))]).toEqual([2, 'done']);
    expect((await settle(b.filters.read('f'))).value).toBe(3);
  });
});

it('reads and swaps in a store that is not shared', async () => {
  const { filters } = world().process('a');
  const { version } = await filters.read('f');
  expect(await filters.swap('f', version, 1)).toBe('done');
  expect(await filters.swap('f', version, 2)).toBe('conflict');
  expect(filters.get('f')).toBe(1);
});
