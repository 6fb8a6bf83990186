import { once } from 'node:events';
import { describe, expect, test, vi } from 'vitest';
import { StreamedBody } from '../../lib/streamed.js';
import { call, serveSockets, until } from './session.fixture.js';

const MIB = 1 << 20;
const text = (size) => `"${'x'.repeat(size)}"`;
const results = ({ got }) => got.flatMap(({ params }) => (params ? [params.result] : []));

describe('calls', () => {
  test('binary and fragmented calls are answered in text frames', async () => {
    const client = await (await serveSockets()).connect();
    client.socket.send(Buffer.from(JSON.stringify(call(1, 'echo', 'é'))));
    client.socket.send('{"id":2,"meth', { fin: false });
    client.socket.send('od":"filter"}');
    await until(() => client.got.length === 2);
    expect(client.got).toMatchObject([{ result: ['é'] }, { id: 2, result: 'f' }]);
  });

  test('a reply that is not UTF-8 does not break the socket', async () => {
    const { connect, waiting } = await serveSockets();
    const reply = (await connect()).ask('wait');
    (await until(() => waiting[0])).resolve({ result: Buffer.from([0x22, 0xff, 0x22]) });
    expect((await reply).result).toBe('\uFFFD');
  });

  test('replies of one turn share a write', async () => {
    const { connect, waiting } = await serveSockets();
    const client = await connect();
    for (let id = 0; id < 50; id++) client.send(call(id, 'wait'));
    await until(() => waiting.length === 50);
    const write = vi.spyOn(client.raw, 'write');
    for (const { resolve } of waiting) resolve({ result: '1' });
    await until(() => client.got.length === 50);
    expect(write).toHaveBeenCalledOnce();
  });

  test('calls past the limit are refused, on that socket only and only for now', async () => {
    const { connect, waiting } = await serveSockets({ maxCallsPerSocket: 2 });
    const [busy, other] = [await connect(), await connect()];
    busy.send([call(1, 'wait'), call(2, 'wait')]);
    busy.send(call(undefined, 'echo'));
    expect((await busy.ask('echo')).error.message).toContain('max_calls_per_socket');
    expect(busy.got).toHaveLength(1);
    expect((await other.ask('echo')).result).toEqual([]);
    for (const { resolve } of waiting) resolve({ result: '1' });
    expect((await busy.ask('echo')).result).toEqual([]);
  });

  test('calls in flight on all sockets are bounded in bytes, and cancelled on disconnect', async () => {
    const { connect, waiting } = await serveSockets({ maxTotalBodySize: 1500 });
    const [first, second] = [await connect(), await connect()];
    const large = 'x'.repeat(1000);
    first.send(call(1, 'wait', large));
    const { signal } = await until(() => waiting[0]);
    expect((await second.ask('echo', large)).error.message).toContain('max_total_body_size');
    first.socket.terminate();
    await until(() => signal.aborted);
    expect((await second.ask('echo', large)).result).toEqual([large]);
  });

  test('a message over the size limit closes its socket with 1009', async () => {
    const { connect, counters } = await serveSockets();
    const client = await connect();
    client.socket.send(text(MIB));
    expect(await client.closed).toMatch(/^1009/);
    expect(counters.refused).toHaveBeenCalledWith('limit');
  });
});

describe('subscriptions', () => {
  test('notifications wait for the batch that holds their id', async () => {
    const { connect, feed, waiting } = await serveSockets();
    const client = await connect();
    client.send([call(1, 'eth_subscribe', 'newHeads'), call(2, 'wait'), call(3, 'filter')]);
    await until(() => waiting[0]);
    feed.push('1');
    await client.ask('echo');
    waiting[0].resolve({ result: '0' });
    feed.push('2');
    await until(() => client.got.length === 4);
    const [, [{ result: subscription }, , filter], first] = client.got;
    expect(subscription).toMatch(/^0x[1-9a-f][0-9a-f]{31}$/);
    expect(filter.result).toBe('f');
    const params = { subscription, result: 1 };
    expect(first).toEqual({ jsonrpc: '2.0', method: 'eth_subscription', params });
    expect(results(client)).toEqual([1, 2]);
  });

  test('only its own socket can end a subscription, and nothing follows the answer', async () => {
    const { connect, feed, gauge } = await serveSockets();
    const [owner, stranger] = [await connect(), await connect()];
    const { result: id } = await owner.ask('eth_subscribe', 'logs', {});
    const [subscriber] = feed.subscribers;
    expect((await stranger.ask('eth_unsubscribe', id)).result).toBe(false);
    expect(gauge('subscription')).toBe(1);
    feed.push('1');
    expect((await owner.ask('eth_unsubscribe', id)).result).toBe(true);
    subscriber.push(Buffer.from('2'));
    subscriber.end('late');
    expect((await owner.ask('eth_unsubscribe', id)).result).toBe(false);
    expect(results(owner)).toEqual([1]);
    expect([feed.subscribers.size, gauge('subscription')]).toEqual([0, 0]);
  });

  test('a subscription whose id the client never gets is ended', async () => {
    const { connect, feed } = await serveSockets();
    const client = await connect();
    const subscribe = vi.spyOn(feed, 'subscribe');
    client.send(call(undefined, 'eth_subscribe', 'newHeads'));
    await until(() => subscribe.mock.calls.length === 1 && feed.subscribers.size === 0);
    expect(client.got).toEqual([]);
  });

  test('a disconnect frees everything, also in the middle of subscribing', async () => {
    const { connect, feed, gauge, clock } = await serveSockets();
    const client = await connect();
    await client.ask('eth_subscribe', 'newHeads');
    let ready;
    feed.ready = new Promise((resolve) => (ready = resolve));
    client.send(call(1, 'eth_subscribe', 'newHeads'));
    await until(() => feed.subscribers.size === 2);
    client.socket.terminate();
    await until(() => gauge('clientSocket') === 0);
    ready();
    await until(() => feed.subscribers.size === 0);
    expect([gauge('subscription'), clock.timers.size]).toEqual([0, 0]);
  });

  test('another namespace is relayed, and notifies under its own name', async () => {
    const { connect, node } = await serveSockets();
    const client = await connect();
    const reply = client.ask('debug_subscribe', 'newHeads');
    (await until(() => node.socket)).accept('0x1');
    node.socket.notify('0x1', 'a');
    const { result: subscription } = await reply;
    await client.ask('debug_unsubscribe', subscription);
    const params = { subscription, result: 'a' };
    expect(client.got[1]).toMatchObject({ method: 'debug_subscription', params });
    expect(node.socket.sent.map((sent) => sent.method)).toEqual([
      'debug_subscribe',
      'debug_unsubscribe',
    ]);
  });

  test("reth's own subscriptions notify under the name of their method", async () => {
    const { connect, node } = await serveSockets();
    const client = await connect();
    const method = 'reth_subscribeChainNotifications';
    const reply = client.ask(method);
    (await until(() => node.socket)).accept(7);
    node.socket.notify(7, 'a');
    const { result: subscription } = await reply;
    expect((await client.ask('reth_unsubscribeChainNotifications', subscription)).result).toBe(
      true,
    );
    expect(client.got[1]).toMatchObject({ method, params: { subscription, result: 'a' } });
    expect(node.socket.isClosed).toBe(true);
  });

  test.each([
    ['reth_subscribe"', [], -32601],
    ['eth_subscribe', [], -32602],
    ['eth_subscribe', [5], -32602],
    ['eth_unsubscribe', [], -32602],
    ['a"b_subscribe', ['x'], -32601],
  ])('%s with %j gets %i, and takes no room', async (method, params, code) => {
    const client = await (await serveSockets({ maxSubscriptionsPerSocket: 1 })).connect();
    expect((await client.ask(method, ...params)).error.code).toBe(code);
    expect(await client.ask('eth_subscribe', 'newHeads')).toHaveProperty('result');
  });

  test.each(['eth_subscribe', 'eth_unsubscribe'])(
    '%s with a flood of empty objects is refused before it is parsed',
    async (method) => {
      const client = await (await serveSockets()).connect();
      const { error } = await client.ask(method, 'logs', Array(100_000).fill({}));
      expect(error?.code).toBe(-32602);
    },
  );

  test('the limit on subscriptions holds inside one batch', async () => {
    const client = await (await serveSockets({ maxSubscriptionsPerSocket: 2 })).connect();
    client.send([1, 2, 3].map((id) => call(id, 'eth_subscribe', 'newHeads')));
    const errors = (await until(() => client.got[0])).map(({ error }) => error?.message);
    expect(errors).toEqual([undefined, undefined, expect.stringContaining('max_subscriptions')]);
  });

  test('lost continuity closes with 1013, after what was queued, with a reason that fits', async () => {
    const { connect, feed } = await serveSockets();
    const client = await connect();
    await client.ask('eth_subscribe', 'newHeads');
    feed.push('1');
    [...feed.subscribers][0].end('é'.repeat(100));
    expect(await client.closed).toBe(`1013 ${'é'.repeat(61)}`);
    expect(results(client)).toEqual([1]);
  });
});

describe('slow clients', () => {
  async function stalledOnReply(size, limits) {
    const served = await serveSockets(limits);
    const client = await served.connect();
    await client.ask('eth_subscribe', 'newHeads');
    client.send(call('large', 'wait'));
    client.socket.pause();
    (await until(() => served.waiting[0])).resolve({ result: text(size) });
    await until(() => client.raw.writableLength > 0);
    return { ...served, client };
  }
  const dropped = (counters) => counters.slowClient.mock.calls.length > 0;

  test('one that stops reading is closed with a reason, and the others miss nothing', async () => {
    const { connect, feed, counters, log } = await serveSockets({ maxClientQueueSize: MIB });
    const [slow, quick] = [await connect(), await connect()];
    for (const client of [slow, quick]) await client.ask('eth_subscribe', 'newHeads');
    slow.socket.pause();
    for (let sent = 1; !dropped(counters); sent++) {
      feed.push(text(MIB / 2));
      await until(() => results(quick).length === sent);
    }
    expect(feed.subscribers.size).toBe(1);
    expect(log.warn).toHaveBeenCalledOnce();
    slow.socket.resume();
    expect(await slow.closed).toMatch(/^1013 client reads too slowly/);
  });

  test('a reply far over the limit arrives, and then the notifications behind it', async () => {
    const { client, feed, clock } = await stalledOnReply(30 * MIB, { maxClientQueueSize: 10_000 });
    feed.push('1');
    clock.advance(3000);
    client.socket.resume();
    await until(() => results(client).length === 1);
    expect(client.got[1].result.length).toBe(30 * MIB);
  });

  test('one that leaves a large reply unread is closed, and then cut off', async () => {
    const { client, clock, counters } = await stalledOnReply(30 * MIB, { maxClientQueueSize: MIB });
    await until(() => (clock.advance(1000), dropped(counters)));
    await until(() => (clock.advance(1000), client.raw.destroyed));
    expect(clock.now()).toBeLessThan(30_000);
  });

  test('a notification that waits for many counts once against the limit for all', async () => {
    const { connect, feed, counters } = await serveSockets({ maxTotalQueueSize: 24 * MIB });
    const clients = [await connect(), await connect(), await connect()];
    for (const client of clients) await client.ask('eth_subscribe', 'newHeads');
    for (const client of clients) client.socket.pause();
    feed.push(text(20 * MIB));
    await until(() => clients.every(({ raw }) => raw.writableLength > 0) || dropped(counters));
    expect(dropped(counters)).toBe(false);
    feed.push(text(5 * MIB));
    await until(() => dropped(counters));
  });

  test('a subscription that waits for room gets it once the client reads', async () => {
    const { client, feed, clock, counters } = await stalledOnReply(12 * MIB, {});
    const [{ pace }] = feed.subscribers;
    expect(pace.isFull()).toBe(false);
    feed.push(text(3 * MIB));
    expect(pace.isFull()).toBe(true);
    const room = pace.room();
    clock.advance(25_000);
    client.socket.resume();
    await room;
    expect([pace.isFull(), dropped(counters)]).toEqual([false, false]);
  });

  test('one that reads nothing while a subscription waits is closed with a reason', async () => {
    const { client, feed, clock, counters } = await stalledOnReply(12 * MIB, {});
    feed.push(text(3 * MIB));
    const room = [...feed.subscribers][0].pace.room();
    await until(() => (clock.advance(1000), dropped(counters)));
    await room;
    client.socket.resume();
    expect(await client.closed).toMatch(/^1013 client reads too slowly: it has taken nothing/);
  });

  test.each([
    ['reads it', true, ({ client }) => client.socket.resume()],
    ['hangs up', false, ({ client }) => client.socket.terminate()],
    [
      'stops reading',
      false,
      ({ clock, fates }) => until(() => (clock.advance(1000), fates.length)),
    ],
  ])('a streamed reply in a batch is settled when its client %s', async (_, isWritten, act) => {
    const served = await serveSockets({ maxTotalQueueSize: MIB });
    const client = await served.connect();
    client.send([call(1, 'wait'), call(2, 'eth_subscribe', 'newHeads')]);
    client.socket.pause();
    const [result, fates] = [Buffer.from(text(20 * MIB)), []];
    const body = new StreamedBody([[result]], result.length, (fate) => fates.push(fate));
    (await until(() => served.waiting[0])).resolve({ result: body });
    await until(() => client.raw.writableLength > 0);
    expect([fates, served.gauge('subscription')]).toEqual([[], 1]);
    await act({ ...served, client, fates });
    await until(() => fates.length);
    expect(fates).toEqual([isWritten]);
    if (isWritten) expect((await until(() => client.got[0]))[0].result.length).toBe(20 * MIB);
  });

  test('replies count against the limit for all clients at once', async () => {
    const { client } = await stalledOnReply(30 * MIB, { maxTotalQueueSize: MIB });
    client.socket.resume();
    expect(await client.closed).toMatch(/^1013 .* for all clients/);
  });

  test('a heap of tiny unread replies counts for the memory that it takes', async () => {
    const { client, counters } = await stalledOnReply(30 * MIB, { maxClientQueueSize: MIB });
    for (let id = 0; id < 5000; id++) client.send(call(id, 'echo'));
    await until(() => dropped(counters));
    expect(counters.slowClient).toHaveBeenCalledExactlyOnceWith('el');
  });

  test('notifications that wait for a reply count too', async () => {
    const { connect, feed, waiting } = await serveSockets({ maxClientQueueSize: 1000 });
    const client = await connect();
    client.send([call(1, 'eth_subscribe', 'newHeads'), call(2, 'wait')]);
    await until(() => waiting[0]);
    feed.push(text(2000));
    expect(await client.closed).toMatch(/^1013/);
  });
});

describe('the end of a socket', () => {
  test('idle clients are pinged on one timer, and only those that answer stay', async () => {
    const { connect, clock, gauge } = await serveSockets();
    const [alive, dead] = [await connect(), await connect({ autoPong: false })];
    expect(clock.timers.size).toBe(1);
    const ponged = once(alive.raw, 'data');
    clock.advance(20_000);
    await ponged;
    clock.advance(30_000);
    expect(await dead.closed).toMatch(/^1006/);
    expect((await alive.ask('echo')).result).toEqual([]);
    expect(gauge('clientSocket')).toBe(1);
  });

  test('close lets calls in flight finish, refuses new ones, and says 1001', async () => {
    const { connect, sockets, waiting, clock } = await serveSockets();
    const [busy, idle] = [await connect(), await connect()];
    const reply = busy.ask('wait');
    await until(() => waiting[0]);
    const closed = sockets.close();
    expect(await idle.closed).toMatch(/^1001/);
    expect((await busy.ask('echo')).error.message).toContain('shutting down');
    waiting[0].resolve({ result: '7' });
    expect((await reply).result).toBe(7);
    expect(await busy.closed).toMatch(/^1001/);
    await closed;
    expect(clock.timers.size).toBe(0);
  });

  test('calls that the shutdown cuts off each get an error before the close', async () => {
    const { connect, sockets, waiting, feed } = await serveSockets();
    const client = await connect();
    feed.ready = new Promise(() => {});
    client.send([call(1, 'wait'), call(2, 'wait')]);
    client.send(call(3, 'eth_subscribe', 'newHeads'));
    client.send(call(undefined, 'wait'));
    await until(() => waiting.length === 3);
    void sockets.close();
    sockets.destroy();
    expect(await client.closed).toMatch(/^1001/);
    const error = { code: -32603, message: 'the proxy is shutting down; the request may have run' };
    expect(client.got.flat()).toEqual([1, 2, 3].map((id) => ({ jsonrpc: '2.0', id, error })));
    expect(waiting.map(({ signal }) => signal.aborted)).toEqual([true, true, true]);
  });

  test('a socket that has ended holds on to none of its calls', async () => {
    const { connect, sockets, waiting } = await serveSockets();
    const client = await connect();
    client.send(call(1, 'wait'));
    const { signal } = await until(() => waiting[0]);
    const [session] = sockets.clients;
    client.socket.terminate();
    await until(() => signal.aborted);
    expect(session.pending.size).toBe(0);
  });

  test('a client that ignores the closing handshake does not hold up a shutdown', async () => {
    const { connect, sockets, clock } = await serveSockets();
    const client = await connect();
    client.socket.pause();
    const before = client.raw.bytesWritten;
    const closed = sockets.close();
    await until(() => client.raw.bytesWritten > before);
    clock.advance(2000);
    expect(client.raw.destroyed).toBe(true);
    await closed;
    client.socket.resume();
    expect(await client.closed).toMatch(/^1001/);
  });
});
