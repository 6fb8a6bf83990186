// How the whole proxy treats sick nodes, on a virtual clock and at the default config.

import { describe, expect, it } from 'vitest';
import { startApp } from './app.fixture.js';
import { ElClient } from './el/client.js';
import { Queries } from './el/feed/query.js';

const call = (method, ...params) => ({ jsonrpc: '2.0', id: 1, method, params });
const error = (code, message) => ({ body: { id: 1, error: { code, message } } });
const READS = { el: call('eth_call'), cl: '/eth/v1/beacon/states/head/fork' };
const HANGS = { ms: Infinity };
/** A fault that hits `hits` requests of every `of`. */
const sometimes = (hits, of, fault) => {
  let count = 0;
  return () => (count++ % of < hits ? fault : null);
};
/** Evenly spread over 0 to 1, and the same in every run. */
const spread = (i) => (i * 0.6180339887) % 1;

describe.each(['el', 'cl'])('%s', (layer) => {
  const read = READS[layer];
  const timedOut =
    layer === 'el'
      ? error(-32002, 'request timed out')
      : { status: 500, body: { code: 500, message: 'timed out' } };
  async function warm(toml = '', names = ['a', 'b', 'c']) {
    const t = await startApp(layer, names, toml);
    await t.load(read, 2);
    return t;
  }

  it.each([
    ['hangs on calls', () => () => HANGS],
    ['answers that the request timed out', () => () => timedOut],
    ['answers so after 30 s', () => () => ({ ...timedOut, ms: 29_900 })],
    ['takes 5 s for each call', () => () => ({ ms: 5000 })],
    ['fails 9 calls in 10', () => sometimes(9, 10, { status: 500, body: '' })],
    [
      'sits behind a gateway that answers 522',
      () => () => ({ status: 522, body: '<html>', type: 'text/html' }),
    ],
    [
      'sits behind a gateway that answers 200 with a page',
      () => () => ({ body: '<html>', type: 'text/html' }),
    ],
    ['hangs on one call in five', () => sometimes(1, 5, HANGS)],
    ['is 800 ms late', () => () => ({ ms: 805 })],
    ['is frozen', null],
  ])('no client notices a node that %s', async (_name, fault) => {
    const t = await warm();
    if (fault) t.a.fault = fault();
    else t.a.state = 'frozen';
    const { failed, longest, median } = await t.load(read, 20);
    expect(failed).toEqual([]);
    expect(longest).toBeLessThanOrEqual(700);
    expect(median).toBeLessThan(100);
    expect(t.pool.snapshot.active).toBe('b');
    expect(t.lines.filter((line) => line.startsWith('a is unhealthy'))).toHaveLength(1);
  });

  it('hedges each read at the moment that it is overdue', async () => {
    const t = await warm();
    t.a.fault = () => HANGS;
    const { longest } = await t.load(read, 2, 40);
    expect(longest).toBeGreaterThanOrEqual(200);
    expect(longest).toBeLessThanOrEqual(210);
  });

  it('covers a hanging node under heavy traffic too', async () => {
    const t = await warm();
    t.a.fault = () => HANGS;
    const { failed, longest } = await t.load(read, 2, 1000);
    expect([failed, longest <= 700]).toEqual([[], true]);
  });

  it.each([
    ['always take 5 ms', () => 5],
    ['range evenly from 5 ms to 5 s', (i) => 5 + 4995 * spread(i)],
    ['range from 5 ms to 5 s, most of them short', (i) => 5 * 1000 ** spread(i)],
    ['take 5 s now and then', (i) => (i % 40 === 0 ? 5000 : 5)],
  ])('the standbys get under a fiftieth of calls that %s', async (_name, msOf) => {
    const t = await startApp(layer, ['a', 'b', 'c']);
    const indexOf = ({ path, body }) => Number(/n=(\d+)/.exec(path || body)[1]);
    for (const node of [t.a, t.b, t.c]) node.fault = (request) => ({ ms: msOf(indexOf(request)) });
    const { failed } = await t.load(
      (i) => (layer === 'el' ? call('eth_call', `n=${i}`) : `${read}?n=${i}`),
      120,
    );
    expect([failed, t.pool.snapshot.active, t.a.calls]).toEqual([[], 'a', 2400]);
    expect(t.b.calls + t.c.calls).toBeLessThan(2400 * 0.02);
  });

  describe('when one read in ten is slow on every node', () => {
    const numbered = (i) => (layer === 'el' ? call('eth_call', `n=${i}`) : `${read}?n=${i}`);
    async function withSlowReads() {
      const t = await startApp(layer, ['a', 'b', 'c']);
      const indexOf = ({ path, body }) => Number(/n=(\d+)/.exec(path || body)[1]);
      for (const node of [t.a, t.b, t.c])
        node.fault = (request) => ({ ms: indexOf(request) % 10 === 0 ? 4000 : 5 });
      await t.load(numbered, 30);
      return t;
    }

    it('a node that hangs is left long before a read is overdue', async () => {
      const t = await withSlowReads();
      t.a.fault = () => HANGS;
      const { failed, longest } = await t.load(() => numbered(1), 15);
      expect([failed, t.pool.snapshot.active]).toEqual([[], 'b']);
      expect(longest).toBeLessThan(1500);
    });

    it('a run of slow reads costs one hedge', async () => {
      const t = await withSlowReads();
      const before = t.b.calls + t.c.calls;
      await t.load(() => numbered(10), 3);
      expect([t.b.calls + t.c.calls - before, t.pool.snapshot.active]).toEqual([1, 'a']);
    });
  });

  it('a node that was slow from the start does not make that normal', async () => {
    const t = await startApp(layer, ['a', 'b']);
    t.a.fault = () => ({ ms: 800 });
    await t.load(read, 20);
    expect(t.pool.snapshot.active).toBe('b');
  });

  it.each([
    ['hangs', HANGS],
    ['fails', { status: 500, body: '' }],
    ['is slow', { ms: 3000 }],
  ])('what %s everywhere blames nobody, even if clients hang up', async (_name, fault) => {
    const t = await warm();
    for (const node of [t.a, t.b, t.c]) node.fault = () => fault;
    for (let i = 0; i < 60; i++) (await t.ask(read, 1000)).hangUp();
    expect(t.lines.filter((line) => /unhealthy|switched/.test(line))).toEqual([]);
  });

  it('with hedge = false nothing is sent twice, and clients that hang up eject the node', async () => {
    const t = await warm('[global]\nhedge = false');
    t.a.fault = () => HANGS;
    for (let i = 0; i < 20; i++) (await t.ask(read, 150)).hangUp();
    await t.clock.pass(100);
    expect([t.pool.snapshot.active, t.b.calls]).toEqual(['a', 0]);
    for (let i = 0; i < 7; i++) (await t.ask(read, 1000)).hangUp();
    await t.clock.pass(100);
    expect(t.pool.snapshot.active).toBe('b');
  });

  it.each([
    ['outlasts a probe that times out', 'frozen', false],
    ['ends with a restart', 'dead', true],
  ])('an ejection %s', async (_, state, healthy) => {
    const t = await warm();
    t.a.fault = () => timedOut;
    await t.load(read, 2);
    t.a.state = state;
    await t.clock.pass(2000);
    t.a.state = 'up';
    await t.clock.pass(8000);
    expect(t.pool.snapshot.nodes[0].healthy).toBe(healthy);
  });

  it('a request on the last healthy node, which is frozen, is rescued by an ejected one', async () => {
    const t = await warm('[global]\nhealth_check_timeout_ms = 60000', ['a', 'b']);
    t.a.fault = () => HANGS;
    await t.load(read, 2);
    t.a.fault = () => null;
    t.b.state = 'frozen';
    expect(t.pool.snapshot.nodes[0].healthy).toBe(false);
    expect((await t.ask(read, 2000)).text).toContain('"a"');
  });

  it('the last node is never ejected', async () => {
    const t = await warm('', ['a']);
    t.a.fault = () => HANGS;
    for (let i = 0; i < 20; i++) (await t.ask(read, 1000)).hangUp();
    expect(t.pool.snapshot).toMatchObject({ active: 'a', status: 'ok' });
  });

  it.each([700, 1300, 2100, 3700])(
    'no request fails while two nodes take turns of %i ms',
    async (turnMs) => {
      const t = await warm('', ['a', 'b']);
      const swap = (up, down) => {
        up.state = 'up';
        t.clock.after(20, () => (down.state = 'dead'));
        t.clock.after(turnMs, () => swap(down, up));
      };
      swap(t.b, t.a);
      expect((await t.load(read, 60)).failed).toEqual([]);
    },
  );

  it('a layer that is known to be down answers 503 at once', async () => {
    const t = await warm('', ['a', 'b']);
    t.a.state = t.b.state = 'dead';
    await t.clock.pass(3100);
    expect(await t.ask(read, 0)).toMatchObject({ status: 503, ms: 0 });
  });
});

it('a backup that runs 3 s late on a 250 ms chain takes over with no error', async () => {
  const t = await startApp('el', ['a', 'backup'], '', ({ a, backup }, clock) => {
    a.height = () => 1000 + Math.floor(clock.now() / 250);
    backup.height = () => a.height() - 12;
  });
  await t.load(READS.el, 5);
  expect(t.pool.snapshot.nodes[1].healthy).toBe(false);
  t.a.state = 'dead';
  expect((await t.load(READS.el, 10)).failed).toEqual([]);
});

it('a slow node gets the calls of a batch that its hedge could not serve', async () => {
  const t = await startApp('el', ['a', 'b']);
  t.a.fault = () => (t.a.calls === 1 ? HANGS : null);
  t.b.fault = () => ({ body: [error(-32000, 'missing trie node').body, { id: 2, result: 'b' }] });
  const { text } = await t.ask([READS.el, { ...READS.el, id: 2 }], 1500);
  expect(JSON.parse(text).map(({ result }) => result)).toEqual(['a', 'b']);
});

describe.each([
  ['a call', call('eth_call')],
  ['a batch', [call('eth_call'), { ...call('eth_call'), id: 2 }]],
])('%s that gets an error from the last healthy node', (_name, message) => {
  it.each([
    ['goes on to an ejected node, if the error sounds like sickness', 'internal error', true],
    ['stays there, if the error may be its own', 'invalid opcode', false],
  ])('%s', async (_outcome, text, goesOn) => {
    const t = await startApp('el', ['a', 'b']);
    await t.load(READS.el, 2);
    t.a.fault = () => HANGS;
    await t.load(READS.el, 2);
    t.a.fault = () => null;
    t.b.outcome = ({ method }) =>
      method === 'eth_call' && { error: { code: -32000, message: text } };
    expect(t.pool.snapshot.nodes[0].healthy).toBe(false);
    expect((await t.ask(message, 2000)).text.includes(text)).toBe(!goesOn);
  });
});

describe('the feed, when the last healthy node gives an error', () => {
  it.each([
    ['asks an ejected node, if the error sounds like sickness', 'internal error', true],
    ['does not, if the node only lacks the data', 'header not found', false],
  ])('%s', async (_outcome, text, goesOn) => {
    const t = await startApp('el', ['a', 'b']);
    await t.load(READS.el, 2);
    t.a.fault = () => HANGS;
    await t.load(READS.el, 2);
    t.a.fault = () => null;
    t.b.outcome = ({ method }) =>
      method === 'eth_getLogs' && { error: { code: -32000, message: text } };
    expect(t.pool.snapshot.nodes[0].healthy).toBe(false);
    const deps = t.app.layerDeps.el;
    const asked = new Queries(deps, new ElClient(deps)).call('eth_getLogs', [{}], {
      read: () => true,
    });
    await t.clock.pass(100);
    expect((await asked).ok).toBe(goesOn);
  });
});

describe('a read with no history', () => {
  it.each([
    ['eth_getBalance', 1000],
    ['eth_getLogs', 15_000],
    ['debug_traceTransaction', 15_000],
    ['some_method', 15_000],
  ])('of %s is overdue after %i ms', async (method, ms) => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => HANGS;
    const seen = await t.ask(call(method), ms - 1);
    expect(t.b.calls).toBe(0);
    await t.clock.pass(300);
    expect(seen.text).toContain('"b"');
  });

  it.each(['eth_sendRawTransactionConditional', 'eth_sendBundle', 'eth_sendTransaction'])(
    '%s is no read',
    async (method) => {
      const t = await startApp('el', ['a', 'b']);
      t.a.fault = () => HANGS;
      await t.ask(call(method, '0x00'), 29_000);
      expect(t.b.calls).toBe(0);
    },
  );
});

describe('a raw transaction on a node that hangs', () => {
  const send = call('eth_sendRawTransaction', '0x00');

  it('goes to a second node after 5 s, and counts against the first', async () => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => HANGS;
    const first = await t.ask(send, 4900);
    expect(t.b.calls).toBe(0);
    expect((await t.load(send, 6, 1)).failed).toEqual([]);
    expect([first.text, t.pool.snapshot.active]).toEqual([expect.stringContaining('"b"'), 'b']);
  });

  it('stays there under transactions = "once"', async () => {
    const t = await startApp('el', ['a', 'b'], '[el]\ntransactions = "once"');
    t.a.fault = () => HANGS;
    await t.ask(send, 29_000);
    expect(t.b.calls).toBe(0);
  });
});

describe('an error', () => {
  it.each([
    ['a revert', error(3, 'execution reverted')],
    ['invalid parameters', error(-32602, 'invalid argument 0: hex string without 0x prefix')],
    ['a rejected transaction', error(-32000, 'insufficient funds for gas * price + value')],
    ['a query that is too large', error(-32005, 'query returned more than 10000 results')],
    [
      "the same under Nethermind's 503",
      { ...error(-32005, 'Too many logs requested'), status: 503 },
    ],
  ])('is final at once for %s', async (_name, fault) => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => fault;
    expect((await t.ask(READS.el)).text).toContain(fault.body.error.message);
    t.a.fault = () => ({ ...fault, body: [fault.body, { id: 2, result: 1 }] });
    expect((await t.ask([READS.el, { ...READS.el, id: 2 }])).text).toContain(
      fault.body.error.message,
    );
    expect(t.b.calls).toBe(0);
  });

  it.each([
    ['an error that nobody has listed', error(-32099, 'flux capacitor empty')],
    ['a 404', { status: 404, body: '' }],
    ['a 599', { status: 599, body: '' }],
    ['plain text under 200', { body: 'OK' }],
    ['JSON that is no reply', { body: { message: 'hello' } }],
    ["another call's reply", { body: { id: 9, result: 1 } }],
  ])('sends the call on for %s', async (_name, fault) => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => fault;
    expect(JSON.parse((await t.ask(READS.el)).text).result).toBe('b');
    const replies = JSON.parse((await t.ask([READS.el, { ...READS.el, id: 2 }])).text);
    expect(replies.map(({ result }) => result)).toEqual(['b', 'b']);
  });

  it('sends on only the calls of a batch that it concerns', async () => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => ({ body: [error(-32002, 'request timed out').body, { id: 2, result: 'a' }] });
    const { text } = await t.ask([1, 2, 3].map((id) => ({ ...READS.el, id })));
    expect(JSON.parse(text).map(({ result }) => result)).toEqual(['b', 'a', 'b']);
  });

  it.each([
    ['alone', (one) => one],
    ['in a batch', (one, other) => [one, other]],
  ])(
    'that a second node repeats is the answer, and is believed for a minute, %s',
    async (_name, wrap) => {
      const t = await startApp('el', ['a', 'b', 'c']);
      const message = wrap(READS.el, { ...READS.el, id: 2 });
      const body = () =>
        wrap(error(-32000, `no luck with 0x${t.a.calls}f`).body, { id: 2, result: 1 });
      for (const node of [t.a, t.b, t.c]) node.fault = () => ({ body: body() });
      for (let i = 0; i < 20; i++) expect((await t.ask(message)).text).toContain('no luck');
      expect([t.b.calls, t.c.calls, t.pool.snapshot.active]).toEqual([1, 0, 'a']);
      await t.clock.pass(60_000);
      await t.ask(message);
      expect(t.b.calls).toBe(2);
    },
  );

  it('that a sick node would give too is never believed at once', async () => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = t.b.fault = () => error(-32002, 'request timed out');
    expect((await t.ask(READS.el)).text).toContain('timed out');
    t.b.fault = () => null;
    expect((await t.ask(READS.el)).text).toContain('"b"');
  });

  it.each([
    error(-32601, 'no such method'),
    error(-32000, 'missing trie node'),
    { status: 413, body: '' },
    { ...error(-32614, 'words that nobody has listed'), status: 413 },
    error(-32000, 'eth_getLogs is limited to a 10,000 range'),
    error(-32000, 'range is too large, max is 1k blocks'),
    error(-32000, 'ranges over 10000 blocks are not supported'),
    error(-32000, 'logs matched by query exceeds limit of 10000'),
  ])('for a missing method, missing data or a size limit blames nobody (%#)', async (fault) => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => fault;
    await t.load(READS.el, 3);
    expect(t.pool.snapshot.active).toBe('a');
  });

  it("takes the place of a gateway's page when no node has better", async () => {
    const t = await startApp('el', ['a']);
    t.a.fault = () => ({ body: '<html>' });
    const { status, text } = await t.ask(READS.el);
    expect([status, JSON.parse(text).error.message]).toEqual([
      502,
      expect.stringContaining('HTML'),
    ]);
  });
});

describe('a beacon response that is no reply', () => {
  it.each([
    ['an empty body', { body: '' }],
    ['a redirect', { status: 302, type: 'text/html', body: '<html>' }],
    ['an error under 200', { body: { code: 500, message: 'internal error' } }],
  ])('sends the read on, and stands if no node does better: %s', async (_name, fault) => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = () => fault;
    expect((await t.ask(READS.cl)).text).toContain('"node":"b"');
    t.b.fault = () => fault;
    expect((await t.ask(READS.cl)).status).toBe(fault.status ?? 200);
  });

  it.each([
    ['/eth/v1/node/health?syncing_status=200', { body: '' }],
    ['/lighthouse/ready', { body: '' }],
    [READS.cl, { status: 204, body: '' }],
    [READS.cl, { status: 304, body: '' }],
  ])('is not seen in an answer that has no body by right: %s %j', async (path, fault) => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = () => fault;
    expect((await t.ask(path)).status).toBe(fault.status ?? 200);
    expect(t.b.calls).toBe(0);
  });
});

describe('a read of an old beacon state that blocks its node', () => {
  async function blocked(names) {
    const t = await startApp('cl', names, '[global]\nhealth_check_max_failures = 100');
    for (const name of names) t[name].fault = () => void (t[name].state = 'frozen');
    await t.ask('/eth/v1/beacon/states/1234/validators', 25_000);
    return names.map((name) => t[name].calls);
  }
  it('stays there if the only other node would be blocked too', async () => {
    expect(await blocked(['a', 'b'])).toEqual([1, 0]);
  });
  it('moves on once if a third node stays free', async () => {
    expect(await blocked(['a', 'b', 'c'])).toEqual([1, 1, 0]);
  });
});

it.each([
  ['an internal error', error(-32603, 'database closed')],
  ['a rate limit', { status: 429, body: 'slow down' }],
])('%s of the last healthy node goes on to an ejected one that has recovered', async (_, fault) => {
  const t = await startApp('el', ['a', 'b']);
  t.a.fault = () => error(-32002, 'request timed out');
  await t.load(READS.el, 1);
  expect(t.pool.snapshot.active).toBe('b');
  t.a.fault = () => null;
  t.b.fault = () => fault;
  expect((await t.ask(READS.el)).text).toContain('"result":"a"');
});
