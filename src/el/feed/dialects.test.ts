// The feed before nodes that differ from geth.

import { describe, expect, test } from 'vitest';
import { hashOf, TOKEN } from '../../../test/kit/chain.js';
import { feedWorld, following, numbers, pass, useFakeTime } from './feed.fixture.js';

useFakeTime();

describe('notifications with another hash than the block has', () => {
  const otherHash = (header) => ({ ...header, hash: hashOf(`other ${header.hash}`) });

  test('give each height once, under the hash that calls know, at one query each', async () => {
    const { a, mine, heads, expectWhole, stopProbes, probe } = await following();
    a.announce = otherHash;
    stopProbes();
    a.calls.length = 0;
    for (let i = 0; i < 3; i++) {
      await mine(1);
      probe(a);
      await pass(1000);
    }
    expect(numbers(heads)).toEqual([101, 102, 103]);
    expectWhole();
    expect(a.callsOf('eth_getBlockByNumber')).toHaveLength(3);
  });

  test('are not believed because the node before was right', async () => {
    const { b, mine, heads, expectWhole, failOver } = await following();
    b.announce = otherHash;
    await mine(2);
    failOver();
    await pass(100);
    await mine(2);
    await pass(2000);
    expect(numbers(heads)).toEqual([101, 102, 103, 104]);
    expectWhole();
  });
});

describe('a node that ignores blockHash in eth_getLogs', () => {
  const ignoreHash = (node, logsBloom?) => {
    node.intercept = (method, first, ...rest) => {
      const params = [
        method === 'eth_getLogs' ? { ...first, blockHash: undefined } : first,
        ...rest,
      ];
      const { result, error } = node.logic.call({ method, params });
      return result?.logsBloom && logsBloom !== undefined
        ? { result: { ...result, logsBloom } }
        : { result, error };
    };
  };

  test.each([
    ['has logs', undefined, undefined],
    ['has none', [], undefined],
    ['has none, and blocks have no bloom', [], null],
    ['has none, and blooms are zero', [], `0x${'0'.repeat(512)}`],
  ])('loses no log while its latest block %s', async (_name, lastLogs, bloom) => {
    const { a, chain, route, subscribe, expectLogs } = feedWorld();
    ignoreHash(a, bloom);
    a.hasSocket = false;
    route(a);
    const logs = await subscribe('logs', { address: TOKEN });
    chain.mine(3);
    chain.mine(1, lastLogs);
    await pass(1500);
    expect(logs.items).toHaveLength(lastLogs ? 3 : 4);
    expectLogs(logs);
  });

  test("does not lend its own fork's empty block as a standby", async () => {
    const { a, b, chain, subscribe, expectLogs } = feedWorld();
    const logs = await subscribe('logs', { address: TOKEN });
    ignoreHash(b);
    a.intercept = (method) => (method === 'eth_getLogs' ? { status: 500, text: '' } : undefined);
    const sibling = chain.grow(chain.head, 1, []);
    chain.mine();
    b.view.stay(sibling);
    await pass(5000);
    a.intercept = () => undefined;
    await pass(1000);
    expectLogs(logs);
  });

  test('is not what a sound node is taken for', async () => {
    const { a, chain, subscribe } = feedWorld();
    await subscribe('logs', { address: TOKEN });
    chain.mine(5, []);
    await pass(1500);
    const queries = a.callsOf('eth_getLogs').map(({ params }) => params[0]);
    expect(queries.filter((query) => !query.blockHash)).toEqual([]);
    expect(queries).toHaveLength(6);
  });
});

test('null for no logs is an empty list', async () => {
  const { a, chain, route, subscribe, expectLogs } = feedWorld();
  a.intercept = (method, ...params) =>
    a.logic.call({ method, params }).result?.length === 0 ? { result: null } : undefined;
  route(a);
  const logs = await subscribe('logs', { address: TOKEN });
  chain.mine(1, []);
  chain.mine();
  await pass(40_000);
  expect(logs.items).toHaveLength(1);
  expectLogs(logs);
});

test('a filter from `earliest` asks the node for that, which on a pruned one is not block 0', async () => {
  const { ask, filter } = feedWorld();
  for (const fromBlock of ['earliest', '0x0']) {
    const { id } = await filter({ fromBlock });
    const { forward } = await ask('eth_getFilterLogs', [id]);
    expect(JSON.parse(forward.params)).toEqual([{ fromBlock, toBlock: 'latest' }]);
  }
});
