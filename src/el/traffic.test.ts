// What ordinary traffic costs the nodes, and which node serves it.
import { describe, expect, it } from 'vitest';
import { batch, call, failure, hashOf, hex, startPool } from './pool.fixture.js';
import { transactionHash } from './transactions/decode.js';

const HEIGHT = call('eth_blockNumber');
const RAW = '0x7ec0';
const SEND = call('eth_sendRawTransaction', RAW);

/** A chain with 250 ms blocks that are final at once. `lateMs` says how late each node gets them. */
async function startFastChain(lateMs, toml = '') {
  const t = await startPool(
    Object.fromEntries(Object.keys(lateMs).map((name) => [name, {}])),
    toml,
  );
  const startedAt = t.clock.now();
  for (const [name, ms] of Object.entries(lateMs)) {
    const node = t[name];
    node.height = () => 1000 + Math.max(0, Math.floor((t.clock.now() - startedAt - ms) / 250));
    Object.defineProperty(node, 'finality', { get: () => ({ finalized: node.height() }) });
    node.finalityCalls = 0;
    node.script.eth_getBlockByNumber = ({ params }) => {
      if (params[0] === 'finalized') node.finalityCalls++;
    };
  }
  await t.clock.pass(2000);
  return t;
}

/** Makes the call every 50 ms or so, and gives its results. */
async function poll(t, message, times) {
  const results = [];
  for (let i = 0; i < times; i++) {
    results.push(await t.get(message));
    await t.clock.pass(50);
  }
  return results;
}

const ascending = (heights) => heights.toSorted((x, y) => x - y);

describe('on a chain with 250 ms blocks', () => {
  it('reads return to an active node that is always a little late', async () => {
    const t = await startFastChain({ a: 400, backup: 0 });
    t.a.intercept = () => ({ status: 502 });
    await t.get(HEIGHT);
    t.a.intercept = null;
    const heights = (await poll(t, HEIGHT, 40)).map(Number);
    expect(heights).toEqual(ascending(heights));
    t.backup.got.length = 0;
    await poll(t, HEIGHT, 20);
    expect(t.backup.got).toEqual([]);
  });

  it('reads stay with the backup while the active node is seconds late', async () => {
    const t = await startFastChain({ a: 1800, backup: 0 }, '[global]\nmax_el_lag_blocks = 20');
    t.a.intercept = () => ({ status: 502 });
    await t.get(HEIGHT);
    t.a.intercept = null;
    await poll(t, HEIGHT, 60);
    expect(t.a.got).toHaveLength(1);
  });

  it('calls for finalized return to an active node that is always a little late', async () => {
    const t = await startFastChain({ a: 400, backup: 0 });
    const block = call('eth_getBlockByNumber', 'finalized', false);
    t.a.intercept = () => ({ status: 502 });
    await t.get(block);
    t.a.intercept = null;
    const heights = (await poll(t, block, 60)).map(({ number }) => Number(number));
    expect(heights).toEqual(ascending(heights));
    t.backup.got.length = 0;
    await poll(t, block, 20);
    expect(t.backup.got).toEqual([]);
  });

  it('a standby is asked for finalized no more often than it is probed', async () => {
    const t = await startFastChain({ a: 0, backup: 0 });
    const startedAt = t.clock.now();
    await poll(t, call('eth_getBlockByNumber', 'finalized', false), 100);
    expect(t.backup.finalityCalls).toBeLessThan((t.clock.now() - startedAt) / 1000 + 2);
  });

  it('a primary that is a little late becomes active again while clients ask for finalized', async () => {
    const t = await startFastChain({ a: 400, backup: 0 });
    t.a.state = 'dead';
    await t.clock.pass(5000);
    t.a.state = 'up';
    for (let i = 0; i < 200 && t.pool.snapshot.active !== 'a'; i++) {
      await t.get(call('eth_getBlockByNumber', 'finalized', false));
      await t.clock.pass(200);
    }
    expect(t.pool.snapshot.active).toBe('a');
  });

  it('a transaction that is never mined costs about a call a probe', async () => {
    const t = await startFastChain({ a: 0 });
    t.a.script.eth_sendRawTransaction = { result: transactionHash(RAW) };
    t.a.script.eth_getTransactionReceipt = { result: null };
    await t.get(SEND);
    await t.clock.pass(60_000);
    expect(t.a.got.length).toBeLessThan(70);
  });
});

it('a transaction that is mined among many blocks costs one call, and is not replayed', async () => {
  const t = await startPool({ a: {}, b: {} });
  t.a.script.eth_sendRawTransaction = { result: transactionHash(RAW) };
  t.a.script.eth_getTransactionReceipt = { result: { blockNumber: hex(1001) } };
  await t.get(SEND);
  t.a.head = t.b.head = 1100;
  await t.clock.pass(2000);
  t.a.state = 'dead';
  await t.clock.pass(5000);
  expect([t.a.got.length, t.b.got]).toEqual([2, []]);
});

it("an indexer's empty logs of a new block cost one more call, and none on the archive", async () => {
  const t = await startPool({ a: {}, backup: { keys: 'archive = true' } });
  t.a.script.eth_getLogs = ({ params }) => ({ result: params[0].address ? [] : [{}] });
  for (const address of ['0x2', '0x3', '0x4'])
    expect(await t.get(call('eth_getLogs', { blockHash: hashOf(1000), address }))).toEqual([]);
  expect([t.a.got.length, t.backup.got]).toEqual([4, []]);
});

it('null for the next block stands though the block comes while the reply is on its way', async () => {
  const t = await startPool({ a: {}, b: {} });
  const late = { ms: 100, body: { id: 1, result: null } };
  t.a.intercept = ({ method }) => method === 'eth_getBlockByNumber' && late;
  const seen = t.send(call('eth_getBlockByNumber', hex(1001), false));
  t.a.head = t.b.head = 1001;
  await t.ask(HEIGHT, 200);
  expect([JSON.parse(seen.text).result, t.b.got]).toEqual([null, []]);
});

it('a call in a batch that is not idempotent is not made again for naming finalized', async () => {
  const t = await startPool({ a: { finality: { finalized: 916 } } });
  await t.get(call('eth_getBlockByNumber', 'finalized', false));
  t.a.finality.finalized = 910;
  await t.get(batch(call('net_version'), call('personal_sign', 'finalized')));
  expect(t.a.count('personal_sign')).toBe(1);
});

it("a tracer's own output does not raise the height", async () => {
  const t = await startPool({ a: {} });
  t.a.script.debug_traceBlockByNumber = { result: [{ result: { blockNumber: hex(1003) } }] };
  await t.get(call('debug_traceBlockByNumber', hex(1000), { tracer: '{}' }));
  expect(await t.get(HEIGHT)).toBe(hex(1000));
});

it("a precompile's missing method does not move other calls off the node", async () => {
  const t = await startPool({ a: {}, backup: {} });
  t.a.script.eth_call = failure(-32000, 'method delegate not supported');
  await t.get(call('eth_call', {}));
  t.a.script = {};
  expect(await t.get(call('eth_call', {}))).toBe('a at 1000');
});

it.each([0, 5000])(
  'a devnet that is reverted directly gets no mined transaction again, %i ms later',
  async (ms) => {
    const t = await startPool({ a: {} });
    const hash = transactionHash(RAW);
    const chain = { fork: 0, transactions: [hash] };
    t.a.script.eth_sendRawTransaction = () => (t.a.head++, { result: hash });
    t.a.script.eth_getBlockByNumber = ({ params: [tag] }) => {
      const number = Number(tag) || t.a.head;
      const [own, parentHash] = [number, number - 1].map((n) =>
        hashOf(n > 1000 ? n + chain.fork : n),
      );
      const transactions = number === 1001 ? chain.transactions : [];
      return { result: { number: hex(number), hash: own, parentHash, transactions } };
    };
    await t.get(SEND);
    await t.clock.pass(2000);
    t.a.head = 1000;
    Object.assign(chain, { fork: 5000, transactions: [] });
    await t.clock.pass(ms);
    t.a.head = 1002;
    await t.clock.pass(5000);
    expect(t.a.count('eth_sendRawTransaction')).toBe(1);
  },
);

it.each([
  ['once', 'eth_sendRawTransactionSync', 0],
  ['replay', 'eth_sendPrivateRawTransaction', 0],
  ['replay', 'eth_sendRawTransactionSync', 2],
])(
  'with "%s", a node that lacks %s makes the standby get it %i times',
  async (mode, method, times) => {
    const a = { script: { [method]: failure(-32601, 'Method not found') } };
    const t = await startPool({ a, backup: {} }, `[el]\ntransactions = "${mode}"`);
    await t.get(call(method, RAW));
    await t.get(batch(call('net_version'), call(method, RAW)));
    expect(t.backup.count(method)).toBe(times);
  },
);
