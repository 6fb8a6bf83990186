import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { headerJson } from '../../test/kit/el-logic.js';
import { branchOf } from '../../test/kit/chain.js';
import { perScenario } from '../support/per-scenario.js';
import type { SocketClient } from '../../test/kit/clients.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

interface PasserBy {
  readonly client: SocketClient;
  readonly heads: string;
  readonly logs: string;
}

/** Few enough sockets for the usual limit of 1,024 open files. */
const MAX_SOCKETS = 200;

const state = perScenario(() => ({
  passersBy: [] as PasserBy[],
  heardBeforeLeaving: 0,
  greedy: null as SocketClient | null,
}));
const passerBy = (world: World, index: number): PasserBy =>
  state(world).passersBy[index] ?? assert.fail('there is no such passer-by');

Given('{int} passers-by subscribe to heads and logs', async function (this: World, count: number) {
  const sockets = Array.from({ length: Math.min(count, MAX_SOCKETS) }, () => this.socket());
  state(this).passersBy = await Promise.all(
    Array.from({ length: count }, async (_, i) => {
      const client = await (sockets[i % sockets.length] ?? assert.fail());
      const heads = await client.subscribe('newHeads');
      return { client, heads, logs: await client.subscribe('logs', {}) };
    }),
  );
});

Then(
  'every passer-by has those {int} blocks and their logs',
  async function (this: World, count: number) {
    const from = this.chain.head.number - count + 1;
    const headers = branchOf(this.chain.head, from).map(headerJson);
    const expected = this.chain.getLogs({}, from);
    for (const { client, heads, logs } of state(this).passersBy) {
      await until(() => client.events(logs).length >= expected.length, 'all logs');
      assert.deepEqual(client.events(heads), headers);
      assert.deepEqual(client.events(logs), expected);
    }
  },
);

When('the passers-by hang up', function (this: World) {
  for (const { client } of state(this).passersBy) client.close();
});

When(
  'one passer-by unsubscribes, one hangs up, and a third hangs up while it subscribes',
  async function (this: World) {
    const { client, heads, logs } = passerBy(this, 0);
    for (const id of [heads, logs]) {
      assert.equal((await client.call('eth_unsubscribe', [id])).result, true);
    }
    state(this).heardBeforeLeaving = client.messages.length;
    passerBy(this, 1).client.close();
    const { socket } = await this.socket();
    socket.send('{"jsonrpc":"2.0","id":1,"method":"eth_subscribe","params":["newHeads"]}');
    socket.close();
  },
);

Then('the passer-by that unsubscribed has heard nothing since', async function (this: World) {
  const { client } = passerBy(this, 0);
  // Whatever was sent before this reply has arrived with it.
  await client.call('eth_chainId');
  assert.equal(client.messages.length, state(this).heardBeforeLeaving + 1);
});

Given('a client subscribes to the logs of every contract', async function (this: World) {
  const client = (state(this).greedy = await this.socket());
  await client.subscribe('logs', {});
});

Then(
  'that client is told to try again later, because of {string}',
  async function (this: World, words: string) {
    const { code, reason } = await until(() => state(this).greedy?.closed, 'the socket to close');
    assert.equal(code, 1013);
    assert.ok(reason.includes(words), reason);
  },
);

Then('{string} was asked for logs {int} times', function (this: World, name: string, n: number) {
  assert.equal(this.elNode(name).callsOf('eth_getLogs').length, n);
});

Then(
  'the feed sleeps, and asks {string} for nothing while blocks pass',
  async function (this: World, name: string) {
    const node = this.elNode(name);
    await eventually(async () => {
      assert.equal(node.sockets.size, 0);
      assert.equal(await this.metric('vixy_ws_subscriptions_active'), 0);
      assert.equal(await this.metric('vixy_el_filters_active'), 0);
    });
    const before = node.calls.length;
    for (let i = 0; i < 2; i++) {
      const { number } = this.chain.mine();
      await until(async () => (await this.statusOf(name)).block_number === number, 'a probe');
    }
    const isTheFeeds = ({ method, params }: (typeof node.calls)[number]): boolean =>
      method === 'eth_getLogs' || method === 'eth_subscribe' || params[0] === 'latest';
    assert.deepEqual(node.calls.slice(before).filter(isTheFeeds), []);
  },
);
