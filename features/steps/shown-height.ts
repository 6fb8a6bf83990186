import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { addressOf, quantity } from '../../test/kit/chain.js';
import type { RpcReply } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { until } from '../../test/kit/until.js';
import { ask, WAYS, type Way } from '../support/ways.js';
import type { World } from '../support/world.js';

const client = perScenario(() => ({
  blocks: 0,
  logs: null as Promise<RpcReply> | null,
  heights: new Map<Way, number[]>(),
}));

function askLogs(
  world: World,
  way: Way,
  from: number,
  to: number,
  address?: string,
): Promise<RpcReply> {
  return ask(world, way, 'eth_getLogs', [
    { fromBlock: quantity(from), toBlock: quantity(to), address },
  ]);
}

const askLast = (world: World, way: Way, blocks: number): Promise<RpcReply> =>
  askLogs(world, way, world.chain.head.number - blocks + 1, world.chain.head.number);

function assertWhole(world: World, { result, error }: RpcReply, blocks: number): void {
  assert.equal(error, undefined);
  assert.deepEqual(result, world.chain.getLogs({}, world.chain.head.number - blocks + 1));
}

Given('{string} cuts log ranges at its head', function (this: World, name: string) {
  this.elNode(name).logic.dialect.logsPastHead = 'cut';
});

Given('a client has read the height {way}', async function (this: World, way: Way) {
  assert.equal(Number((await ask(this, way, 'eth_blockNumber')).result), this.chain.head.number);
});

When(
  'the client asks {way} for the logs of the last {int} blocks',
  function (this: World, way: Way, blocks: number) {
    const logs = askLast(this, way, blocks);
    logs.catch(() => {});
    Object.assign(client(this), { blocks, logs });
  },
);

When(
  '{string} catches up once it has been asked its height again',
  async function (this: World, name: string) {
    const node = this.elNode(name);
    const goal = node.callsOf('eth_blockNumber').length + 5;
    await until(() => node.callsOf('eth_blockNumber').length >= goal);
    node.view.follow();
  },
);

Then('the client gets all of those logs', async function (this: World) {
  const { logs, blocks } = client(this);
  assertWhole(this, await (logs ?? assert.fail('no logs were asked for')), blocks);
});

Then(
  'the logs of the last {int} blocks are an error in every way',
  async function (this: World, blocks: number) {
    for (const way of WAYS) {
      const reply = await askLast(this, way, blocks);
      assert.ok(reply.error, `${way}: ${JSON.stringify(reply).slice(0, 200)}`);
    }
  },
);

Then(
  'the logs of the last {int} blocks are whole in every way',
  async function (this: World, blocks: number) {
    for (const way of WAYS) assertWhole(this, await askLast(this, way, blocks), blocks);
  },
);

Then('so are the logs from there to the latest block', async function (this: World) {
  const fromBlock = quantity(this.chain.head.number - 5);
  for (const query of [{ fromBlock }, { fromBlock, toBlock: 'latest' }]) {
    assert.ok((await this.http.call('eth_getLogs', [query])).error, JSON.stringify(query));
  }
});

Then('older logs, and a true empty list, are served in every way', async function (this: World) {
  for (const way of WAYS) {
    assert.deepEqual((await askLogs(this, way, 10, 20)).result, this.chain.getLogs({}, 10, 20));
    assert.deepEqual((await askLogs(this, way, 10, 20, addressOf('silent'))).result, []);
  }
});

Given('clients poll the height in every way', async function (this: World) {
  let isPolling = true;
  this.defer(() => (isPolling = false));
  const poll = async (way: Way, heights: number[]): Promise<void> => {
    while (isPolling) {
      const reply = await ask(this, way, 'eth_blockNumber').catch(() => null);
      heights.push(Number(reply?.result));
    }
  };
  for (const way of WAYS) {
    const heights: number[] = [];
    client(this).heights.set(way, heights);
    void poll(way, heights);
    await until(() => heights.length > 0);
  }
});

Then('the height is still served', async function (this: World) {
  const goals = [...client(this).heights.values()].map((list) => ({
    list,
    goal: list.length + 10,
  }));
  await until(() => goals.every(({ list, goal }) => list.length >= goal), 'more polls', {
    timeoutMs: 15_000,
  });
});

Then('no client has seen the height fall', function (this: World) {
  for (const [way, heights] of client(this).heights) {
    const isRising = heights.every((height, i) => height >= (heights[i - 1] ?? 0));
    assert.ok(isRising, `${way}: ${[...new Set(heights)].join(', ')}`);
  }
});
