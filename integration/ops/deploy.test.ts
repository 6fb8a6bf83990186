import { existsSync, readFileSync } from 'node:fs';
import { Deployment } from 'kubernetes-models/apps/v1';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1';
import { ConfigMap, Service } from 'kubernetes-models/v1';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import { VIXY_BIN } from '../../test/kit/daemon.js';
import { deployPath, needTool, runTool } from './tools.js';

const env = {
  VIXY_ADMIN_TOKEN: 'an-admin-token-for-the-tests',
  PROVIDER_KEY: 'a-provider-key-for-the-tests',
  GRAFANA_PASSWORD: 'a-password-for-the-tests',
};
const unit = deployPath('systemd/vixy.service');

test('the systemd unit verifies, with an exposure under 2.0', async (context) => {
  const analyze = needTool(context, 'systemd-analyze');
  const { stderr } = await runTool(analyze, ['verify', '--recursive-errors=no', unit]);
  expect(stderr).not.toContain('vixy.service');
  const { stdout } = await runTool(analyze, ['security', '--offline=true', unit]);
  expect(Number(/exposure level for vixy.service: ([\d.]+)/.exec(stdout)?.[1])).toBeLessThan(2);
});

test.for(['compose/vixy/config.toml', 'kubernetes/config.toml'])(
  '%s passes vixy check',
  async (file) => {
    const check = runTool(process.execPath, [VIXY_BIN, 'check', '-c', deployPath(file)], { env });
    expect((await check).stderr).toBe('');
  },
);

test('the compose file is valid, and its parts fit together', async (context) => {
  const args = ['-f', deployPath('compose/compose.yaml'), 'config', '--format', 'json'];
  const { stdout } = await runTool(needTool(context, 'docker-compose'), args, { env });
  const { services } = JSON.parse(stdout);
  expect(Object.keys(services).sort()).toEqual(['grafana', 'prometheus', 'vixy']);
  for (const name of Object.keys(services)) {
    for (const port of services[name].ports) expect(port.host_ip).toBe('127.0.0.1');
    for (const { type, source } of services[name].volumes) {
      if (type === 'bind') expect(existsSync(source), source).toBe(true);
    }
  }
  expect(existsSync(`${services.vixy.build.context}/Dockerfile`)).toBe(true);

  const { metrics } = loadConfig(deployPath('compose/vixy/config.toml'), services.vixy.environment);
  const [job] = parse(readFileSync(deployPath('compose/prometheus.yml'), 'utf8')).scrape_configs;
  expect(metrics.listen?.host).toBe('0.0.0.0');
  expect(job.static_configs[0].targets).toEqual([`vixy:${metrics.listen?.port}`]);
});

test('the Kubernetes manifests render, fit the schemas, and fit together', async (context) => {
  const args = ['kustomize', deployPath('kubernetes')];
  const { stdout, stderr } = await runTool(needTool(context, 'kubectl'), args);
  expect(stderr).toBe('');
  const documents = parseAllDocuments(stdout).map((document) => document.toJS());
  const objects = Object.fromEntries(documents.map((object) => [object.kind, object]));
  const models = { ConfigMap, Deployment, PodDisruptionBudget, Service };
  expect(Object.keys(objects).sort()).toEqual(Object.keys(models));
  for (const [kind, Model] of Object.entries(models)) new Model(objects[kind]).validate();

  const { replicas, template } = objects.Deployment.spec;
  const [container] = template.spec.containers;
  const config = loadConfig(deployPath('kubernetes/config.toml'), env);
  expect(objects.Service.spec).toMatchObject({
    selector: template.metadata.labels,
    sessionAffinity: 'ClientIP',
  });
  expect(objects.PodDisruptionBudget.spec.selector.matchLabels).toEqual(template.metadata.labels);
  expect(objects.PodDisruptionBudget.spec.minAvailable).toBeLessThan(replicas);
  expect(template.spec.volumes[0].configMap.name).toBe(objects.ConfigMap.metadata.name);
  expect(Object.keys(objects.ConfigMap.data)).toEqual(['config.toml']);
  expect(container.args).toContain(`${container.volumeMounts[0].mountPath}/config.toml`);
  expect(template.metadata.annotations['prometheus.io/port']).toBe(
    `${config.metrics.listen?.port}`,
  );
  const pauseSeconds = Number(container.lifecycle.preStop.exec.command[1]);
  expect(template.spec.terminationGracePeriodSeconds).toBeGreaterThan(
    pauseSeconds + config.server.shutdownTimeoutMs / 1000,
  );
});
