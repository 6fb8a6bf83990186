import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { perScenario } from '../support/per-scenario.js';
import type { SocketClient } from '../../test/kit/clients.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const PENDING = 'newPendingTransactions';

interface Watcher {
  readonly client: SocketClient;
  readonly heard: unknown[];
}

const watchers = perScenario((): Watcher[] => []);
/** Every transaction that the watchers should have heard of. */
const announced = perScenario((): string[] => []);

Given(
  '{int} client(s) watch(es) pending transactions',
  async function (this: World, count: number) {
    for (let i = 0; i < count; i++) {
      const client = await this.socket();
      watchers(this).push({ client, heard: client.events(await client.subscribe(PENDING)) });
    }
  },
);

Then(
  'the watchers hear of a transaction that reaches {string}',
  async function (this: World, name: string) {
    const { subscriptions } = this.elNode(name).logic;
    await until(() => subscriptions.count(PENDING) === 1, `one subscription on "${name}"`);
    const hash = `0x${String(announced(this).length).padStart(64, 'a')}`;
    announced(this).push(hash);
    subscriptions.notify(PENDING, hash);
    await eventually(() => {
      for (const { heard } of watchers(this)) assert.deepEqual(heard, announced(this));
    });
  },
);

Then('{string} was asked for one subscription', function (this: World, name: string) {
  assert.equal(this.elNode(name).callsOf('eth_subscribe').length, 1);
});

When('the watchers hang up', function (this: World) {
  for (const { client } of watchers(this)) client.close();
});

Then(
  'nothing of the watchers is left on {string} or in vixy',
  async function (this: World, name: string) {
    await eventually(async () => {
      assert.equal(this.elNode(name).sockets.size, 0);
      assert.equal(await this.metric('vixy_ws_connections_active'), 0);
      assert.equal(await this.metric('vixy_ws_subscriptions_active'), 0);
    });
    assert.equal(await this.metric('vixy_ws_subscriptions_total'), watchers(this).length);
  },
);

Then(
  'a subscription to {string} is refused with {string}',
  async function (this: World, kind: string, words: string) {
    const reply = await (await this.socket()).call('eth_subscribe', [kind]);
    assert.ok(reply.error?.message.includes(words), JSON.stringify(reply));
  },
);

When(
  /^the WebSocket URL of "([^"]*)" is (broken|mended)$/,
  function (this: World, name: string, state: string) {
    this.elNode(name).hasWebSocket = state === 'mended';
  },
);

Then('the status blames the WebSocket URL of {string}', async function (this: World, name: string) {
  await eventually(async () => assert.match(String((await this.statusOf(name)).ws_problem), /404/));
});

Then(
  'the status finds no fault with the WebSocket URL of {string}',
  async function (this: World, name: string) {
    assert.equal((await this.statusOf(name)).ws_problem, null);
  },
);

When(
  'the first watcher stops reading while {string} floods them',
  async function (this: World, name: string) {
    const [slow, quick] = watchers(this);
    assert.ok(slow && quick);
    slow.client.socket.pause();
    for (let sent = 1; (await this.metric('vixy_ws_connections_active')) === 2; sent++) {
      assert.ok(sent < 200, 'the slow client is still connected');
      this.elNode(name).logic.subscriptions.notify(PENDING, 'f'.repeat(500_000));
      await until(() => quick.heard.length === sent, 'the other watcher to keep up');
    }
    slow.client.socket.resume();
  },
);

Then(
  'the first watcher is told to try again later, because of {string}',
  async function (this: World, words: string) {
    const { code, reason } = await until(() => watchers(this)[0]?.client.closed);
    assert.equal(code, 1013);
    assert.ok(reason.includes(words), reason);
  },
);

Then(
  'a trace of {int} MB from {string} arrives whole over a WebSocket',
  async function (this: World, size: number, name: string) {
    const trace = '0123456789'.repeat(size * 100_000);
    this.elNode(name).interceptCall(({ method }) =>
      method === 'debug_traceTransaction' ? { result: trace } : undefined,
    );
    const { result, error } = await (await this.socket()).call('debug_traceTransaction', ['0x1']);
    assert.ok(result === trace, `the trace differs; error: ${JSON.stringify(error)}`);
  },
);
