import { readFileSync } from 'node:fs';
import { Deployment } from 'kubernetes-models/apps/v1';
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1';
import { ConfigMap, Service } from 'kubernetes-models/v1';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { STATE_NAMES } from '../../src/cl/routes.js';
import { parseConfig } from '../../src/config/load.js';
import { memoryLimitGib } from './memory-bound.js';
import { startNodes, startShipped } from './shipped-config.js';
import { deployPath, needTool, runTool } from './tools.js';

const MODELS = { ConfigMap, Deployment, PodDisruptionBudget, Service };
const read = (name) => readFileSync(deployPath(name), 'utf8');

/** The Secret that the command at the top of the kustomization creates. */
const SECRET = Object.fromEntries(
  read('kubernetes/kustomization.yaml')
    .match(/(?<=--from-literal=)\w+/g)
    .map((name) => [name, `${name}-for-the-tests`]),
);

/** A container's environment as the kubelet makes it, with `$(NAME)` filled in. */
function environmentOf({ env, envFrom }) {
  const values = envFrom ? { ...SECRET } : {};
  for (const { name, value, valueFrom } of env) {
    values[name] =
      value?.replace(/\$\((\w+)\)/g, (whole, key) => values[key] ?? whole) ??
      `${valueFrom.secretKeyRef.name}-${valueFrom.secretKeyRef.key}`;
  }
  return values;
}

async function render(context, folder) {
  const args = ['kustomize', deployPath(folder)];
  const { stdout, stderr } = await runTool(needTool(context, 'kubectl'), args);
  expect(stderr).toBe('');
  const objects = parseAllDocuments(stdout).map((document) => document.toJS());
  for (const object of objects) new MODELS[object.kind](object).validate();
  const find = (kind, name) => objects.find((o) => o.kind === kind && o.metadata.name === name);
  const { template } = find('Deployment', 'vixy').spec;
  const [container] = template.spec.containers;
  const toml = find('ConfigMap', template.spec.volumes[0].configMap.name).data['config.toml'];
  const env = environmentOf(container);
  return { find, template, container, env, config: parseConfig(toml, 'config.toml', env) };
}

test.for(['kubernetes', 'kubernetes-valkey'])(
  'the manifests in %s fit the schemas, and fit together',
  async (folder, context) => {
    const { find, template, container, env, config } = await render(context, folder);
    const { labels, annotations } = template.metadata;
    const budget = find('PodDisruptionBudget', 'vixy').spec;
    expect(find('Service', 'vixy').spec.selector).toEqual(labels);
    expect(budget.selector.matchLabels).toEqual(labels);
    expect(budget.minAvailable).toBeLessThan(find('Deployment', 'vixy').spec.replicas);
    expect(container.args).toContain(`${container.volumeMounts[0].mountPath}/config.toml`);
    expect(container.image.split(':')[1]).toBe(JSON.parse(read('../package.json')).version);
    expect(container.resources.limits.memory).toBe(`${memoryLimitGib(config, env.NODE_OPTIONS)}Gi`);

    const monitor = parse(read('kubernetes/pod-monitor.yaml')).spec;
    const scraped = container.ports.find(
      ({ name }) => name === monitor.podMetricsEndpoints[0].port,
    );
    expect(monitor.selector.matchLabels).toEqual(labels);
    expect(scraped.containerPort).toBe(config.metrics.listen.port);
    expect(annotations['prometheus.io/port']).toBe(`${scraped.containerPort}`);

    const { shutdownDelayMs, shutdownTimeoutMs } = config.server;
    const { periodSeconds, failureThreshold = 3 } = container.readinessProbe;
    expect(shutdownDelayMs).toBeGreaterThan(periodSeconds * failureThreshold * 1000);
    expect(template.spec.terminationGracePeriodSeconds * 1000).toBeGreaterThan(
      shutdownDelayMs + shutdownTimeoutMs,
    );
  },
);

test('replicas without a store keep each client, and end up on one node', async (context) => {
  const { find, config } = await render(context, 'kubernetes');
  expect(config.state.server).toBeNull();
  expect(config.global.failback).toBe('ordered');
  expect(find('Service', 'vixy').spec.sessionAffinity).toBe('ClientIP');
});

test("replicas with a store have Valkey's address and password", async (context) => {
  const { find, config } = await render(context, 'kubernetes-valkey');
  const { host, port, password } = config.state.server;
  const { selector, ports } = find('Service', host).spec;
  const { template } = find('Deployment', 'vixy-valkey').spec;
  expect(selector).toEqual(template.metadata.labels);
  expect(ports[0].port).toBe(port);
  expect(environmentOf(template.spec.containers[0]).VALKEY_PASSWORD).toBe(password);
  expect(find('Service', 'vixy').spec.sessionAffinity).toBe('None');
});

async function startPod() {
  const nodes = await startNodes();
  const daemon = await startShipped('kubernetes/config.toml', nodes, SECRET);
  const as = (name) => (name ? { authorization: `Bearer ${SECRET[name]}` } : {});
  const get = async (path, name) => (await daemon.http.request(path, { headers: as(name) })).status;
  const post = async (path, name) => (await daemon.http.post(path, [], as(name))).status;
  return { daemon, ...nodes, get, post };
}

test('a pod stays ready through an execution outage, and goes unready as it leaves', async () => {
  const [container] = parse(read('kubernetes/deployment.yaml')).spec.template.spec.containers;
  const probe = container.readinessProbe.httpGet.path;
  const { daemon, el, get } = await startPod();
  el.server.kill();
  await expect.poll(() => get('/ready')).toBe(503);
  expect(await get(probe)).toBe(200);

  daemon.program.signal('SIGTERM');
  await expect.poll(() => get(probe)).toBe(503);
  expect(await get(container.livenessProbe.httpGet.path)).toBe(200);
  expect(await get('/eth/v1/beacon/genesis', 'APP_TOKEN')).toBe(200);
});

test("only the validators' token can set a fee recipient", async () => {
  const { cl, post } = await startPod();
  for (const path of STATE_NAMES.map((name) => `/eth/v1/validator/${name}`)) {
    expect([await post(path), await post(path, 'APP_TOKEN')], path).toEqual([401, 403]);
  }
  expect(cl.logic.validatorState.size).toBe(0);
  expect(await post('/eth/v1/validator/prepare_beacon_proposer', 'VALIDATOR_TOKEN')).toBe(200);
});
