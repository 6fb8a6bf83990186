import { describe, expect, it } from 'vitest';
import { call, failure, hashOf, hex, startPool, WAYS } from './pool.fixture.js';

const PRUNED = failure(4444, 'pruned history unavailable');
const HONEST = { script: { eth_getLogs: PRUNED, eth_getBlockReceipts: PRUNED, eth_call: PRUNED } };
const SILENT = { keepsFrom: 900 };
const ARCHIVE = { keys: 'archive = true' };
const logs = (from, to, address) =>
  call('eth_getLogs', { fromBlock: hex(from), toBlock: hex(to), address });
const receipt = (number) => call('eth_getTransactionReceipt', hashOf(number));
const block = (number) => call('eth_getBlockByNumber', hex(number), false);

describe.each(WAYS)('a call %s', (_way, get) => {
  describe('that the active node refuses as pruned', () => {
    it.each([
      ['an empty list', logs(10, 12)],
      ['a short list', logs(898, 902)],
      ['no receipts', call('eth_getBlockReceipts', '0xa')],
    ])('keeps that error over %s from a pruned standby', async (_name, one) => {
      const t = await startPool({ a: HONEST, b: SILENT });
      expect(await get(t, one)).toBe(PRUNED.error.message);
    });

    it('keeps that error over a null', async () => {
      const t = await startPool({ a: HONEST, b: { script: { eth_call: { result: null } } } });
      expect(await get(t, call('eth_call', {}, '0xa'))).toBe(PRUNED.error.message);
    });

    it('goes past a pruned standby to a node that has the logs', async () => {
      const t = await startPool({ a: HONEST, b: SILENT, backup: {} });
      expect(await get(t, logs(10, 12))).toHaveLength(3);
    });

    it('gets an empty list from a node that shows that it has the logs, which it shows once', async () => {
      const t = await startPool({ a: HONEST, b: {} });
      for (const from of [10, 20]) expect(await get(t, logs(from, 30, '0x2'))).toEqual([]);
      expect(t.b.count('eth_getBlockByNumber')).toBe(1);
    });

    it('goes to an archive node first, and believes it', async () => {
      const t = await startPool({ a: HONEST, b: {}, backup: ARCHIVE });
      expect(await get(t, logs(10, 12, '0x2'))).toEqual([]);
      expect(await get(t, call('eth_call', {}, '0xa'))).toBe('backup at 10');
      expect([t.b.got, t.backup.got.length]).toEqual([[], 2]);
    });
  });

  it('gets an empty result from a standby after an error that is not about history', async () => {
    const script = { eth_getTransactionReceipt: failure(429, 'Too Many Requests') };
    const t = await startPool({ a: { script }, b: {} });
    expect(await get(t, receipt(5000))).toBeNull();
  });

  describe('for a block by its number', () => {
    it('goes on when a block below the head is null', async () => {
      const t = await startPool({ a: { blocksFrom: 900 }, b: { blocksFrom: 900 }, backup: {} });
      expect(await get(t, block(10))).toMatchObject({ number: '0xa' });
    });

    it('is null if every node says so, and an error if one could not be asked', async () => {
      const t = await startPool({ a: { blocksFrom: 900 }, b: { blocksFrom: 900 } });
      expect(await get(t, block(10))).toBeNull();
      t.b.state = 'dead';
      expect(await get(t, block(10))).toMatch(/lacks block 10/);
    });

    it('reaches no other node for the next block', async () => {
      const t = await startPool({ a: {}, backup: ARCHIVE });
      expect(await get(t, block(1001))).toBeNull();
      expect(t.backup.got).toEqual([]);
    });
  });

  describe('with an archive node', () => {
    const start = () => startPool({ a: SILENT, b: SILENT, backup: ARCHIVE });

    it('gets an old transaction, its receipt and old logs from there', async () => {
      const t = await start();
      for (const one of [receipt(10), call('eth_getTransactionByHash', hashOf(10))]) {
        expect(await get(t, one)).toMatchObject({ blockNumber: '0xa' });
      }
      expect(await get(t, logs(10, 12))).toHaveLength(3);
      expect(await get(t, logs(898, 902))).toHaveLength(5);
      expect(t.b.got).toEqual([]);
    });

    it('asks it once for a receipt that is polled, and never for recent logs', async () => {
      const t = await start();
      for (let i = 0; i < 5; i++) {
        expect(await get(t, receipt(1001))).toBeNull();
        expect(await get(t, logs(990, 1000, '0x2'))).toEqual([]);
      }
      expect([t.b.got.length, t.backup.got.length]).toEqual([0, 1]);
      t.a.head = 1001;
      expect(await get(t, receipt(1001))).toMatchObject({ blockNumber: hex(1001) });
    });

    it('never asks it for the receipt of a transaction that the active node has pending', async () => {
      const t = await start();
      t.a.script = { eth_getTransactionByHash: { result: { blockNumber: null } } };
      for (let i = 0; i < 3; i++) expect(await get(t, receipt(1001))).toBeNull();
      expect([t.backup.got, t.a.count('eth_getTransactionByHash')]).toEqual([[], 1]);
    });

    it('gets an error while it is down, once the active node is known to forget', async () => {
      const t = await start();
      await get(t, receipt(10));
      await get(t, receipt(1001));
      t.backup.state = 'dead';
      for (const ms of [0, 5000]) {
        await t.clock.pass(ms);
        expect(await get(t, receipt(11))).toMatch(/lacks old transactions/);
        expect(await get(t, logs(10, 12))).toMatch(/lacks the history/);
        expect(await get(t, receipt(1001))).toBeNull();
      }
    });

    it('keeps an empty result while it is down, if nothing speaks against the active node', async () => {
      const t = await startPool({ a: {}, backup: ARCHIVE });
      t.backup.state = 'dead';
      expect(await get(t, receipt(1001))).toBeNull();
      expect(await get(t, logs(10, 12, '0x2'))).toEqual([]);
    });
  });

  it('takes an empty result as it is in a pool without an archive node', async () => {
    const t = await startPool({ a: {}, b: {} });
    expect([await get(t, receipt(1001)), await get(t, logs(10, 12, '0x2'))]).toEqual([null, []]);
    expect([t.a.got.length, t.b.got.length]).toEqual([2, 0]);
  });
});
