import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { parse } from 'smol-toml';
import { Chain } from '../../test/kit/chain.js';
import { perScenario } from '../support/per-scenario.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const tomlValue = (text: string): unknown => parse(`value = ${text}`).value;

// Nodes and config

for (const [words, layer, tier] of [
  ['execution', 'el', 'primary'],
  ['backup execution', 'el', 'backup'],
  ['beacon', 'cl', 'primary'],
  ['backup beacon', 'cl', 'backup'],
] as const) {
  Given(`the ${words} node(s) {names}`, async function (this: World, names: string[]) {
    for (const name of names) await this.addNode(layer, name, tier);
  });
}

Given('the setting {word} is {}', function (this: World, key: string, value: string) {
  this.config.set(key, tomlValue(value));
});

Given(
  '{string} has the setting {word} = {}',
  function (this: World, name: string, key: string, value: string) {
    this.config.setFor(this.node(name), key, tomlValue(value));
  },
);

Given('{string} has no WebSocket URL', function (this: World, name: string) {
  this.config.setFor(this.elNode(name), 'ws_url', undefined);
});

// The daemon

When('vixy starts', async function (this: World) {
  await this.start();
});

Given('vixy is running', async function (this: World) {
  await this.start();
  await until(async () => (await this.http.request('/ready')).status === 200, 'vixy to be ready');
});

When(
  /^the operator (drain|undrain|pin)s "([^"]*)"$/,
  async function (this: World, action: string, name: string) {
    const response = await this.admin(`${this.node(name).layer}/${name}/${action}`);
    assert.equal(response.status, 200, response.text);
  },
);

When('the operator reloads the config', async function (this: World) {
  this.writeConfig();
  const response = await this.admin('reload');
  assert.equal(response.status, 200, response.text);
});

// The chains. A scenario's blocks go to both, whichever layers it has.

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

// Faults

When('{names} is/are killed', function (this: World, names: string[]) {
  for (const name of names) this.node(name).server.kill();
});

When('{names} is/are restarted', async function (this: World, names: string[]) {
  for (const name of names) {
    this.node(name).server.kill();
    await this.node(name).server.start();
  }
});

When('{names} is/are frozen', function (this: World, names: string[]) {
  for (const name of names) this.node(name).server.freeze();
});

When('{names} is/are thawed', function (this: World, names: string[]) {
  for (const name of names) this.node(name).server.thaw();
});

When(
  '{names} answer(s) everything with HTTP {int}',
  function (this: World, names: string[], status: number) {
    for (const name of names) this.node(name).server.fault = status;
  },
);

When('{string} resets its connections in mid-response', function (this: World, name: string) {
  this.node(name).server.fault = 'reset';
});

When('{string} answers properly again', function (this: World, name: string) {
  this.node(name).server.fault = null;
});

When('{string} goes mute', function (this: World, name: string) {
  const node = this.node(name);
  (node.layer === 'el' ? node.logic.subscriptions : node.logic).isMute = true;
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

// What the operator sees. Each of these waits until it holds.

Then('{string} is active', async function (this: World, name: string) {
  await eventually(async () => {
    assert.equal((await this.status())[`${this.node(name).layer}_active`], name);
  });
});

Then(
  /^"([^"]*)" is (healthy|unhealthy)$/,
  async function (this: World, name: string, health: string) {
    await eventually(async () => {
      const node = await this.statusOf(name);
      assert.equal(node.is_healthy, health === 'healthy', JSON.stringify(node));
    });
  },
);

Then(
  'the reason for {string} mentions {string}',
  async function (this: World, name: string, words: string) {
    await eventually(async () => {
      const { reason } = await this.statusOf(name);
      assert.ok(reason?.includes(words), `the reason is: ${reason}`);
    });
  },
);

Then('the overall status is {string}', async function (this: World, expected: string) {
  await eventually(async () => assert.equal((await this.status()).status, expected));
});

Then('the log mentions {string}', async function (this: World, words: string) {
  await until(() => this.daemon.output.includes(words), `"${words}" in the log`);
});

// This one does not wait: it holds now, or it fails.
Then('{string} is still active', async function (this: World, name: string) {
  assert.equal((await this.status())[`${this.node(name).layer}_active`], name);
});
