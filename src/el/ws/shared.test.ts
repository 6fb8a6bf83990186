import { expect, test, vi } from 'vitest';
import { fakeDeps, fakeNode } from './deps.fixture.js';
import { SharedSubscriptions } from './shared.js';
import { ActiveNodeSubscriptions } from './upstream.js';

function setUp(a = fakeNode('a')) {
  const deps = fakeDeps(a);
  const upstream = new ActiveNodeSubscriptions(deps);
  const shared = new SharedSubscriptions(deps, upstream);
  deps.pool.listeners.push(upstream, shared);
  const join = (params = '["syncing"]', owner = Symbol()) => {
    const [results, end, stop] = [[], vi.fn(), new AbortController()];
    const subscriber = { push: (result) => results.push(String(result)), end };
    const request = { method: 'eth_subscribe', params, owner };
    return { results, end, stop, outcome: shared.subscribe(request, subscriber, stop.signal) };
  };
  return { ...deps, a, join };
}

const errorOf = async ({ outcome }) => (await outcome).error.message;

test('equal parameters share one subscription, which ends with its last client', async () => {
  const { a, join } = setUp();
  const first = join('["a b",true]');
  a.socket.accept('0x1');
  const second = join('[ "a b", true ]');
  a.socket.notify('0x1', 1);
  (await first.outcome).close();
  a.socket.notify('0x1', 2);
  expect([first.results, second.results]).toEqual([['1'], ['1', '2']]);
  expect(a.socket.sent).toHaveLength(1);
  (await second.outcome).close();
  expect(a.socket.isClosed).toBe(true);
});

test('parameters that differ inside a string or a large number are not shared', () => {
  const { a, join } = setUp();
  const all = ['["a\\" b"]', '["a\\"b"]', '[9007199254740992]', '[9007199254740993]'];
  for (const params of all) join(params);
  a.socket.listener.onOpen();
  expect(a.socket.sent).toHaveLength(4);
});

test("the node's errorOf is the answer of every waiting client, and nothing stays", async () => {
  const { a, join, clock } = setUp();
  const clients = [join(), join()];
  const error = { code: -32601, message: 'no such kind' };
  a.socket.listener.onOpen();
  a.socket.answer({ error });
  for (const { outcome } of clients) expect(await outcome).toEqual({ error });
  expect([a.socket.isClosed, clock.timers.size]).toEqual([true, 0]);
});

test('a client that gives up before the answer leaves nothing behind', async () => {
  const { a, join } = setUp();
  const client = join();
  client.stop.abort();
  expect(await errorOf(client)).toContain('cancelled');
  expect(a.socket.isClosed).toBe(true);
});

test('a client that subscribes as the node dies is served by the next', async () => {
  const { a, join, pool } = setUp();
  const [client, b] = [join(), fakeNode('b')];
  a.socket.listener.onClose('connection refused');
  pool.activate(b);
  b.socket.accept('0x1');
  expect(await client.outcome).toHaveProperty('close');
});

test('without a ws_url, or without a node, a client is told so', async () => {
  const { join, clock, pool } = setUp(fakeNode('a', { hasSocket: false }));
  const client = join();
  clock.advance(0);
  expect(await errorOf(client)).toContain('ws_url on a: none is configured');
  pool.activate(null);
  expect(await errorOf(join())).toContain('no healthy node');
});

test('a subscription that the new node keeps refusing ends visibly', async () => {
  const { a, join, pool, clock } = setUp();
  const [client, b] = [join(), fakeNode('b')];
  a.socket.accept('0x1');
  pool.activate(b);
  b.socket.listener.onOpen();
  b.socket.answer({ error: { code: -32601, message: 'no such kind' } });
  expect(await errorOf(join())).toBe('no such kind');
  clock.advance(9999);
  expect(client.end).not.toHaveBeenCalled();
  clock.advance(1);
  expect(client.end.mock.calls).toEqual([['cannot resume a subscription on b: no such kind']]);
  expect(clock.timers.size).toBe(0);
});

test('a subscription outlasts a short stay on a node without a ws_url, and any outage', () => {
  const { a, join, pool, clock } = setUp();
  const client = join();
  a.socket.accept('0x1');
  pool.activate(fakeNode('b', { hasSocket: false }));
  clock.advance(9000);
  pool.activate(null);
  clock.advance(3_600_000);
  pool.activate(a);
  a.socket.accept('0x2');
  a.socket.notify('0x2', 1);
  expect(client.results).toEqual(['1']);
  expect(client.end).not.toHaveBeenCalled();
});

test('no client can fill the shared socket, nor can all of them', async () => {
  const { a, join } = setUp();
  expect(await errorOf(join(`["${'\\n'.repeat(500_000)}"]`))).toContain('too large');
  const greedy = Symbol();
  for (let i = 0; i < 128; i++) join(`[${i}]`, greedy);
  expect(await errorOf(join('["more"]', greedy))).toContain('this socket already has 128');
  for (let i = 128; i < 512; i++) join(`[${i}]`);
  expect(await errorOf(join('["more"]'))).toContain('the proxy already has 512');
  a.socket.listener.onOpen();
  expect(a.socket.sent).toHaveLength(512);
});
