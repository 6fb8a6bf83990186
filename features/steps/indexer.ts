import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { branchOf, hashOf, TOKEN } from '../../test/kit/chain.js';
import { applyLogs, followHeads } from '../../test/kit/oracles.js';
import { Indexer } from '../support/indexer.js';
import { perScenario } from '../support/per-scenario.js';
import { eventually, until } from '../../test/kit/until.js';
import type { Way } from '../support/ways.js';
import type { World } from '../support/world.js';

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

Then(
  'a malformed address is an invalid parameter for a filter and for a subscription',
  async function (this: World) {
    const criteria = { address: '0x1234' };
    const socket = await this.socket();
    assert.equal((await this.http.call('eth_newFilter', [criteria])).error?.code, -32602);
    assert.equal((await socket.call('eth_subscribe', ['logs', criteria])).error?.code, -32602);
  },
);
