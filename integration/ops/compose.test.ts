import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import { tempFolder } from '../../test/kit/process.js';
import { memoryLimitGib } from './memory-bound.js';
import { deployPath, needTool, runTool } from './tools.js';

const DOT_ENV = `VIXY_ADMIN_TOKEN=an-admin-token-for-the-tests
GRAFANA_PASSWORD=a-password-for-the-tests
PROVIDER_KEY=a-provider-key-for-the-tests
`;
const WITH_VALKEY = `${DOT_ENV}COMPOSE_FILE=compose.yaml:compose.valkey.yaml
VALKEY_PASSWORD=apasswordforvalkey
`;

/** The services as Compose reads them in a copy of the folder, with this `.env`. */
async function render(context, dotEnv) {
  const compose = needTool(context, 'docker-compose');
  const folder = tempFolder();
  onTestFinished(folder.remove);
  cpSync(deployPath(''), join(folder.path, 'deploy'), { recursive: true });
  const cwd = join(folder.path, 'deploy/compose');
  writeFileSync(join(cwd, '.env'), dotEnv);
  const { stdout, stderr } = await runTool(compose, ['config', '--format', 'json'], { cwd });
  expect(stderr).toBe('');
  return JSON.parse(stdout).services;
}

const mountAt = (service, path) => service.volumes.find(({ target }) => target === path);
const configOf = (service) =>
  loadConfig(join(mountAt(service, '/etc/vixy').source, 'config.toml'), service.environment);

test.for([
  ['one replica', DOT_ENV, ['vixy']],
  ['two replicas', WITH_VALKEY, ['vixy', 'vixy-2']],
])('the parts of the compose file for %s fit together', async ([, dotEnv, replicas], context) => {
  const services = await render(context, dotEnv);
  const all = Object.values(services);
  const ports = all.flatMap(({ ports = [] }) => ports.map((p) => `${p.host_ip}:${p.published}`));
  expect(ports.sort()).toEqual(['127.0.0.1:3000', '127.0.0.1:8080', '127.0.0.1:9090']);
  for (const { type, source } of all.flatMap(({ volumes = [] }) => volumes)) {
    if (type === 'bind') expect(existsSync(source), source).toBe(true);
  }

  const scraping = mountAt(services.prometheus, '/etc/prometheus/prometheus.yml').source;
  const [job] = parse(readFileSync(scraping, 'utf8')).scrape_configs;
  expect(job.static_configs[0].targets).toEqual(replicas.map((name) => `${name}:9090`));

  for (const service of replicas.map((name) => services[name])) {
    const { environment, mem_limit, stop_grace_period } = service;
    const config = configOf(service);
    const { shutdownDelayMs, shutdownTimeoutMs } = config.server;
    expect(config.metrics.listen).toEqual({ host: '0.0.0.0', port: 9090 });
    expect(environment.PROVIDER_KEY).toBe('a-provider-key-for-the-tests');
    expect(environment.GRAFANA_PASSWORD).toBe('');
    expect(mem_limit / 2 ** 30).toBe(memoryLimitGib(config, environment.NODE_OPTIONS));
    expect(parseInt(stop_grace_period) * 1000).toBeGreaterThan(shutdownDelayMs + shutdownTimeoutMs);
  }
});

test('one replica keeps its state on a volume', async (context) => {
  const { vixy } = await render(context, DOT_ENV);
  const { file, server } = configOf(vixy).state;
  expect(server).toBeNull();
  expect(mountAt(vixy, dirname(file)).type).toBe('volume');
});

test('two replicas share Valkey, behind a balancer that knows both', async (context) => {
  const services = await render(context, WITH_VALKEY);
  for (const name of ['vixy', 'vixy-2']) {
    const { state } = configOf(services[name]);
    expect(state.file).toBeNull();
    const password = services.valkey.command.at(-1);
    expect(state.server).toMatchObject({ host: 'valkey', port: 6379, password });
  }
  const { source } = services.haproxy.volumes[0];
  const servers = readFileSync(source, 'utf8').match(/(?<=^ +server \S+ ).*/gm);
  expect(servers).toEqual(['vixy:8080', 'vixy-2:8080']);
});
