import { describe, expect, it, vi } from 'vitest';
import {
  failure,
  feedWorld,
  following,
  numbers,
  pass,
  settled,
  useFakeTime,
} from './feed.fixture.js';

useFakeTime();

describe('where a subscription starts', () => {
  it('is the head of the node, even if the feed has not heard of it', async () => {
    const world = await following();
    world.a.logic.subscriptions.isMute = true;
    world.chain.mine(3);
    const late = await world.subscribe('newHeads');
    world.chain.mine();
    await pass(1100);
    expect(numbers(late)).toEqual([104]);
    world.expectWhole();
  });

  it('misses no block that is mined right after the reply, before the socket is open', async () => {
    const world = feedWorld();
    world.a.hasSocket = false;
    const client = world.begin('newHeads');
    await settled(client.reply);
    world.chain.mine();
    await pass(1100);
    expect(numbers(client)).toEqual([101]);
  });

  it('raises the high-water mark, so that a height read after a switch waits for it', async () => {
    const world = feedWorld();
    world.stopProbes();
    world.chain.mine(2);
    await world.subscribe('logs', {});
    expect(world.mark.value).toBe(102);
  });

  it('is not the head of a standby that is ahead of the active node', async () => {
    const world = feedWorld();
    world.a.view.stay();
    world.chain.mine(3);
    world.a.intercept = () => failure('busy');
    const logs = await world.subscribe('logs', {});
    world.a.intercept = () => undefined;
    world.a.view.follow();
    await pass(1100);
    world.expectLogs(logs, 100);
  });

  it('costs few calls for 10,000 subscribers in a second, who all get one Buffer', async () => {
    const world = feedWorld();
    const clients = [];
    for (let ms = 0; ms < 1000; ms++) {
      for (let i = 0; i < 10; i++) clients.push(world.begin('newHeads'));
      await pass(1);
    }
    await pass(100);
    expect(world.a.calls.length).toBeLessThan(50);
    await world.mine(1);
    expect(new Set(clients.map(({ buffers }) => buffers[0]))).toEqual(
      new Set([expect.any(Buffer)]),
    );
  });

  it('is refused at once while no node is healthy', async () => {
    const world = feedWorld();
    world.route();
    const { error } = await world.begin('newHeads').reply;
    expect(error.message).toContain('all are down');
  });

  it('is found on the next node when the active one freezes under the question', async () => {
    const world = feedWorld();
    world.a.intercept = () => new Promise(() => {});
    const client = world.begin('newHeads');
    await pass(500);
    world.failOver();
    expect(await settled(client.reply)).toHaveProperty('close');
    await world.mine(2);
    world.expectHeads(client);
  });

  it.each([
    ['logs', { address: '0x12' }],
    ['logs', 'everything'],
    ['newHeads', { includeReceipts: true }],
  ])('is refused with -32602 for %s with %j', async (kind, options) => {
    const { error } = await feedWorld().begin(kind, options).reply;
    expect(error.code).toBe(-32602);
  });

  it('is refused once all cursors together name too many addresses', async () => {
    const world = feedWorld();
    const address = Array.from({ length: 10_000 }, (_, i) => `0x${String(i).padStart(40, '0')}`);
    const all = Array.from({ length: 26 }, () => world.begin('logs', { address }).reply);
    const replies = await settled(Promise.all(all));
    expect(replies.map(({ error }) => error?.code)).toEqual([...Array(25), -32005]);
  });
});

describe('the feed stops', () => {
  it('when the last listener has left: no call, subscription or timer stays', async () => {
    const world = feedWorld();
    const before = { listener: world.socket.listener, timers: vi.getTimerCount() };
    const clients = [await world.subscribe('newHeads'), await world.subscribe('logs', {})];
    world.a.logic.lateLogs = { times: 100, as: 'error' };
    world.b.logic.lateLogs = { times: 100, as: 'error' };
    await world.mine(2);
    for (const client of clients) client.close();
    // The dispatcher's own timer ends at its next tick.
    await pass(100);
    expect({ listener: world.socket.listener, timers: vi.getTimerCount() }).toEqual(before);
    world.a.calls.length = 0;
    await world.mine(2);
    await pass(5000);
    expect(world.a.calls).toEqual([]);
    expect(world.a.logic.subscriptions.count()).toBe(0);
  });

  it('when the only client gives up before it has its cursor', async () => {
    const world = feedWorld();
    const controller = new AbortController();
    const client = world.begin('newHeads', undefined, controller.signal);
    controller.abort();
    expect(await client.reply).toHaveProperty('error');
    expect(world.socket.listener).toBeNull();
  });
});
