import { expect, test, vi } from 'vitest';
import { fakeDeps, fakeNode } from './deps.fixture.js';
import { SharedSubscriptions } from './shared.js';
import { ActiveNodeSubscriptions } from './upstream.js';

function setUp(a = fakeNode('a')) {
  const deps = fakeDeps(a);
  const upstream = new ActiveNodeSubscriptions(deps);
  const shared = new SharedSubscriptions(deps, upstream);
  deps.pool.listeners.push(upstream, shared);
  const join = (params = '["syncing"]', owner = Symbol(), method = 'eth_subscribe') => {
    const [results, end, stop] = [[], vi.fn(), new AbortController()];
    const subscriber = { push: (result) => results.push(String(result)), end };
    const request = { method, params, owner };
    return { results, end, stop, outcome: shared.subscribe(request, subscriber, stop.signal) };
  };
  return { ...deps, a, join };
}

const errorOf = async ({ outcome }) => (await outcome).error.message;

test('equal parameters share one subscription, which ends with its last client', async () => {
  const { a, join } = setUp();
  const first = join('["syncing","a b"]');
  a.socket.accept('0x1');
  const second = join('[ "syncing", "a b" ]');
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
  for (const params of all) join(params.replace('[', '["syncing",'));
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

const TRACE = ['["traceChain","0x1","0x3"]', Symbol(), 'debug_subscribe'];

test('each client of a finite subscription gets its own', () => {
  const { a, join } = setUp();
  const first = join(...TRACE);
  a.socket.accept('0x1');
  a.socket.notify('0x1', { block: '0x2' });
  const second = join(...TRACE);
  a.socket.answer({ result: '0x2' });
  a.socket.notify('0x2', { block: '0x2' });
  expect([first.results, second.results]).toEqual([['{"block":"0x2"}'], ['{"block":"0x2"}']]);
  expect(a.socket.sent).toHaveLength(2);
});

test('a trace that has finished is neither replayed nor ended by a switch', () => {
  const { a, join, pool, clock } = setUp();
  const [client, b] = [join(...TRACE), fakeNode('b')];
  a.socket.accept('0x1');
  a.socket.notify('0x1', { block: '0x3' });
  pool.activate(b);
  clock.advance(60_000);
  expect(client.results).toHaveLength(1);
  expect(b.sockets).toEqual([]);
  expect(client.end).not.toHaveBeenCalled();
});

test.each([
  ['an unfinished trace', TRACE],
  ['an unknown kind', ['["somethingNew"]']],
])('%s ends visibly with its node, and a live kind beside it resumes', (_name, request) => {
  const { a, join, pool, clock } = setUp();
  const [client, b] = [join(...request), fakeNode('b')];
  a.socket.accept('0x1');
  a.socket.notify('0x1', { block: '0x2' });
  const live = join();
  a.socket.answer({ result: '0x2' });
  pool.activate(b);
  b.socket.accept('0x3');
  clock.advance(0);
  expect(b.socket.sent.map(({ params }) => params)).toEqual([['syncing']]);
  expect(client.end.mock.calls).toEqual([[expect.stringContaining('cannot be resumed')]]);
  expect(live.end).not.toHaveBeenCalled();
});

test('a kind that el.live_subscriptions names resumes on the next node', () => {
  const { a, join, pool, clock, config } = setUp();
  config().el = { ...config().el, liveSubscriptions: ['something*'] };
  const [named, other, b] = [join('["somethingNew"]'), join('["other"]'), fakeNode('b')];
  a.socket.accept('0x1');
  a.socket.answer({ result: '0x2' });
  pool.activate(b);
  b.socket.accept('0x3');
  clock.advance(0);
  expect(b.socket.sent.map(({ params }) => params)).toEqual([['somethingNew']]);
  expect([named, other].map(({ end }) => end.mock.calls.length)).toEqual([0, 1]);
});

test('a finite subscription that no node has accepted yet goes to the next', async () => {
  const { join, pool, clock } = setUp();
  const [client, b] = [join(...TRACE), fakeNode('b')];
  pool.activate(b);
  clock.advance(0);
  b.socket.accept('0x1');
  expect(await client.outcome).toHaveProperty('close');
});

test("reth's subscriptions resume, and end by their own method", async () => {
  const { a, join, pool } = setUp();
  const [client, b] = [join('[]', Symbol(), 'reth_subscribePersistedBlock'), fakeNode('b')];
  a.socket.accept('0x1');
  pool.activate(b);
  b.socket.accept('0x2');
  b.socket.notify('0x2', 7);
  join();
  (await client.outcome).close();
  expect(client.results).toEqual(['7']);
  expect(b.socket.sent.at(-1)).toMatchObject({
    method: 'reth_unsubscribePersistedBlock',
    params: ['0x2'],
  });
});
