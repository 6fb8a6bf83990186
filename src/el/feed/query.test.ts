import { describe, expect, it } from 'vitest';
import { MARKET, TOKEN } from '../../../test/kit/chain.js';
import {
  failure,
  feedWorld,
  following,
  pass,
  tooManyRequests,
  useFakeTime,
} from './feed.fixture.js';

useFakeTime();

const counts = ({ a, b }, method) => [a.callsOf(method).length, b.callsOf(method).length];

function answer(nodes, method, outcome) {
  for (const node of nodes) {
    node.calls.length = 0;
    node.intercept = (asked) => (asked === method ? outcome : undefined);
  }
}

describe('nodes that answer 429 with Retry-After', () => {
  it.each(['eth_getLogs', 'eth_getBlockByNumber'])(
    'are asked for %s once in that time, however many blocks come',
    async (method) => {
      const world = await following();
      world.a.logic.subscriptions.isMute = method !== 'eth_getLogs';
      answer([world.a, world.b], method, tooManyRequests(10));
      for (let i = 0; i < 15; i++) {
        world.chain.mine();
        await pass(1000);
      }
      expect(counts(world, method)).toEqual([2, 2]);
      answer([world.a, world.b], method, undefined);
      await pass(8000);
      world.expectWhole();
    },
  );

  it('end the log streams at the deadline, and no others', async () => {
    const world = await following();
    answer([world.a, world.b], 'eth_getLogs', tooManyRequests(3600));
    await world.mine(1);
    await pass(32_000);
    expect(world.logs.ended).toContain('Retry-After');
    expect(counts(world, 'eth_getLogs')).toEqual([2, 2]);
    world.expectHeads(world.heads);
  });

  it('do not hold up the active node when they are standbys', async () => {
    const world = await following();
    answer([world.b], 'eth_getLogs', tooManyRequests(20));
    world.a.logic.lateLogs = { times: 3, as: 'error' };
    await world.mine(1);
    await pass(1000);
    world.expectWhole();
    expect(world.b.callsOf('eth_getLogs')).toHaveLength(1);
  });
});

describe('a rate limit without Retry-After', () => {
  it('is tried for one block only, and is not taken for a refusal of the query', async () => {
    const world = await following();
    answer([world.a, world.b], 'eth_getLogs', tooManyRequests());
    await world.mine(10);
    await pass(10_000);
    for (const count of counts(world, 'eth_getLogs')) expect(count).toBeLessThan(30);
    expect(world.a.calls.filter(({ params }) => params[0].address)).toEqual([]);
    answer([world.a, world.b], 'eth_getLogs', undefined);
    await pass(1000);
    world.expectWhole();
  });

  it('on a standby does not keep a query that the active node refuses from being split', async () => {
    const world = feedWorld();
    const client = await world.subscribe('logs', { address: [TOKEN, MARKET] });
    answer([world.b], 'eth_getLogs', tooManyRequests());
    world.a.intercept = (_, query) => (query.address?.length > 1 ? failure('too many') : undefined);
    await world.mine(1);
    await pass(200);
    world.expectLogs(client);
  });
});

it('waits out an internal error in unknown words, which does not deny the block', async () => {
  const world = await following();
  answer([world.a, world.b], 'eth_getLogs', failure('database closed', -32603));
  await world.mine(1);
  await pass(15_000);
  answer([world.a, world.b], 'eth_getLogs', undefined);
  await pass(2000);
  world.expectWhole();
});
