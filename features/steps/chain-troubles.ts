import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { blockJson } from '../../test/kit/el-logic.js';
import { Chain, hashOf, quantity } from '../../test/kit/chain.js';
import type { ElNode } from '../../test/kit/nodes.js';
import { perScenario } from '../support/per-scenario.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const elNodes = (world: World): ElNode[] =>
  [...world.nodes.values()].filter((node) => node.layer === 'el');
const looksAt = (node: ElNode): number =>
  node.callsOf('eth_getBlockByNumber').filter(({ params }) => params[0] === 'latest').length;

// Forks and resets

When(
  'the last {int} blocks are replaced by {int} others',
  function (this: World, depth: number, length: number) {
    this.chain.reorg(depth, length);
  },
);

Given('{string} is on a fork of {int} blocks', function (this: World, name: string, n: number) {
  this.elNode(name).view.stay(this.chain.grow(this.chain.head, n));
});

When('the fork of {string} wins', function (this: World, name: string) {
  const { view } = this.elNode(name);
  this.chain.setHead(view.head);
  view.follow();
});

When('every node starts over on a new chain', function (this: World) {
  const chain = new Chain({ height: 3, seed: 'after the reset' });
  for (const node of elNodes(this)) node.view.join(chain);
});

When('the chain jumps over a block that no node will give', function (this: World) {
  const lost = this.chain.grow(this.chain.head);
  const isLost = (which: unknown): boolean =>
    which === lost.hash || which === quantity(lost.number);
  for (const node of elNodes(this)) {
    node.interceptCall(({ params }) => (isLost(params[0]) ? { result: null } : undefined));
  }
  this.chain.setHead(this.chain.grow(lost, 3));
});

When(
  /^"([^"]*)" reports the heights ([\d, ]+) in turn$/,
  async function (this: World, name: string, list: string) {
    const { view } = this.elNode(name);
    const heights = list.split(',').map(Number);
    view.stay();
    this.chain.mine(Math.max(...heights) - this.chain.head.number);
    for (const height of heights) {
      view.stay(this.chain.at(height));
      await until(async () => (await this.statusOf(name)).block_number === height, 'a probe');
    }
  },
);

// Nodes that fail the feed

const deaths = perScenario(() => new Set<string>());

Given(
  '{string} dies after giving {int} earlier blocks',
  function (this: World, name: string, count: number) {
    const node = this.elNode(name);
    let given = 0;
    node.interceptCall(({ method, params }) => {
      const number = method === 'eth_getBlockByNumber' ? Number(params[0]) : NaN;
      if (number > 100 && number < node.view.head.number && ++given > count) {
        node.server.kill();
        deaths(this).add(name);
      }
      return undefined;
    });
  },
);

When('{string} has died', async function (this: World, name: string) {
  await until(() => deaths(this).has(name), `"${name}" to die`);
});

Given(
  /^every node answers the first (\d+) queries for a block's logs with (an empty list|an error)$/,
  function (this: World, times: number, what: string) {
    const as = what === 'an error' ? 'error' : 'empty';
    for (const node of elNodes(this)) node.logic.lateLogs = { times: Number(times), as };
  },
);

Given(
  'every node refuses log queries without an address or over more than {int} blocks',
  function (this: World, maxLogBlocks: number) {
    for (const node of elNodes(this)) {
      Object.assign(node.logic.dialect, { needsLogAddress: true, maxLogBlocks });
    }
  },
);

const reply = (result: unknown, id = 1): string => JSON.stringify({ jsonrpc: '2.0', id, result });

const NONSENSE: Record<string, (head: Record<string, unknown>, request: string) => string> = {
  HTML: () => '<html><body>It works!</body></html>',
  'invalid JSON': () => '{"jsonrpc":"2.0","id":1,"result":{"number":',
  null: () => reply(null),
  'a negative number': (head) => reply({ ...head, number: '-0x1' }),
  'an enormous number': (head) => reply({ ...head, number: '0xffffffffffff' }),
  'a reply under an unknown id': (head) => reply(head, 77),
  'a parent chain that loops': (head, request) => {
    const [x, y] = [hashOf('x'), hashOf('y')];
    const below = { ...head, number: quantity(Number(head.number) - 1), hash: y, parentHash: x };
    return reply(request.includes(y) ? below : { ...head, hash: x, parentHash: y });
  },
};

When(/^"([^"]*)" answers the feed with (.+)$/, function (this: World, name: string, kind: string) {
  const node = this.elNode(name);
  const nonsense = NONSENSE[kind] ?? assert.fail(`unknown nonsense: ${kind}`);
  node.server.intercept(({ body }) =>
    /"latest"|eth_getBlockByHash|eth_getLogs/.test(body.toString())
      ? { status: 200, body: nonsense(blockJson(node.view.head), body.toString()) }
      : undefined,
  );
});

// What the operator sees

Then('the feed has looked at the head of {string}', async function (this: World, name: string) {
  // The second look begins only once the first has been acted on.
  await until(() => looksAt(this.elNode(name)) >= 2, `two looks at "${name}"`);
});

Then(
  'the status says that the socket of {string} is silent',
  async function (this: World, name: string) {
    await eventually(async () =>
      assert.match(String((await this.statusOf(name)).ws_problem), /silent/),
    );
  },
);

Then('backfilled blocks are counted', async function (this: World) {
  assert.ok((await this.metric('vixy_backfilled_blocks_total', { layer: 'el' })) > 0);
});

Then(
  '{int} broken stream(s) is/are counted as {string}',
  async function (this: World, count: number, cause: string) {
    await eventually(async () => {
      assert.equal(await this.metric('vixy_broken_streams_total', { layer: 'el', cause }), count);
    });
  },
);
