import assert from 'node:assert/strict';
import { Then, When } from '@cucumber/cucumber';
import type { HttpClient } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { sendRead } from '../support/reads.js';
import type { Status } from '../../test/kit/daemon.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const replicas = perScenario((): HttpClient[] => []);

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

Then('{string} is sent the key {string}', async function (this: World, name: string, key: string) {
  await until(() => this.node(name).server.requests.at(-1)?.headers['x-api-key'] === key);
});

Then('{string} is still drained', async function (this: World, name: string) {
  assert.equal((await this.statusOf(name)).is_drained, true);
});

Then(
  'a reload is refused with a message that mentions {string}',
  async function (this: World, words: string) {
    this.writeConfig();
    const { status, text } = await this.admin('reload');
    assert.ok(status === 400 && text.includes(words), `${status} ${text}`);
  },
);

Then(
  'the status and a metric show a failed reload that mentions {string}',
  async function (this: World, words: string) {
    assert.ok(JSON.stringify(await this.status()).includes(words));
    assert.equal(await this.metric('vixy_config_reloads_total', { status: 'failed' }), 1);
  },
);

Then('a reload says that {string} needs a restart', async function (this: World, key: string) {
  this.writeConfig();
  const { status, text } = await this.admin('reload');
  assert.ok(status === 200 && text.includes(key) && text.includes('restart'), `${status} ${text}`);
});

When('two replicas start', async function (this: World) {
  while (replicas(this).length < 2) {
    await this.start();
    replicas(this).push(this.http);
  }
});

Then('both replicas serve from {names}', async function (this: World, names: string[]) {
  for (const replica of replicas(this)) {
    for (const name of names) {
      const { layer } = this.node(name);
      assert.equal((await sendRead(replica, layer)).node, name);
      await until(
        async () => (await replica.request('/status')).json<Status>()[`${layer}_active`] === name,
      );
    }
  }
});
