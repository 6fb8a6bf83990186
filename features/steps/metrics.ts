import assert from 'node:assert/strict';
import { Then, When, type DataTable } from '@cucumber/cucumber';
import { perScenario } from '../support/per-scenario.js';
import { eventually } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const subscriber = perScenario((world) => world.socket());

async function samples(world: World): Promise<[series: string, value: string][]> {
  const { text } = await world.http.request('/metrics');
  return [...text.matchAll(/^(vixy_.*) (\S+)$/gm)].map(([, series = '', value = '']) => [
    series,
    value,
  ]);
}

// Unlike `World.metric`, this tells a series at 0 from one that is missing.
Then('the metrics show:', async function (this: World, table: DataTable) {
  await eventually(async () => {
    const all = await samples(this);
    for (const [metric, labels = '', value] of table.rows()) {
      const pairs = labels.replace(/=(\S+)/g, '="$1"').split(' ');
      const values = all
        .filter(([series]) => series.split('{')[0] === `vixy_${metric}`)
        .filter(([series]) => pairs.every((pair) => series.includes(pair)))
        .map(([, found]) => (value === 'above 0' && Number(found) > 0 ? value : found));
      assert.deepEqual(values, [value], `${metric} ${labels} is [${values.join()}]`);
    }
  });
});

When('a subscriber arrives', async function (this: World) {
  await (await subscriber(this)).subscribe('newHeads');
});

When('that subscriber leaves', async function (this: World) {
  (await subscriber(this)).close();
});

Then('made-up methods and paths leave the same series as before', async function (this: World) {
  const series = async (): Promise<string[]> => (await samples(this)).map(([name]) => name);
  const before = await series();
  await this.http.call('made_up');
  await (await this.socket()).call('eth_subscribe', ['madeUp']);
  for (const path of ['/made-up', '/cl/eth/v1/made-up', '/admin/el/made-up/drain']) {
    await this.http.request(path);
  }
  assert.deepEqual(await series(), before);
});

Then(
  "the metrics are served there, and not beside the clients' routes",
  async function (this: World) {
    const url = String(this.daemon.logs.find((line) => 'metrics_url' in line)?.metrics_url);
    assert.match(await (await fetch(url)).text(), /^vixy_el_healthy_nodes 1$/m);
    assert.equal((await this.http.request('/metrics')).status, 404);
  },
);

Then("the clients' port serves no metrics", async function (this: World) {
  assert.equal((await this.http.request('/metrics')).status, 404);
});
