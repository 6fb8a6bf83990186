// The chains, and where each node stands on them.
import { Given, When } from '@cucumber/cucumber';
import { Chain, quantity } from '../../test/kit/chain.js';
import type { ElNode } from '../../test/kit/nodes.js';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

// A scenario's blocks go to both chains, whichever layers it has.

function mine(world: World, count: number): void {
  world.chain.mine(count);
  world.beaconChain.mine(count);
}

const production = perScenario(() => ({ timer: undefined as NodeJS.Timeout | undefined }));

When('{int} block(s) is/are produced', function (this: World, count: number) {
  mine(this, count);
});

Given('blocks keep coming', function (this: World) {
  const timer = setInterval(() => mine(this, 1), 100);
  production(this).timer = timer;
  this.defer(() => clearInterval(timer));
});

When('blocks stop coming', function (this: World) {
  clearInterval(production(this).timer);
});

When(
  '{string} is {int} block(s)/slot(s) behind',
  function (this: World, name: string, lag: number) {
    this.node(name).view.lag(lag);
    this.node(name).view.forgetOthers();
  },
);

When('{string} stops following the chain', function (this: World, name: string) {
  this.node(name).view.stay();
});

When('{string} catches up', function (this: World, name: string) {
  this.node(name).view.follow();
});

Given('{string} is on another chain', function (this: World, name: string) {
  const { view } = this.node(name);
  view.join(new Chain({ id: 5, height: view.head.number }));
});

Given('{names} is/are back at block 0', function (this: World, names: string[]) {
  for (const { view } of names.map((name) => this.node(name))) {
    view.stay(view.chain.genesis);
    view.forgetOthers();
  }
});

// Forks and resets

const elNodes = (world: World): ElNode[] =>
  [...world.nodes.values()].filter((node) => node.layer === 'el');

When(
  'the last {int} blocks are replaced by {int} others',
  function (this: World, depth: number, length: number) {
    this.chain.reorg(depth, length);
  },
);

Given('{string} is on a fork of {int} blocks', function (this: World, name: string, n: number) {
  this.elNode(name).view.stay(this.chain.grow(this.chain.head, n));
});

When(
  '{string} runs {int} blocks ahead on its own fork',
  function (this: World, name: string, lead: number) {
    const { view } = this.node(name);
    const { chain } = view;
    view.stay(chain.grow(chain.at(chain.head.number - 1), lead + 1));
    chain.onHead(() => view.stay(chain.grow(view.head)));
  },
);

When('{string} claims to be {int} blocks ahead', function (this: World, name: string, n: number) {
  this.elNode(name).logic.overstatesBy = n;
});

When('{string} loses its peers', function (this: World, name: string) {
  this.node(name).logic.peers = 0;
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

// Execution nodes that cannot give the whole chain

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

// The beacon chain

Given('an epoch has {int} slots', function (this: World, slots: number) {
  this.beaconChain.slotsPerEpoch = slots;
});

When('{int} slot(s) stay(s) empty', function (this: World, slots: number) {
  this.beaconChain.skipSlots(slots);
});

When('the beacon chain starts over', async function (this: World) {
  const chain = new Chain({ seed: 'second try' });
  const nodes = [...this.nodes.keys()].map((name) => this.beaconNode(name));
  for (const node of nodes) {
    node.server.kill();
    node.view.join(chain);
  }
  await Promise.all(nodes.map((node) => node.server.start()));
});
