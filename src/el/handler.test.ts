import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { dispatchHarness, settled } from '../proxy/harness.fixture.js';
import { HighWaterMark } from './consistency.js';
import { Finality } from './finality.js';
import { Calls } from './handler.js';
import { transactionHash } from './transactions/decode.js';
import { Transactions } from './transactions/transactions.js';

const LIMITED = { error: { code: -32005, message: 'rate limit exceeded' } };
const call = (id, method, ...params) => ({ jsonrpc: '2.0', id, method, params });
const getLogs = (id, fromBlock, toBlock) => call(id, 'eth_getLogs', { fromBlock, toBlock });
const results = (replies) => replies.map(({ result, error }) => result ?? error.message);

/** Nodes a and b at block 100. Each answers a batch in reverse, and any call with "node:method". */
function setUp(toml = '') {
  const t = dispatchHarness(toml);
  t.pool.setRoute([t.a, t.b]);
  for (const node of [t.a, t.b]) {
    Object.assign(node, { height: 100, script: {}, methods: [] });
    const answer = ({ id, method }) => {
      node.methods.push(method);
      const result =
        method === 'eth_blockNumber' ? `0x${node.height.toString(16)}` : `${node.name}:${method}`;
      return id === undefined ? [] : { id, ...(node.script[method] ?? { result }) };
    };
    node.auto = (exchange) => {
      const message = JSON.parse(exchange.request.body);
      const reply = Array.isArray(message) ? message.flatMap(answer).reverse() : answer(message);
      exchange.answer(JSON.stringify(reply));
    };
  }
  const shown = new HighWaterMark(t);
  t.pool.watch(shown);
  const calls = new Calls(t, shown, new Finality(t), new Transactions(t));
  const local = {
    handles: (method) => method === 'own',
    answer: async () => ({ result: '"own"' }),
  };
  async function askRaw(text, ms = 0, isCompressed = false) {
    const replies = [];
    const replied = new Promise((resolve) =>
      calls.overSocket(Buffer.from(text), local, (bytes) =>
        resolve(replies.push(bytes?.toString() ?? null)),
      ),
    );
    if (isCompressed) await settled(t.clock, replied, 1);
    else await t.clock.pass(ms);
    expect(replies).toHaveLength(1);
    return replies[0];
  }
  const ask = async (message, ...rest) =>
    JSON.parse(await askRaw(JSON.stringify(message), ...rest));
  return { ...t, shown, calls, local, ask, askRaw };
}

describe('a batch', () => {
  it('sends just its refused calls to the next node', async () => {
    const { a, b, ask } = setUp();
    a.script.y = LIMITED;
    expect(results(await ask([call(1, 'x'), call(2, 'y')]))).toEqual(['a:x', 'b:y']);
    expect(b.methods).toEqual(['y']);
  });

  it('keeps its good replies when no node takes the rest', async () => {
    const { a, b, ask } = setUp();
    a.script.y = LIMITED;
    b.auto = (exchange) => exchange.answer('<html>', 400);
    expect(results(await ask([call(1, 'x'), call(2, 'y')]))).toEqual([
      'a:x',
      LIMITED.error.message,
    ]);
  });

  it('repeats all the calls that share an id with a refused one', async () => {
    const { a, ask } = setUp();
    a.script.y = LIMITED;
    const replies = await ask([call(1, 'x'), call(1, 'y'), call(2, 'z')]);
    expect(results(replies).sort()).toEqual(['a:z', 'b:x', 'b:y']);
  });

  it.each([1, null])('goes on whole when one refusal under the id %j stands for it', async (id) => {
    const { a, ask } = setUp();
    a.auto = (exchange) => exchange.answer(JSON.stringify([{ id, ...LIMITED }]));
    expect(results(await ask([call(1, 'x'), call(2, 'y')]))).toEqual(['b:x', 'b:y']);
  });

  it("takes its rest past a node's 503, whatever the body", async () => {
    const { a, b, c, pool, ask } = setUp();
    pool.setRoute([a, c, b]);
    a.script.y = LIMITED;
    c.auto = (exchange) => exchange.answer('[{"id":2,"error":{"code":1,"message":"down"}}]', 503);
    expect(results(await ask([call(1, 'x'), call(2, 'y')]))).toEqual(['a:x', 'b:y']);
  });

  it('keeps apart ids that are equal only as floating-point numbers', async () => {
    const { a, askRaw } = setUp();
    const [one, two] = ['18446744073709551614', '18446744073709551615'];
    const replies = [`{"id":${one},"result":1}`, `{"id":${two},"result":2}`];
    a.auto = (exchange) => exchange.answer(`[${replies.toReversed()}]`);
    const sent = `[{"id":${one},"method":"x"},{"id":${two},"method":"y"}]`;
    expect(await askRaw(sent)).toBe(`[${replies}]`);
  });

  it('is judged though one item of its reply is no reply', async () => {
    const { a, ask } = setUp();
    a.script = { x: {}, y: LIMITED };
    expect(results(await ask([call(1, 'x'), call(2, 'y'), call(3, 'z')]))).toEqual([
      'b:x',
      'b:y',
      'a:z',
    ]);
  });

  it('survives a reply whose id is nested without end', async () => {
    const { a, pool, log, ask } = setUp();
    pool.setRoute([a]);
    const id = '['.repeat(20_000) + ']'.repeat(20_000);
    a.auto = (exchange) => exchange.answer(`[{"id":${id},"error":{"code":1,"message":"odd"}}]`);
    expect(results(await ask([call(1, 'x'), call(2, 'y')]))).toEqual(['odd', 'odd']);
    expect(log.error).not.toHaveBeenCalled();
  });

  it('is shed while too many calls of batches are held, and taken again afterwards', async () => {
    const { a, calls, local, ask } = setUp('[limits]\nmax_waiting_requests = 2');
    const { auto } = a;
    a.auto = null;
    const large = Array.from({ length: 100 }, (_, id) => call(id, 'x'));
    const held = calls.overSocket(Buffer.from(JSON.stringify(large)), local, () => {});
    expect(results(await ask([call(1, 'x')]))).toEqual([expect.stringMatching(/max_waiting/)]);
    held.cancel();
    a.auto = auto;
    expect(results(await ask([call(1, 'x')]))).toEqual(['a:x']);
  });

  it('holds no more than max_reply_size of replies that are fetched one by one', async () => {
    const { a, local, ask } = setUp('[limits]\nmax_reply_size = 2000000');
    a.script.large = { result: 'x'.repeat(900_000) };
    local.answer = async () => ({ forward: { method: 'large', params: '[]' } });
    const replies = await ask([1, 2, 3].map((id) => call(id, 'own')));
    expect(replies.map(({ result, error }) => result?.length ?? error.message)).toEqual([
      900_000,
      900_000,
      expect.stringMatching(/max_reply_size/),
    ]);
  });

  it('never repeats an unsafe call, refused or not', async () => {
    const { a, b, ask } = setUp();
    a.script = { y: LIMITED, eth_sign: LIMITED };
    await ask([call(1, 'eth_sendTransaction'), call(2, 'y'), call(3, 'eth_sign')]);
    expect(b.methods).toEqual(['y']);
  });

  it('gives each of its calls its own fate', async () => {
    const { a, ask } = setUp('[el]\ndeny_methods = ["debug_*"]');
    const batch = [call(1, 'own'), call(2, 'x'), 7, call(3, 'DEBUG_x'), call(undefined, 'n')];
    const replies = await ask([...batch, call(4, 'engine_x')]);
    expect(replies.map(({ id, result, error }) => [id, result ?? error.code])).toEqual([
      [1, 'own'],
      [2, 'a:x'],
      [null, -32600],
      [3, -32601],
      [4, -32601],
    ]);
    expect(a.methods).toEqual(['x', 'n']);
  });
});

describe('a call on a socket gets one reply under its own id', () => {
  it.each([
    ['plain text', 'request too large', 413, /a answered HTTP 413.*request too large/],
    ['an error with no id', '{"id":null,"error":{"code":-32007,"message":"big"}}', 200, /^big$/],
    ["another call's reply", '{"id":8,"result":1}', 200, /not a reply to the call/],
  ])('when the node answers with %s', async (_name, body, status, message) => {
    const { a, pool, ask } = setUp();
    pool.setRoute([a]);
    a.auto = (exchange) => exchange.answer(body, status);
    const error = { message: expect.stringMatching(message) };
    expect(await ask(call(7, 'x'))).toMatchObject({ id: 7, error });
    expect(await ask([call(7, 'x'), call('s', 'x')])).toMatchObject([
      { id: 7, error },
      { id: 's', error },
    ]);
  });

  it('when the node rounds the id', async () => {
    const { askRaw } = setUp();
    expect(await askRaw('{"id":18446744073709551615,"method":"x"}')).toContain(
      '"id":18446744073709551615',
    );
  });
});

describe('after a node showed block 100 and died, with the next at 97', () => {
  async function afterDeath(toml) {
    const t = setUp(toml);
    t.b.height = 97;
    await t.ask(call(1, 'eth_blockNumber'));
    t.a.auto = (exchange) => exchange.fail();
    return t;
  }

  it('a retry waits for it to catch up', async () => {
    const { b, clock, ask } = await afterDeath();
    clock.after(700, () => (b.height = 100));
    expect((await ask(call(1, 'eth_blockNumber'), 800)).result).toBe('0x64');
  });

  it.each([
    ['0x5f', '0x64', /at block 97, and the logs go to block 100/],
    ['0x5f', 'latest', /logs go to block 100/],
    ['0x5f', '0xffff', /logs go to block 100/],
    ['0x5f', '0x61', /^b:eth_getLogs/],
    ['0x5f', 'finalized', /^b:eth_getLogs/],
    ['latest', 'latest', /^b:eth_getLogs/],
  ])('logs from %s to %s are whole or an error', async (from, to, expected) => {
    const { ask } = await afterDeath();
    const outcome = expect.stringMatching(expected);
    expect(results([await ask(getLogs(1, from, to), 2000)])).toEqual([outcome]);
    const replies = await ask([getLogs(1, from, to), call(2, 'x')]);
    expect(results(replies)).toContainEqual(outcome);
    expect(results(replies)).toContain('b:x');
  });

  it('a retry waits for it though it compresses every answer', async () => {
    const { b, clock, ask } = await afterDeath();
    const { auto } = b;
    const zipped = ['content-encoding', 'gzip'];
    b.auto = ({ request, answer }) =>
      auto({ request, answer: (text) => answer(gzipSync(text), 200, zipped) });
    clock.after(700, () => (b.height = 100));
    expect((await ask(call(1, 'eth_blockNumber'), 800, true)).result).toBe('0x64');
  });

  it('a small max_backfill_blocks does not make its lag pass for a reset', async () => {
    const { ask } = await afterDeath('[global]\nmax_backfill_blocks = 1');
    const { error } = await ask(getLogs(1, '0x5f', 'latest'), 2000);
    expect(error?.message).toMatch(/logs go to block 100/);
  });

  it('a short list does not pass in a batch that inflates to a great size', async () => {
    // Virtual time runs on while another thread inflates.
    const { b, ask } = await afterDeath('[global]\nproxy_timeout_ms = 3600000');
    const { auto } = b;
    const padded = gzipSync(`[{"id":1,"result":[]},{"id":2,"result":"x"}]`.padEnd(40_000_000));
    b.auto = (exchange) =>
      exchange.kind === 'probe'
        ? auto(exchange)
        : exchange.answer(padded, 200, ['content-encoding', 'gzip']);
    expect(results(await ask([getLogs(1, '0x5f', '0x64'), call(2, 'x')], 2000, true))).toEqual([
      expect.stringMatching(/logs go to block 100/),
      'x',
    ]);
  });

  it('the height falls only when that node goes back itself', async () => {
    const { a, b, pool, shown, clock } = await afterDeath();
    const before = clock.now() - 1;
    pool.tell('onHead', b, { number: 3 }, clock.now());
    pool.tell('onHead', a, { number: 99 }, before);
    expect(shown.value).toBe(100);
    pool.tell('onHead', a, { number: 3 }, clock.now());
    expect(shown.value).toBe(3);
  });
});

describe('a raw transaction that the first node took before it died', () => {
  const send = call(1, 'eth_sendRawTransaction', '0x02c0');
  const hash = transactionHash('0x02c0');

  it.each([
    ['already known', null, hash],
    ['nonce too low', { hash }, hash],
    ['nonce too low', null, 'nonce too low'],
  ])('is "%s" with the lookup %j', async (message, found, expected) => {
    const { a, b, ask } = setUp();
    a.auto = (exchange) => exchange.fail();
    b.script.eth_sendRawTransaction = { error: { code: -32000, message } };
    b.script.eth_getTransactionByHash = { result: found };
    expect(results([await ask(send), ...(await ask([send]))])).toEqual([expected, expected]);
  });

  it('is no longer looked for once its client has gone', async () => {
    const { a, b, clock, calls, local } = setUp();
    a.auto = (exchange) => exchange.fail();
    b.script.eth_sendRawTransactionSync = { error: { code: -32000, message: 'already known' } };
    b.script.eth_getTransactionReceipt = { result: null };
    const text = JSON.stringify({ ...send, method: 'eth_sendRawTransactionSync' });
    const request = calls.overSocket(Buffer.from(text), local, () => {});
    await clock.pass(1200);
    expect(b.methods).toContain('eth_getTransactionReceipt');
    request.cancel();
    b.methods.length = 0;
    await clock.pass(5000);
    expect([b.methods, clock.timers]).toEqual([[], 0]);
  });

  it('gets its receipt if the call waits for one', async () => {
    const { a, b, clock, ask } = setUp();
    a.auto = (exchange) => exchange.fail();
    b.script.eth_sendRawTransactionSync = { error: { code: -32000, message: 'already known' } };
    b.script.eth_getTransactionReceipt = { result: null };
    clock.after(3000, () => (b.script.eth_getTransactionReceipt = { result: { status: '0x1' } }));
    const reply = await ask({ ...send, method: 'eth_sendRawTransactionSync' }, 4000);
    expect(reply.result).toEqual({ status: '0x1' });
  });
});
