import { describe, expect, it } from 'vitest';
import { batch, call, failure, startPool, WAYS } from './pool.fixture.js';
import { transactionHash } from './transactions/decode.js';

const TRACE = call('debug_traceCall');
const NO_DEBUG = { debug_traceCall: failure(-32601, 'the method debug_traceCall does not exist') };
const many = (count, method = 'x') => batch(...Array(count).fill(call(method)));
const sizes = (node) => node.got.map((message) => message.length);

describe.each(WAYS)('a call %s', (_way, get) => {
  it.each([
    NO_DEBUG.debug_traceCall,
    failure(-32604, 'Method not enabled'),
    failure(-32600, "The method 'debug_traceCall' is found but the namespace 'debug' is disabled"),
  ])('goes for a minute straight to the node that has its method, after %j', async (error) => {
    const t = await startPool({ a: { script: { debug_traceCall: error } }, backup: {} });
    for (let i = 0; i < 3; i++) expect(await get(t, TRACE)).toBe('backup');
    expect([t.a.count('debug_traceCall'), t.backup.count('net_version')]).toEqual([1, 0]);
    t.a.script = {};
    await t.clock.pass(60_000);
    expect(await get(t, TRACE)).toBe('a');
  });

  it('reaches only the active node while no node has its method', async () => {
    const t = await startPool({ a: { script: NO_DEBUG }, b: { script: NO_DEBUG } });
    for (let i = 0; i < 3; i++) expect(await get(t, TRACE)).toMatch(/does not exist/);
    expect([t.a.count('debug_traceCall'), t.b.count('debug_traceCall')]).toEqual([3, 1]);
  });

  it('stays with a node that lacks its method if it is not idempotent', async () => {
    const t = await startPool({ a: { script: { eth_sign: NO_DEBUG.debug_traceCall } }, b: {} });
    for (let i = 0; i < 2; i++) expect(await get(t, call('eth_sign'))).toMatch(/does not exist/);
    expect(t.b.got).toEqual([]);
  });

  it.each(['deny_methods = ["DEBUG_*", "eth_sign"]', 'allow_methods = ["net_*"]'])(
    'never reaches a node with %s',
    async (keys) => {
      const t = await startPool({ a: { keys }, backup: {} });
      expect([await get(t, TRACE), await get(t, call('eth_sign'))]).toEqual(['backup', 'backup']);
      expect(await get(t, call('net_version'))).toBe('a');
      t.backup.state = 'dead';
      for (const ms of [0, 5000]) {
        await t.clock.pass(ms);
        expect(await get(t, TRACE)).toMatch(/node|attempt/);
      }
      expect(t.a.got.flat().filter(({ method }) => method !== 'net_version')).toEqual([]);
    },
  );

  it('is refused when no node allows its method', async () => {
    const t = await startPool({ a: { keys: 'deny_methods = ["debug_*"]' } });
    expect(await get(t, TRACE)).toMatch(/not allowed: see each node's allow_methods/);
  });
});

it.each(['broadcast', 'replay'])('a %s passes over a node that denies sends', async (mode) => {
  const accepts = { script: { eth_sendRawTransaction: { result: transactionHash('0x02c0') } } };
  const nodes = { a: accepts, b: { keys: 'deny_methods = ["eth_send*"]' }, backup: accepts };
  const t = await startPool(nodes, `[el]\ntransactions = "${mode}"`);
  await t.get(call('eth_sendRawTransaction', '0x02c0'));
  t.a.state = 'dead';
  await t.clock.pass(10_000);
  expect([t.pool.snapshot.active, t.b.count('eth_sendRawTransaction')]).toEqual(['b', 0]);
});

describe('a batch for a node that takes 10 calls', () => {
  const refusing = (refusal, limit = 10) => ({
    intercept: (message) => (message.length > limit ? refusal : null),
  });
  const GETH = { body: [{ id: 0, ...failure(-32600, 'batch too large') }] };

  it.each([
    ['geth', GETH],
    [
      'Besu',
      { body: { id: null, ...failure(-32005, 'Number of requests exceeds max batch size') } },
    ],
    ['Erigon', { body: { id: null, ...failure(-32000, 'batch limit 10 exceeded') } }],
    ['a gateway', { status: 413, body: failure(-32600, 'The batch request was too large') }],
  ])('is split after the refusal of %s, and from then on at once', async (_name, refusal) => {
    const t = await startPool({ a: {}, backup: refusing(refusal) });
    t.a.state = 'dead';
    expect(await t.get(many(20))).toEqual(Array(20).fill('backup'));
    expect(await t.get(many(25))).toEqual(Array(25).fill('backup'));
    expect(sizes(t.backup)).toEqual([20, 10, 10, 10, 10, 5]);
  });

  it('runs each call once and in order, though they are not idempotent', async () => {
    const t = await startPool({ a: refusing(GETH), b: {} });
    expect(await t.get(many(45, 'eth_sign'))).toEqual(Array(45).fill('a'));
    const run = t.a.got.filter(({ length }) => length <= 10).flat();
    expect([run, t.b.got]).toEqual([many(45, 'eth_sign'), []]);
  });

  it('delivers its notifications', async () => {
    const t = await startPool({ a: refusing(GETH) });
    t.a.intercept = (all) => (all.length > 10 ? GETH : all[0].method === 'n' ? { body: '' } : null);
    expect(await t.get([...many(10), ...Array(10).fill({ method: 'n' })])).toHaveLength(10);
    expect(sizes(t.a)).toEqual([20, 10, 10]);
  });

  it('goes on to the next node from the part at which its node dies', async () => {
    const t = await startPool({ a: {}, b: {} });
    t.a.intercept = (message) => {
      if (message[0].id === 10) t.a.state = 'dead';
      return message.length > 10 ? GETH : null;
    };
    expect(await t.get(many(20))).toEqual([...Array(10).fill('a'), ...Array(10).fill('b')]);
  });

  it('goes to another node if this one takes no batch at all', async () => {
    const t = await startPool({ a: refusing(GETH, 0), b: {} });
    expect(await t.get(many(4))).toEqual(Array(4).fill('b'));
  });

  it.each([
    ['eth_call', failure(3, 'execution reverted: bad batch size')],
    ['eth_sendTransaction', failure(-32000, 'bad batch size')],
  ])("is not split when each %s fails with a contract's own words", async (method, error) => {
    const t = await startPool({ a: { script: { [method]: error } } });
    expect(await t.get(many(4, method))).toEqual(Array(4).fill(error.error.message));
    expect(sizes(t.a)).toEqual([4]);
  });

  it('is tried whole again after ten minutes', async () => {
    const t = await startPool({ a: refusing(GETH) });
    await t.get(many(20));
    await t.clock.pass(600_000);
    t.a.intercept = null;
    await t.get(many(20));
    expect(sizes(t.a)).toEqual([20, 10, 10, 20]);
  });
});

describe("Infura's bare error in a batch", () => {
  const BARE = { code: -32005, message: 'Too Many Requests' };
  const limited = { intercept: () => ({ body: [{ id: 1, result: 'a' }, BARE, BARE] }) };

  it('sends the calls without a reply to the next node', async () => {
    const t = await startPool({ a: limited, b: {} });
    expect(await t.get(many(3))).toEqual(['b', 'a', 'b']);
  });

  it('becomes the reply of those calls when no other node takes them', async () => {
    const t = await startPool({ a: limited });
    expect(await t.get(many(3))).toEqual([BARE.message, 'a', BARE.message]);
  });
});
