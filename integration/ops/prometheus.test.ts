import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { Config } from '../../test/kit/config.js';
import { startDaemon } from '../../test/kit/daemon.js';
import { startNodes } from './shipped-config.js';
import { shippedRules } from './start-prometheus.js';
import { deployPath, needTool, runTool } from './tools.js';

const read = (name) => readFileSync(deployPath(name), 'utf8');

async function startBothLayers() {
  const { el, cl } = await startNodes();
  const config = new Config().add([
    { name: el.name, url: el.server.url },
    { name: 'a "quoted\\name"', url: cl.server.url, layer: 'cl' },
  ]);
  const daemon = await startDaemon({ config });
  onTestFinished(() => daemon.close());
  await daemon.allHealthy();
  return daemon;
}

test('promtool accepts the config, and every alert passes a case of its own', async (context) => {
  const promtool = needTool(context, 'promtool');
  for (const file of ['compose/prometheus.yml', 'compose/prometheus.valkey.yml']) {
    await runTool(promtool, ['check', 'config', '--syntax-only', deployPath(file)]);
  }
  await runTool(promtool, ['test', 'rules', deployPath('prometheus/alerts.test.yml')]);
  const fired = parse(read('prometheus/alerts.test.yml'))
    .tests.flatMap((each) => each.alert_rule_test)
    .filter((each) => each.exp_alerts.length > 0);
  expect(new Set(fired.map((each) => each.alertname))).toEqual(
    new Set(shippedRules().map((rule) => rule.alert)),
  );
});

test("promtool finds nothing wrong with the daemon's metrics", async (context) => {
  const promtool = needTool(context, 'promtool');
  const daemon = await startBothLayers();
  const input = await (await fetch(`${daemon.url}/metrics`)).text();
  expect(input).toContain('vixy_cl_node_slot');
  expect(await runTool(promtool, ['check', 'metrics'], { input })).toEqual({
    stdout: '',
    stderr: '',
  });
});
