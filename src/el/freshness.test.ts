import { describe, expect, it } from 'vitest';
import { call, hashOf, hex, startPool, WAYS } from './pool.fixture.js';

const HEIGHT = call('eth_blockNumber');
const block = (tag) => call('eth_getBlockByNumber', tag, false);
const RECEIPT = call('eth_getTransactionReceipt', hashOf(1002));
const finalAt = (finalized) => ({ finality: { finalized, safe: finalized + 10 } });

describe.each(WAYS)('a call %s', (_way, get) => {
  describe('after the active node showed a new block and died', () => {
    it.each([
      ['the height', HEIGHT],
      ['the latest block', block('latest')],
      ['a block by number', block(hex(1002))],
      ['a block by hash', call('eth_getBlockByHash', hashOf(1002), false)],
      ['a receipt', RECEIPT],
      ['logs', call('eth_getLogs', { fromBlock: hex(1000) })],
    ])('in %s goes at once to a backup that has it', async (_name, showing) => {
      const t = await startPool({ a: {}, b: {}, backup: {} });
      t.a.head = t.backup.head = 1002;
      await get(t, showing);
      t.a.state = 'dead';
      for (let i = 0; i < 20; i++) {
        const startedAt = t.clock.now();
        expect(await get(t, call('eth_call', {}, 'latest'))).toBe('backup at 1002');
        expect(await get(t, RECEIPT)).not.toBeNull();
        expect(await get(t, HEIGHT)).toBe(hex(1002));
        expect(t.clock.now() - startedAt).toBeLessThan(500);
        await t.clock.pass(100);
      }
    });

    it('returns to the active node as soon as that has caught up', async () => {
      const t = await startPool({ a: {}, b: {}, backup: {} });
      t.a.head = t.backup.head = 1002;
      await get(t, HEIGHT);
      t.a.state = 'dead';
      await t.clock.pass(2500);
      t.b.head = 1002;
      await get(t, call('eth_call'));
      await t.clock.pass(50);
      expect(await get(t, call('eth_call'))).toBe('b at 1002');
    });

    it('sees no lower height though no node has it', async () => {
      const t = await startPool({ a: {}, b: {} });
      t.a.head = 1002;
      await get(t, HEIGHT);
      t.a.state = 'dead';
      expect(await get(t, HEIGHT)).toBe(hex(1002));
      expect(await get(t, block('latest'))).toMatch(/block 1002/);
      expect(await get(t, block(hex(1002)))).toMatch(/block 1002/);
      expect(await get(t, block(hex(990)))).toMatchObject({ number: hex(990) });
    });
  });

  it('does not take the pending block for the head', async () => {
    const t = await startPool({ a: {} });
    await get(t, block('pending'));
    expect(await get(t, HEIGHT)).toBe(hex(1000));
  });

  describe('to a node that is a balancer', () => {
    it('never sees the height fall', async () => {
      const t = await startPool({ a: {} });
      let turn = 0;
      t.a.height = () => [1002, 1001, 1000][turn++ % 3];
      while ((await get(t, HEIGHT)) !== hex(1002));
      for (let i = 0; i < 60; i++) {
        expect(await get(t, HEIGHT)).toBe(hex(1002));
        await t.clock.pass(170);
      }
    });

    it('gets the latest block from the backend that has it', async () => {
      const t = await startPool({ a: {} });
      t.a.script.eth_getBlockByNumber = ({ params: [tag] }) =>
        tag === 'latest' ? { result: { number: hex(999) } } : undefined;
      expect(await get(t, block('latest'))).toMatchObject({ number: hex(1000) });
    });
  });

  describe('after a rewind', () => {
    it('follows a short one within seconds, and a long one at once', async () => {
      const t = await startPool({ a: {} });
      t.a.head = 998;
      await t.clock.pass(4000);
      expect(await get(t, HEIGHT)).toBe(hex(998));
      t.a.head = 900;
      expect(await get(t, HEIGHT)).toBe(hex(900));
    });

    it.each(['evm_revert', 'debug_setHead'])('follows %s at once', async (method) => {
      const t = await startPool({ a: finalAt(900) });
      await get(t, block('finalized'));
      t.a.script[method] = () => void Object.assign(t.a, { head: 999 }, finalAt(899));
      await get(t, call(method, '0x1'));
      expect(await get(t, HEIGHT)).toBe(hex(999));
      expect(await get(t, block('finalized'))).toMatchObject({ number: hex(899) });
      await get(t, call('eth_getBlockByHash', hashOf(1000), false));
      expect(await get(t, HEIGHT)).toBe(hex(999));
    });
  });

  describe.each([
    ['finalized', 916],
    ['safe', 926],
  ])('that names %s', (tag, mark) => {
    it.each([
      ['a block', block(tag)],
      ['a call', call('eth_call', {}, tag)],
    ])('sees no fall on a node whose finality is stuck, after %s', async (_name, showing) => {
      const t = await startPool({ a: finalAt(916), b: finalAt(902) });
      await get(t, showing);
      t.a.state = 'dead';
      for (const ms of [0, 5000]) {
        await t.clock.pass(ms);
        expect(await get(t, block(tag))).toMatchObject({ number: hex(mark) });
        expect(await get(t, call('eth_call', {}, tag))).toBe(`b at ${mark}`);
        const range = { fromBlock: hex(mark - 2), toBlock: tag };
        expect(await get(t, call('eth_getLogs', range))).toHaveLength(3);
      }
      Object.assign(t.b, finalAt(917));
      expect(await get(t, block(tag))).toMatchObject({ number: hex(mark + 1) });
    });
  });
});

describe('a switch', () => {
  it('prefers a node that has reached the finalized block, whatever its tier', async () => {
    const t = await startPool({ a: finalAt(916), b: finalAt(902), backup: finalAt(916) });
    await t.get(block('finalized'));
    t.a.state = 'dead';
    await t.clock.pass(30_000);
    expect(t.pool.snapshot.active).toBe('backup');
    Object.assign(t.b, finalAt(916));
    await t.clock.pass(30_000);
    expect(t.pool.snapshot.active).toBe('b');
  });

  it('knows that a node has lost its finality in a restart', async () => {
    const t = await startPool({ a: finalAt(916), b: finalAt(916), backup: finalAt(916) });
    await t.get(block('finalized'));
    await t.clock.pass(100);
    t.b.state = 'dead';
    await t.clock.pass(2000);
    Object.assign(t.b, { state: 'up' }, finalAt(2));
    await t.clock.pass(5000);
    t.a.state = 'dead';
    await t.clock.pass(5000);
    expect(t.pool.snapshot.active).toBe('backup');
  });

  it('costs no call for finality while no client names it', async () => {
    const t = await startPool({ a: finalAt(916), b: finalAt(902), backup: finalAt(916) });
    const asked = [];
    t.b.script.eth_getBlockByNumber = ({ params }) => void asked.push(params[0]);
    t.a.state = 'dead';
    await t.clock.pass(30_000);
    expect([t.pool.snapshot.active, asked.includes('finalized')]).toEqual(['b', false]);
  });
});

it('follows the node that set the finalized mark when it stays lower for a minute', async () => {
  const t = await startPool({ a: finalAt(916) });
  await t.get(block('finalized'));
  Object.assign(t.a, finalAt(910));
  expect(await t.get(block('finalized'))).toMatchObject({ number: hex(916) });
  await t.clock.pass(62_000);
  expect(await t.get(block('finalized'))).toMatchObject({ number: hex(910) });
});

it('hedges a hung read on a standby that was behind, once it has caught up and not before', async () => {
  const t = await startPool({ a: {}, b: {} });
  t.a.head = 1002;
  await t.get(HEIGHT);
  t.a.intercept = () => ({ ms: Infinity });
  const seen = t.send(call('eth_call', {}, 'latest'));
  await t.clock.pass(3500);
  expect(seen.status).toBeNull();
  t.b.head = 1002;
  await t.clock.pass(1500);
  expect(seen.text).toContain('b at 1002');
});

it('goes back to a node that was passed over, when the one with the mark fails', async () => {
  const t = await startPool({ a: {}, b: {} });
  t.a.head = 1002;
  await t.get(HEIGHT);
  t.a.intercept = () => ({ ms: 1500, status: 502, body: 'Bad Gateway' });
  const seen = t.send(call('eth_call', {}, 'latest'));
  await t.clock.pass(1600);
  t.b.head = 1002;
  await t.clock.pass(200);
  expect(seen.text).toContain('b at 1002');
});
