import { describe, expect, it } from 'vitest';
import { startApp } from '../app.fixture.js';

const call = (method = 'eth_call', params = []) => ({ jsonrpc: '2.0', id: 1, method, params });
const error = (code, message) => ({ body: { id: 1, error: { code, message } } });
const ALL = '[log]\nrequests = "all"';
const indexer = { name: 'indexer', address: null };

describe('what a client experienced', () => {
  it.each([
    ['a result', {}, {}, 'ok'],
    ['a revert', error(3, 'execution reverted'), {}, 'ok'],
    ['a method that no node has', error(-32601, 'no'), error(-32601, 'no'), 'ok'],
    ['an odd error that both nodes give', error(-32000, 'odd'), error(-32000, 'odd'), 'ok'],
    ['data that only the second node has', error(-32000, 'missing trie node'), {}, 'ok'],
    ['a 502 that the second node makes good', { status: 502, body: '' }, {}, 'rescued'],
    ['a hedge that wins', { ms: Infinity }, {}, 'rescued'],
    ['an answer after 3 s', { ms: 3000 }, { ms: 3000 }, 'slow'],
    ['a 502 from both', { status: 502, body: '' }, { status: 502, body: '' }, 'failed'],
    ['a rate limit in a 200', error(-32005, 'rate limit'), error(-32005, 'quota'), 'failed'],
    ['a timeout from both', error(-32002, 'timed out'), error(-32002, 'timed out'), 'failed'],
    ['the deadline', { ms: Infinity }, { ms: Infinity }, 'failed'],
  ])('%s', async (_name, fromA, fromB, result) => {
    const t = await startApp('el', ['a', 'b'], ALL);
    t.a.fault = () => fromA;
    t.b.fault = () => fromB;
    await t.ask(call(), 31_000);
    expect(t.requests()).toMatchObject([{ method: 'eth_call', result }]);
  });

  it.each([
    ['execution reverted', 'ok'],
    ['odd', 'ok'],
    ['rate limit', 'failed'],
    ['request timed out', 'failed'],
  ])('one call of a batch gets "%s" from every node', async (message, result) => {
    for (const names of [['a'], ['a', 'b']]) {
      const t = await startApp('el', names, ALL);
      const reply = ({ id }) =>
        id === 1 ? { id, result: 1 } : { id, error: { code: -1, message } };
      for (const name of names)
        t[name].fault = ({ body }) => ({ body: JSON.parse(body).map(reply) });
      await t.ask([call(), { ...call('eth_getLogs'), id: 2 }], 3000);
      expect(t.requests()).toMatchObject([{ methods: ['eth_call', 'eth_getLogs'], result }]);
    }
  });

  it.each([
    ['insufficient funds', 'ok'],
    ['rate limit', 'failed'],
  ])('a broadcast that every node answers with "%s" counts once', async (message, result) => {
    const t = await startApp('el', ['a', 'b'], `${ALL}\n[el]\ntransactions = "broadcast"`);
    t.a.fault = t.b.fault = () => error(-32000, message);
    await t.ask(call('eth_sendRawTransaction', ['0x02']), 3000);
    expect(t.requests()).toMatchObject([{ result, attempts: [{ node: 'a' }, { node: 'b' }] }]);
  });

  it.each([
    ['odd', 'ok'],
    ['request timed out', 'failed'],
  ])('a private transaction, which no second node sees, gets "%s"', async (message, result) => {
    const t = await startApp('el', ['a', 'b'], ALL);
    const send = call('eth_sendPrivateRawTransaction', ['0x02']);
    const reply = error(-32000, message).body;
    t.a.fault = ({ body }) => ({ body: Array.isArray(JSON.parse(body)) ? [reply] : reply });
    await t.ask(send, 3000);
    await t.ask([send], 3000);
    expect(t.requests()).toMatchObject([{ result }, { result }]);
    expect(t.b.calls).toBe(0);
  });

  it.each([
    [404, 'ok'],
    [400, 'ok'],
    [501, 'ok'],
    [429, 'failed'],
    [500, 'failed'],
    [503, 'failed'],
  ])('HTTP %i from every beacon node', async (status, result) => {
    const t = await startApp('cl', ['a', 'b'], ALL);
    t.a.fault = t.b.fault = () => ({ status, body: { code: status, message: 'no' } });
    await t.ask('/eth/v1/beacon/headers/99?key=private', 3000);
    expect(t.requests()).toMatchObject([
      { layer: 'cl', method: 'GET /eth/v1/beacon/headers/{id}', status, result },
    ]);
  });

  it.each([
    [100, 'abandoned'],
    [1500, 'failed'],
  ])('a client that hangs up after %i ms', async (ms, result) => {
    const t = await startApp('el', ['a'], ALL);
    t.a.fault = () => ({ ms: Infinity });
    (await t.ask(call(), ms)).hangUp();
    await t.clock.pass(100);
    expect(t.requests()).toMatchObject([
      { result, status: null, duration_ms: ms, attempts: [{ node: 'a', outcome: 'cancelled' }] },
    ]);
  });
});

describe('the request log', () => {
  it('names the client and each attempt, and no parameter even if a node quotes it', async () => {
    const t = await startApp('el', ['a', 'b']);
    const address = `0x${'ab'.repeat(20)}`;
    t.a.fault = () => error(-32000, `timed out on ${address}`);
    t.b.fault = () => ({ status: 429, body: '', ms: 20 });
    t.send(call('eth_getBalance', [address]), indexer);
    await t.clock.pass(3000);
    expect(t.requests()).toMatchObject([
      {
        client: 'indexer',
        attempts: [
          { node: 'a', outcome: 'node_error', ms: 5, reason: 'timed out on 0x…' },
          { node: 'b', outcome: 'rate_limited', ms: 20 },
        ],
      },
    ]);
    expect(t.lines.join('\n')).toMatch(/eth_getBalance from indexer failed.*a: timed out on 0x…/);
    expect(JSON.stringify([t.requests(), t.lines])).not.toContain('abab');
  });

  it('drops a request that a node quotes whole', async () => {
    const t = await startApp('el', ['a']);
    t.a.fault = ({ body }) => error(-32603, `internal error in ${body}`);
    await t.ask(call('personal_unlockAccount', ['me', 'hunter2;x']), 3000);
    expect(t.requests()).toMatchObject([{ reason: 'a: internal error in …' }]);
    expect(JSON.stringify([t.requests(), t.lines])).not.toContain('hunter2');
  });

  it('keeps a quoted parameter out of the reason for an ejection', async () => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => error(-32000, `timed out on 0x${'ab'.repeat(20)}`);
    await t.load(call(), 3, 20);
    const shown = JSON.stringify([t.lines, t.pool.snapshot.nodes]);
    expect(shown).toMatch(/ejected.*timed out on 0x…/);
    expect(shown).not.toContain('abab');
  });

  it('names the node that hung, although the client got the error of the other', async () => {
    const t = await startApp('el', ['a', 'b']);
    t.a.fault = () => ({ ms: Infinity });
    t.b.fault = () => error(429, 'rate limit');
    await t.ask(call(), 31_000);
    expect(t.requests()[0].reason).toMatch(/^a: no answer after .*; b: rate limit$/);
  });

  it.each([
    ['', ['slow', 'failed']],
    [ALL, ['ok', 'slow', 'failed']],
    ['[log]\nrequests = "none"', []],
    ['[log]\nslow_request_ms = 4000', ['failed']],
  ])('with the config %j holds %j', async (toml, results) => {
    const t = await startApp('el', ['a'], toml);
    for (const fault of [{}, { ms: 3000 }, { status: 500, body: '' }]) {
      t.a.fault = () => fault;
      await t.ask(call(), 4000);
    }
    expect(t.requests().map(({ result }) => result)).toEqual(results);
  });

  it("counts what it leaves out, and one client's flood hides no other's failure", async () => {
    const t = await startApp('el', ['a']);
    t.a.fault = () => ({ status: 429, body: '' });
    for (let i = 0; i < 953; i++) t.send(call(), indexer);
    t.send(call(), { name: null, address: '10.0.0.7' });
    await t.clock.pass(11_000);
    const clients = t.requests().map(({ client }) => client);
    expect(clients).toEqual([...Array(5).fill('indexer'), '10.0.0.7']);
    expect(t.lines).toContain('left out of the request log: 948 failed and 0 slow (indexer: 948)');
    await t.ask(call(), 11_000);
    expect(t.requests()).toHaveLength(7);
    expect(t.lines.filter((line) => line.startsWith('left out'))).toHaveLength(1);
  });

  it('is bounded for a crowd of clients too', async () => {
    const t = await startApp('el', ['a']);
    t.a.fault = () => ({ status: 429, body: '' });
    for (let i = 0; i < 500; i++) t.send(call(), { name: null, address: `10.0.0.${i}` });
    await t.clock.pass(11_000);
    expect(t.requests()).toHaveLength(30);
    expect(t.lines.at(-1)).toContain('470 failed');
  });

  it('says once a minute that hedges win against a node', async () => {
    const t = await startApp('el', ['a', 'b']);
    const said = () => t.lines.filter((line) => line.includes('rescued'));
    await t.ask(call());
    expect(said()).toEqual([]);
    t.a.fault = () => ({ ms: Infinity });
    for (let i = 0; i < 3; i++) await t.ask(call(), 1500);
    expect(said()).toEqual([expect.stringMatching(/rescued from a by b: no answer after/)]);
    await t.ask(call(), 60_000);
    await t.ask(call(), 1500);
    expect(said()).toHaveLength(2);
  });

  it('says that a node which is not healthy yet is used', async () => {
    const t = await startApp('el', ['a', 'b'], '', ({ b }) => (b.state = 'dead'));
    t.a.state = 'dead';
    t.b.state = 'up';
    await Promise.all([t.send(call()), t.ask(call(), 3000)]);
    expect(t.lines.filter((line) => line.includes('not healthy yet'))).toHaveLength(1);
  });
});

describe("the proxy's error says whether the request may have run", () => {
  const filter = { ...call('eth_uninstallFilter', ['0x1']), id: 2 };

  it.each([
    ['a call', call()],
    ['a batch that is split', [call(), filter]],
  ])('for %s at the deadline and at a shutdown', async (_name, message) => {
    const t = await startApp('el', ['a']);
    t.a.fault = () => ({ ms: Infinity });
    expect((await t.ask(message, 31_000)).text).toMatch(/timeout_ms\); the request may have run/);
    const seen = await t.ask(message);
    await t.app.destroy();
    expect(seen.text).toContain('shutting down; the request may have run');
  });

  it('when no node was reached', async () => {
    const t = await startApp('el', ['a']);
    t.a.state = 'dead';
    expect((await t.ask(call(), 5000)).text).toMatch(/refused.*; the request has not run/);
    expect((await t.ask(call(), 5000)).text).toContain('; the request has not run');
  });
});
