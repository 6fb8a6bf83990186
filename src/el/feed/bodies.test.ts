import { describe, expect, test } from 'vitest';
import { branchOf, hashOf } from '../../../test/kit/chain.js';
import { blockJson, receiptsJson } from '../../../test/kit/el-logic.js';
import { failure, feedWorld, pass, settled, useFakeTime } from './feed.fixture.js';

useFakeTime();

describe('transactionReceipts', () => {
  test("gives each block's receipts once, with those from during a crash", async () => {
    const { a, chain, mine, failOver, subscribe } = feedWorld();
    const client = await subscribe('transactionReceipts');
    await mine(2);
    a.isUp = false;
    chain.mine(3);
    chain.mine(1, []);
    failOver();
    await pass(1000);
    expect(client.items).toEqual(branchOf(chain.head, 101, 105).map(receiptsJson));
  });

  test('gives only the named transactions, at one query a block for all clients', async () => {
    const { a, chain, subscribe } = feedWorld();
    const next = chain.grow(chain.head, 2);
    const [, awaited] = receiptsJson(next);
    const named = (hash) => subscribe('transactionReceipts', { transactionHashes: [hash] });
    const clients = [
      await named(`0x${awaited.transactionHash.slice(2).toUpperCase()}`),
      await named(hashOf('none')),
    ];
    chain.setHead(next);
    await pass(1000);
    expect(clients.map(({ items }) => items)).toEqual([[[awaited]], []]);
    expect(a.callsOf('eth_getBlockReceipts')).toHaveLength(2);
  });

  test("gives the new branch's receipts after a reorg", async () => {
    const { chain, mine, subscribe } = feedWorld();
    const client = await subscribe('transactionReceipts');
    await mine(2);
    await pass(100);
    const old = branchOf(chain.head, 101);
    chain.reorg(2);
    await pass(1000);
    expect(client.items).toEqual([...old, ...branchOf(chain.head, 101)].map(receiptsJson));
  });

  test.each([[null], [[]]])('does not take %j for a block with transactions', async (result) => {
    const { a, chain, subscribe } = feedWorld();
    a.intercept = (method) => (method === 'eth_getBlockReceipts' ? { result } : undefined);
    const client = await subscribe('transactionReceipts');
    chain.mine();
    await pass(1000);
    expect(client.items).toEqual([receiptsJson(chain.head)]);
  });

  test('ends visibly, and alone, if no node gives them', async () => {
    const { a, b, chain, subscribe } = feedWorld();
    a.intercept = b.intercept = (method) =>
      method === 'eth_getBlockReceipts' ? failure('no such method', -32601) : undefined;
    const [client, heads] = [await subscribe('transactionReceipts'), await subscribe('newHeads')];
    chain.mine();
    await pass(31_000);
    expect(client.ended).toContain('no node gives the receipts of block 101');
    expect(heads.ended).toBeNull();
  });

  test('asks for nothing once its client has left', async () => {
    const { a, mine, subscribe } = feedWorld();
    await subscribe('newHeads');
    (await subscribe('transactionReceipts')).close();
    await mine(2);
    expect(a.callsOf('eth_getBlockReceipts')).toEqual([]);
  });

  test.each([
    ['x'],
    [{ transactionHashes: ['0x1'] }],
    [{ transactionHashes: 5 }],
    [{ transactionHashes: Array(1001).fill(hashOf('a')) }],
  ])('refuses malformed options (%#)', async (options) => {
    const { reply } = feedWorld().begin('transactionReceipts', options);
    expect((await settled(reply)).error.code).toBe(-32602);
  });
});

test('newHeads with includeTransactions gives whole blocks across a switch, and others headers', async () => {
  const { a, b, chain, mine, failOver, subscribe } = feedWorld();
  const whole = (block) => ({ ...blockJson(block), transactions: [{ hash: hashOf('whole') }] });
  a.intercept = b.intercept = (method, hash, isWhole) =>
    isWhole ? { result: whole(chain.byHash(hash)) } : undefined;
  const client = await subscribe('newHeads', { includeTransactions: true });
  const plain = await subscribe('newHeads', { includeTransactions: false });
  await mine(1);
  a.isUp = false;
  chain.mine(2);
  failOver();
  await pass(1000);
  expect(client.items).toEqual(branchOf(chain.head, 101).map(whole));
  expect(plain.items.map(({ transactions }) => transactions)).toEqual(Array(3).fill(undefined));
});
