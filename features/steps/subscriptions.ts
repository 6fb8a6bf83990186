// Clients that follow the execution chain, by subscriptions and by filters.
import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { branchOf, hashOf, TOKEN } from '../../test/kit/chain.js';
import type { EventClient, SocketClient } from '../../test/kit/clients.js';
import { headerJson } from '../../test/kit/el-logic.js';
import type { ElNode } from '../../test/kit/nodes.js';
import { applyLogs, followHeads } from '../../test/kit/oracles.js';
import { eventually, until } from '../../test/kit/until.js';
import { Indexer } from '../support/indexer.js';
import { perScenario } from '../support/per-scenario.js';
import type { Way } from '../support/ways.js';
import type { World } from '../support/world.js';

// Subscribers, each with one socket and one subscription

const PENDING = 'newPendingTransactions';

const subscribers = perScenario((): { client: SocketClient; heard: unknown[] }[] => []);

Given(
  /^(a|\d+) clients? subscribes? to "([^"]*)"(?: with (\{.*\}))?$/,
  async function (this: World, count: string, kind: string, json: string | null) {
    const params = json ? [kind, JSON.parse(json) as unknown] : [kind];
    for (let i = 0; i < (count === 'a' ? 1 : Number(count)); i++) {
      const client = await this.socket();
      subscribers(this).push({ client, heard: client.events(await client.subscribe(...params)) });
    }
  },
);

When('the subscribers/passers-by hang up', function (this: World) {
  for (const { client } of [...subscribers(this), ...state(this).passersBy]) client.close();
});

// An indexer follows heads and logs, by subscriptions and by filters.

const looksAt = (node: ElNode): number =>
  node.callsOf('eth_getBlockByNumber').filter(({ params }) => params[0] === 'latest').length;

Then('the feed has looked at the head of {string}', async function (this: World, name: string) {
  // The second look begins only once the first has been acted on.
  await until(() => looksAt(this.elNode(name)) >= 2, `two looks at "${name}"`);
});

const indexers = perScenario((): Indexer[] => []);

const indexer = (world: World, index = 0): Indexer =>
  indexers(world)[index] ?? assert.fail('there is no such indexer');

Given(
  /^(?:an|a second) indexer follows the chain( for one contract)?$/,
  async function (this: World, isNarrow: string | null) {
    const added = new Indexer(this, 'over HTTP', isNarrow ? { address: TOKEN } : {});
    indexers(this).push(added);
    await added.subscribe();
    await added.installFilters();
  },
);

Given('an indexer polls filters {way}', async function (this: World, way: Way) {
  const added = new Indexer(this, way, {});
  indexers(this).push(added);
  await added.installFilters();
});

Then('the indexer has {int} more blocks', async function (this: World, count: number) {
  const wanted = this.chain.head.number + count - indexer(this).start.number;
  await until(() => indexer(this).heads.length >= wanted, `${wanted} headers`);
});

Then(
  /^the indexer has the whole chain, with (?:no reorg|(\d+) blocks taken back)$/,
  async function (this: World, orphans: number | null) {
    await eventually(async () => {
      await indexer(this).poll();
      indexer(this).assertWhole(Number(orphans ?? 0));
    });
  },
);

Then(
  'one poll after reading the height gives the indexer the whole chain',
  async function (this: World) {
    const { result } = await indexer(this).call('eth_blockNumber');
    assert.equal(Number(result), this.chain.head.number);
    await indexer(this).poll();
    indexer(this).assertWhole(0);
  },
);

// While the active node is frozen, a stream starts at the last head that that node gave.
Then(
  'the second indexer has an unbroken chain with all later blocks',
  async function (this: World) {
    const { heads, logs, start } = indexer(this, 1);
    await eventually(() => {
      const root = this.chain.byHash(heads[0]?.parentHash ?? '') ?? assert.fail('no header yet');
      assert.ok(root.number <= start.number, `the first header follows block ${root.number}`);
      const canonical = branchOf(this.chain.head, root.number + 1).map(({ hash }) => hash);
      assert.deepEqual(followHeads(heads, [root]), canonical);
      const from = Math.min(Number(logs[0]?.blockNumber), start.number + 1);
      assert.deepEqual(applyLogs(logs), this.chain.getLogs({}, from));
    });
  },
);

async function assertFiltersGone(world: World): Promise<void> {
  for (const id of [indexer(world).logFilter, indexer(world).blockFilter]) {
    const { error } = await indexer(world).call('eth_getFilterChanges', id);
    assert.deepEqual(error, { code: -32000, message: 'filter not found' });
  }
}

Then(
  "the indexer's streams end visibly, because of {string}",
  async function (this: World, words: string) {
    const { socket, heads, logs } = indexer(this);
    const { code, reason } = await until(() => socket?.closed, 'the socket to close');
    assert.equal(code, 1013);
    assert.ok(reason.includes(words), reason);
    assert.deepEqual([...heads, ...logs], []);
    await assertFiltersGone(this);
    await until(() => this.daemon.output.includes(words), `"${words}" in the log`);
  },
);

Then(
  'the indexer is told that its filters are intact, and to poll again',
  async function (this: World) {
    for (const id of [indexer(this).logFilter, indexer(this).blockFilter]) {
      const { error } = await indexer(this).call('eth_getFilterChanges', id);
      assert.equal(error?.code, -32603);
      assert.match(error.message, /intact, poll again/);
    }
  },
);

Then("the indexer's log filter can be run as a query", async function (this: World) {
  const { result } = await indexer(this).call('eth_getFilterLogs', indexer(this).logFilter);
  assert.deepEqual(result, this.chain.getLogs({}, 0x62));
});

When('the indexer uninstalls its filters', async function (this: World) {
  for (const id of [indexer(this).logFilter, indexer(this).blockFilter]) {
    assert.equal((await indexer(this).call('eth_uninstallFilter', id)).result, true);
  }
});

Then("the indexer's filters are not found", async function (this: World) {
  await assertFiltersGone(this);
});

// Filters that are not an indexer's

const pending = perScenario(() => ({ id: undefined as unknown }));

Given('a client has a filter for pending transactions', async function (this: World) {
  pending(this).id = (await this.http.call('eth_newPendingTransactionFilter')).result;
});

Then(
  'that filter finds a transaction that reaches {string}',
  async function (this: World, name: string) {
    const node = this.elNode(name);
    await until(() => node.callsOf('eth_newPendingTransactionFilter').length > 0);
    const hash = node.logic.addTransaction(hashOf(`pending on ${name}`));
    await eventually(async () => {
      const { result } = await this.http.call('eth_getFilterChanges', [pending(this).id]);
      assert.deepEqual(result, [hash]);
    });
  },
);

// Followers take one stream of each kind, on both layers.

interface Followers {
  /** The first block that they must get. */
  readonly from: number;
  readonly socket: SocketClient;
  readonly heads: readonly { hash: string }[];
  readonly logs: readonly unknown[];
  readonly filter: unknown;
  readonly filtered: unknown[];
  readonly beacon: EventClient;
}

const following = perScenario(() => ({ followers: null as Followers | null }));

const followers = (world: World): Followers =>
  following(world).followers ?? assert.fail('no followers');

Given('clients follow heads, logs, a filter and beacon blocks', async function (this: World) {
  const socket = await this.socket();
  following(this).followers = {
    from: this.chain.head.number + 1,
    socket,
    heads: socket.events(await socket.subscribe('newHeads')),
    logs: socket.events(await socket.subscribe('logs', {})),
    filter: (await this.http.call('eth_newFilter', [{}])).result,
    filtered: [],
    beacon: await this.eventStream(['block']),
  };
});

Then('the followers have every block and log, once and in order', async function (this: World) {
  const { from, socket, heads, logs, filter, filtered, beacon } = followers(this);
  const hashes = branchOf(this.chain.head, from).map(({ hash }) => hash);
  const roots = branchOf(this.beaconChain.head, from).map(({ hash }) => hash);
  const expected = this.chain.getLogs({}, from);
  assert.ok(hashes.length > 0, 'no block was produced');
  await eventually(async () => {
    const { result, error } = await this.http.call<unknown[]>('eth_getFilterChanges', [filter]);
    filtered.push(...(result ?? [error]));
    assert.deepEqual([socket.closed, beacon.ended], [null, null]);
    assert.deepEqual(
      heads.map(({ hash }) => hash),
      hashes,
    );
    assert.deepEqual(logs, expected);
    assert.deepEqual(filtered, expected);
    assert.deepEqual(
      beacon.events().map(({ data }) => data.block),
      roots,
    );
  });
});

Then(
  "the followers' socket closes with code 1001, and their event stream ends between events",
  async function (this: World) {
    const { socket, beacon } = followers(this);
    assert.equal((await until(() => socket.closed)).code, 1001);
    assert.equal(await until(() => beacon.ended), 'cleanly');
    assert.match(beacon.text, /\n\n$/);
  },
);

// Passers-by subscribe in crowds, and leave.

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

// What subscribers get

/** Every transaction that the subscribers should have heard of. */
const announced = perScenario((): string[] => []);

Then(
  'the subscribers hear of a transaction that reaches {string}',
  async function (this: World, name: string) {
    const { subscriptions } = this.elNode(name).logic;
    await until(() => subscriptions.count(PENDING) === 1, `one subscription on "${name}"`);
    const hash = `0x${String(announced(this).length).padStart(64, 'a')}`;
    announced(this).push(hash);
    subscriptions.notify(PENDING, hash);
    await eventually(() => {
      for (const { heard } of subscribers(this)) assert.deepEqual(heard, announced(this));
    });
  },
);

When(
  'the first subscriber stops reading while {string} floods them',
  async function (this: World, name: string) {
    const [slow, quick] = subscribers(this);
    assert.ok(slow && quick);
    slow.client.socket.pause();
    for (let sent = 1; (await this.metric('vixy_ws_connections_active')) === 2; sent++) {
      assert.ok(sent < 200, 'the slow client is still connected');
      this.elNode(name).logic.subscriptions.notify(PENDING, 'f'.repeat(500_000));
      await until(() => quick.heard.length === sent, 'the other subscriber to keep up');
    }
    slow.client.socket.resume();
  },
);

Then(
  'the first subscriber is told to try again later, because of {string}',
  async function (this: World, words: string) {
    const { code, reason } = await until(() => subscribers(this)[0]?.client.closed);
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
