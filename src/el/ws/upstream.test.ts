import { expect, test, vi } from 'vitest';
import { fakeDeps, fakeNode } from './deps.fixture.js';
import { ActiveNodeSubscriptions } from './upstream.js';

function setUp(a = fakeNode('a')) {
  const deps = fakeDeps(a);
  const subscriptions = new ActiveNodeSubscriptions(deps);
  deps.pool.listeners.push(subscriptions);
  const open = (isRelayed = false) => {
    const results = [];
    const listener = {
      isRelayed,
      onOpen: vi.fn(),
      onRefused: vi.fn(),
      onUnavailable: vi.fn(),
      onResult: (result, node) => results.push(`${node.name} ${result}`),
    };
    return { ...listener, results, close: subscriptions.open('eth_subscribe', '["k"]', listener) };
  };
  return { ...deps, a, b: fakeNode('b'), subscriptions, open };
}

test('the socket exists only while there are subscriptions, and leaves no timer', () => {
  const { a, open, clock, counters } = setUp();
  expect(a.sockets).toHaveLength(0);
  const [first, second] = [open(), open()];
  a.socket.accept('0x1');
  expect(a.sockets).toHaveLength(1);
  second.close();
  expect(a.socket.sent.at(-1)).toMatchObject({ method: 'eth_unsubscribe', params: ['0x1'] });
  expect(a.socket.isClosed).toBe(false);
  first.close();
  expect(a.socket.isClosed).toBe(true);
  expect(clock.timers.size).toBe(0);
  expect(counters.nodeSocket.mock.calls).toEqual([['a'], [null]]);
  expect(counters.reconnection).not.toHaveBeenCalled();
});

test('after a switch the new node is heard, and the old one is not, even under the same id', () => {
  const { a, b, open, pool, counters } = setUp();
  const heads = open();
  a.socket.accept('0x1');
  a.socket.notify('0x1', 1);
  pool.activate(b);
  b.socket.accept('0x1');
  a.socket.notify('0x1', 2);
  a.socket.listener.onClose('late');
  b.socket.notify('0x1', 3);
  expect(heads.results).toEqual(['a 1', 'b 3']);
  expect(heads.onOpen.mock.calls).toEqual([[a], [b]]);
  expect([a.socket.isClosed, b.socket.isClosed]).toEqual([true, false]);
  expect(counters.reconnection.mock.calls).toEqual([['success']]);
});

test('a subscription that the node ends with an error is made again, each time as soon', () => {
  const { a, open, clock } = setUp();
  const pending = open(true);
  a.socket.accept(1);
  for (const subscription of [1, 2]) {
    const ending = { method: 'eth_subscription', params: { subscription, error: 'lagged' } };
    a.socket.listener.onMessage(Buffer.from(JSON.stringify(ending)));
    clock.advance(500);
    a.socket.answer({ result: subscription + 1 });
    a.socket.notify(subscription + 1, subscription);
  }
  expect(pending.results).toEqual(['a 1', 'a 2']);
});

test('garbage and unknown ids are ignored', () => {
  const { a, open } = setUp();
  const heads = open();
  a.socket.accept(7);
  for (const text of ['', '<html>', 'null', '[]', '{"id":99,"result":"0x2"}', '{"params":[7]}']) {
    a.socket.listener.onMessage(Buffer.from(text));
  }
  a.socket.notify('0x2', 1);
  a.socket.notify(7, undefined);
  a.socket.notify(7, 2);
  expect(heads.results).toEqual(['a 2']);
});

test('a subscription that is closed before its reply is undone on the node', () => {
  const { a, open } = setUp();
  open();
  a.socket.accept('0x1');
  const brief = open();
  brief.close();
  a.socket.answer({ result: '0x2' });
  expect(a.socket.sent.at(-1)).toMatchObject({ method: 'eth_unsubscribe', params: ['0x2'] });
  expect(brief.onOpen).not.toHaveBeenCalled();
});

test('a socket that keeps failing is retried ever more slowly', () => {
  const { a, open, clock, counters } = setUp();
  open();
  const waits = Array.from({ length: 9 }, () => {
    const [before, since] = [a.socket, clock.now()];
    before.listener.onClose('connection refused');
    while (a.socket === before) clock.advance(50);
    return clock.now() - since;
  });
  expect(waits).toEqual([50, 100, 200, 400, 800, 1600, 3200, 5000, 5000]);
  expect(counters.reconnection.mock.calls).toEqual(Array(8).fill(['failed']));
});

test('a dead node is not taken for a broken ws_url', () => {
  const { a, b, open, clock, pool } = setUp();
  const heads = open();
  a.socket.listener.onClose('connection refused');
  clock.advance(50);
  a.socket.listener.onClose('connection refused');
  clock.advance(1);
  pool.activate(b);
  expect(heads.onUnavailable).not.toHaveBeenCalled();
  expect(pool.problems.a).toBe(null);
});

test('a socket that fails while its node answers probes is named until it works', () => {
  const { a, b, open, clock, pool } = setUp();
  const heads = open();
  a.socket.listener.onClose('HTTP 404');
  pool.probed(a);
  clock.advance(50);
  a.socket.listener.onClose('HTTP 404 SECRET');
  clock.advance(1);
  expect(heads.onUnavailable.mock.calls).toEqual([['HTTP 404 ***', a]]);
  pool.activate(b);
  expect(pool.problems.a).toBe('HTTP 404 ***');
  pool.activate(a);
  a.socket.accept('0x1');
  expect(pool.problems.a).toBe(null);
});

test('a mute socket is replaced, and named until it delivers', () => {
  const { a, b, open, clock, pool, subscriptions } = setUp();
  open();
  a.socket.accept('0x1');
  subscriptions.reportMute(b);
  expect(a.socket.isClosed).toBe(false);
  subscriptions.reportMute(a);
  clock.advance(50);
  a.socket.accept('0x2');
  expect(a.sockets.map(({ isClosed }) => isClosed)).toEqual([true, false]);
  expect(pool.problems).toEqual({ a: expect.stringContaining('silent') });
  a.socket.notify('0x2', 1);
  expect(pool.problems.a).toBe(null);
});

test.each([
  [false, 'cannot subscribe: no ***'],
  [true, undefined],
])('a refusal is tried again; relayed: %s, the problem noted is %s', (isRelayed, problem) => {
  const { a, open, clock, pool } = setUp();
  const refused = open(isRelayed);
  a.socket.listener.onOpen();
  a.socket.answer({ error: { code: -1, message: 'no SECRET' } });
  expect(refused.onRefused.mock.calls).toEqual([[{ code: -1, message: 'no ***' }, a]]);
  expect(pool.problems.a).toBe(problem);
  clock.advance(500);
  a.socket.answer({ result: '0x1' });
  expect(refused.onOpen).toHaveBeenCalledOnce();
  expect(pool.problems.a).toBeFalsy();
});

test('a socket that answers no subscribe call is replaced', () => {
  const { a, open, clock, pool } = setUp();
  open();
  a.socket.listener.onOpen();
  clock.advance(5050);
  expect(a.sockets).toHaveLength(2);
  expect(pool.problems.a).toContain('no answer');
});

test('one ignored call does not cost the others their socket', () => {
  const { a, open, clock } = setUp();
  open();
  a.socket.accept('0x1');
  const ignored = open(true);
  clock.advance(5000);
  expect(ignored.onRefused).toHaveBeenCalledOnce();
  expect(a.socket.isClosed).toBe(false);
});

test("a client's call that the node cannot even read does not mark the ws_url as broken", () => {
  const { a, open, clock, pool } = setUp();
  const unreadable = open(true);
  a.socket.listener.onOpen();
  a.socket.answer({ id: null, error: { code: -32700, message: 'parse error' } });
  clock.advance(5000);
  expect(unreadable.onRefused).toHaveBeenCalledOnce();
  expect(pool.problems.a).toBeUndefined();
});

test('a node without a ws_url is reported to listeners, but is no problem of the node', () => {
  const { open, clock, pool, subscriptions } = setUp(fakeNode('a', { hasSocket: false }));
  const heads = open();
  expect(heads.onUnavailable).not.toHaveBeenCalled();
  clock.advance(0);
  expect(heads.onUnavailable).toHaveBeenCalledOnce();
  expect(pool.problems).toEqual({});
  subscriptions.close();
  const next = fakeNode('b');
  pool.activate(next);
  expect([clock.timers.size, next.sockets.length]).toEqual([0, 0]);
});

const lines = (level) => level.mock.calls.map(([, message]) => message);

/** Fails the socket twice, with a good probe in between, and waits for the next try. */
function breakSocket({ a, pool, clock }) {
  for (let i = 0; i < 2; i++) {
    const before = a.socket;
    before.listener.onClose('HTTP 404 SECRET');
    pool.probed(a);
    while (a.socket === before) clock.advance(50);
  }
}

test('a broken ws_url gets one warning, and one line when it works again', () => {
  const harness = setUp();
  const { a, open, log } = harness;
  open();
  for (let i = 0; i < 20; i++) breakSocket(harness);
  expect(lines(log.warn)).toEqual(['the ws_url of a is broken: HTTP 404 ***']);
  expect(lines(log.info)).toEqual([]);
  a.socket.accept('0x1');
  a.socket.notify('0x1', 1);
  expect(lines(log.info)).toEqual(['the ws_url of a works again']);
});

test('a ws_url that keeps breaking and working is logged once a minute', () => {
  const harness = setUp();
  const { a, open, log, clock } = harness;
  open();
  while (clock.now() < 100_000) {
    breakSocket(harness);
    a.socket.accept('0x1');
  }
  expect([lines(log.warn).length, lines(log.info).length]).toEqual([2, 2]);
});

test('a socket that is closed once, or whose node has died, gets no warning', () => {
  const { a, b, open, log, clock, pool } = setUp();
  open();
  a.socket.accept('0x1');
  a.socket.listener.onClose('connection closed');
  pool.probed(a);
  clock.advance(50);
  a.socket.accept('0x2');
  for (let i = 0; i < 3; i++) {
    a.socket.listener.onClose('connection refused');
    clock.advance(1000);
  }
  pool.activate(b);
  expect([lines(log.warn), lines(log.info)]).toEqual([[], []]);
});

test('a silent socket gets one warning, however often it is replaced', () => {
  const { a, open, log, clock, subscriptions } = setUp();
  open();
  for (let i = 0; i < 3; i++) {
    a.socket.accept('0x1');
    clock.advance(60_000);
    subscriptions.reportMute(a);
    clock.advance(50);
  }
  expect(lines(log.warn)).toEqual([expect.stringContaining('silent')]);
  expect(lines(log.info)).toEqual([]);
});

test('an upgrade that is refused with Retry-After is reported at once, and not tried sooner', () => {
  const { a, open, clock } = setUp();
  const heads = open();
  a.socket.listener.onClose('HTTP 429', ['retry-after', '10']);
  clock.advance(9999);
  expect(heads.onUnavailable.mock.calls).toEqual([['HTTP 429', a]]);
  expect(a.sockets).toHaveLength(1);
  clock.advance(1);
  expect(a.sockets).toHaveLength(2);
});
