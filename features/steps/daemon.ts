// The daemon's config and life: its start, the operator's orders, reloads and its end.
import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { parse } from 'smol-toml';
import { HttpClient, type SocketClient } from '../../test/kit/clients.js';
import { eventually, until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import { READ_CALL, readsAt } from '../support/reads.js';
import type { World } from '../support/world.js';

// The config

const tomlValue = (text: string): unknown => parse(`value = ${text}`).value;

Given('the setting {word} is {}', function (this: World, key: string, value: string) {
  this.config.set(key, value === 'left out' ? undefined : tomlValue(value));
});

Given(
  'the {word} of {string} points at {string}',
  function (this: World, key: string, name: string, other: string) {
    this.config.setFor(
      this.node(name),
      key,
      key === 'ws_url' ? this.elNode(other).wsUrl : this.node(other).url,
    );
  },
);

Given(
  '{string} has the setting {word} = {}',
  function (this: World, name: string, key: string, value: string) {
    this.config.setFor(this.node(name), key, tomlValue(value));
  },
);

Given('{string} has no WebSocket URL', function (this: World, name: string) {
  this.config.setFor(this.elNode(name), 'ws_url', undefined);
});

// The start, and orders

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

// Changes while it runs

async function isListed(world: World, name: string): Promise<boolean> {
  const { el_nodes, cl_nodes } = await world.status();
  return [...el_nodes, ...cl_nodes].some((node) => node.name === name);
}

When(
  'the operator drains, restarts and undrains {names} in turn',
  async function (this: World, names: string[]) {
    for (const name of names) {
      const { layer, server } = this.node(name);
      const order = async (action: string): Promise<void> => {
        const response = await this.admin(`${layer}/${name}/${action}`);
        assert.equal(response.status, 200, response.text);
      };
      await order('drain');
      await until(async () => !(await this.statusOf(name)).is_active, `traffic to leave ${name}`);
      server.kill();
      await until(async () => !(await this.statusOf(name)).is_healthy, `${name} to be missed`);
      await server.start();
      await until(async () => (await this.statusOf(name)).is_healthy, `${name} to be back`);
      await order('undrain');
    }
  },
);

When('{names} is/are taken out of the config', function (this: World, names: string[]) {
  for (const name of names) this.config.nodes.delete(this.node(name));
});

When('the operator saves the config and sends SIGHUP', function (this: World) {
  this.writeConfig();
  this.daemon.signal('SIGHUP');
});

Then('none of {names} is listed any more', async function (this: World, names: string[]) {
  for (const name of names) await until(async () => !(await isListed(this, name)), `${name} to go`);
});

Then(
  '{string} is gone from the status and the metrics, and is left alone',
  async function (this: World, name: string) {
    await eventually(async () => {
      assert.equal(await isListed(this, name), false);
      const lines = (await this.http.request('/metrics')).text.split('\n');
      assert.deepEqual(
        lines.filter((line) => line.includes(`node="${name}"`)),
        [],
      );
      assert.equal(this.node(name).server.openConnections, 0);
    });
  },
);

// Shutdown

const caller = perScenario(() => ({ client: null as SocketClient | null }));

When('one socket sends {int} reads at once', async function (this: World, count: number) {
  const { socket } = await this.socket();
  for (let i = 0; i < count; i++) socket.send(READ_CALL);
});

Given('a WebSocket call is waiting at {string}', async function (this: World, name: string) {
  const before = readsAt(this.node(name)).length;
  const client = (caller(this).client = await this.socket());
  client.socket.send(READ_CALL);
  await until(() => readsAt(this.node(name)).length > before, `the call to reach ${name}`);
});

When(
  /^vixy is told to stop with (SIGTERM|SIGINT)$/,
  function (this: World, signal: NodeJS.Signals) {
    this.daemon.signal(signal);
  },
);

Then('it reports that it is not ready', async function (this: World) {
  // A load balancer's check comes on a connection of its own.
  await eventually(async () => {
    const { status, text } = await this.own(new HttpClient(this.url)).request('/ready');
    assert.equal(status, 503);
    assert.match(text, /shut|stop/i);
  });
});

Then(
  'the WebSocket call gets its answer before the socket closes with code {int}',
  async function (this: World, code: number) {
    const client = caller(this).client ?? assert.fail('no call was made');
    assert.equal((await until(() => client.closed)).code, code);
    assert.match(client.messages.join('\n'), /^\{"jsonrpc":"2.0","id":7,"result":"\w+"\}$/);
  },
);

Then('vixy ends with exit code {int}', async function (this: World, code: number) {
  assert.equal(await this.daemon.ended(), code);
});
