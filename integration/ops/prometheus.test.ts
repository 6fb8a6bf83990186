import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { Chain } from '../../test/kit/chain.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon } from '../../test/kit/daemon.js';
import { BeaconNode, ElNode } from '../../test/kit/nodes.js';
import { Child, freePort, tempFolder } from '../../test/kit/process.js';
import { deployPath, needTool, runTool } from './tools.js';

const read = (name) => readFileSync(deployPath(name), 'utf8');
const rules = parse(read('prometheus/alerts.yml')).groups.flatMap((group) => group.rules);
const dashboard = JSON.parse(read('grafana/dashboard.json'));
const panelQueries = dashboard.panels.flatMap(({ targets = [] }) => targets.map((t) => t.expr));

async function startBothLayers() {
  const el = new ElNode('el-1', new Chain({ height: 100 }));
  const cl = new BeaconNode('cl-1', new Chain({ height: 100 }));
  for (const { server } of [el, cl]) {
    await server.start();
    onTestFinished(() => server.kill());
  }
  const config = new Config().add([
    { name: el.name, url: el.server.url },
    { name: 'a "quoted\\name"', url: cl.server.url, layer: 'cl' },
  ]);
  const daemon = await startDaemon({ config });
  onTestFinished(() => daemon.close());
  await daemon.allHealthy();
  return { daemon, el };
}

/** The compose file's Prometheus config, aimed at this daemon and scraping faster. */
function writeConfig(target) {
  const folder = tempFolder();
  onTestFinished(folder.remove);
  const config = parse(read('compose/prometheus.yml'));
  config.global = { scrape_interval: '1s', evaluation_interval: '1s' };
  config.scrape_configs[0].static_configs[0].targets = [target];
  copyFileSync(deployPath('prometheus/alerts.yml'), join(folder.path, 'alerts.yml'));
  writeFileSync(join(folder.path, 'prometheus.yml'), stringify(config));
  return folder.path;
}

test('promtool accepts the config, and every alert passes a case of its own', async (context) => {
  const promtool = needTool(context, 'promtool');
  await runTool(promtool, ['check', 'config', join(writeConfig('vixy:9090'), 'prometheus.yml')]);
  await runTool(promtool, ['test', 'rules', deployPath('prometheus/alerts.test.yml')]);
  const fired = parse(read('prometheus/alerts.test.yml'))
    .tests.flatMap((each) => each.alert_rule_test)
    .filter((each) => each.exp_alerts.length > 0);
  expect(fired.map((each) => each.alertname)).toEqual(rules.map((rule) => rule.alert));
});

test("promtool finds nothing wrong with the daemon's metrics", async (context) => {
  const promtool = needTool(context, 'promtool');
  const { daemon } = await startBothLayers();
  const input = await (await fetch(`${daemon.url}/metrics`)).text();
  expect(input).toContain('vixy_cl_node_slot');
  expect(await runTool(promtool, ['check', 'metrics'], { input })).toEqual({
    stdout: '',
    stderr: '',
  });
});

test('Prometheus scrapes the daemon, runs every query, and fires an alert', async (context) => {
  const binary = needTool(context, 'prometheus');
  const { daemon, el } = await startBothLayers();
  const instance = new URL(daemon.url).host;
  const folder = writeConfig(instance);
  const address = `127.0.0.1:${await freePort()}`;
  const prometheus = new Child(binary, [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${address}`,
  ]);
  onTestFinished(() => prometheus.kill());
  const query = async (text) => {
    const filled = text.replaceAll('$instance', instance).replaceAll('$__rate_interval', '1m');
    const url = `http://${address}/api/v1/query?query=${encodeURIComponent(filled)}`;
    const { data, error } = await (await fetch(url)).json();
    expect(error, text).toBeUndefined();
    return data.result.map(({ metric }) => metric);
  };
  await expect.poll(() => query('count_over_time(vixy_build_info[1m]) > 1')).toHaveLength(1);

  const alertQueries = rules.map((rule) => rule.expr);
  expect(panelQueries.length).toBeGreaterThan(20);
  for (const text of [...panelQueries, ...alertQueries]) {
    await query(text);
    const selectors = text.match(/\b(?:(?:vixy|process|nodejs)_\w+|up\b)(?:\{[^}]*\})?/g) ?? [];
    expect(selectors, text).not.toEqual([]);
    for (const selector of selectors) {
      // This daemon has no backup.
      expect(await query(selector.replace('"backup"', '"primary"')), selector).not.toEqual([]);
    }
  }
  // Only a filter may leave a panel empty; otherwise the labels of its two sides do not match.
  for (const text of panelQueries.filter((each) => !each.endsWith('> 0'))) {
    expect(await query(text), text).not.toEqual([]);
  }

  // The scripted chain's blocks may be old.
  const alerts = () => query('ALERTS{alertname!="VixyChainStalled"}');
  expect(await alerts()).toEqual([]);
  el.server.kill();
  await expect
    .poll(alerts, { timeout: 120_000, interval: 500 })
    .toMatchObject([{ alertname: 'VixyNoHealthyNode', layer: 'el', alertstate: 'firing' }]);
});
