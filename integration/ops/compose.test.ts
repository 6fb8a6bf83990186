import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { loadConfig } from '../../src/config/load.js';
import { HttpClient } from '../../test/kit/clients.js';
import { Child, freePort, tempFolder } from '../../test/kit/process.js';
import { startValkey, whyNoValkey } from '../../test/kit/real/valkey.js';
import { memoryLimitGib } from './memory-bound.js';
import { startNodes, startShipped } from './shipped-config.js';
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

/** Runs the shipped haproxy.cfg with every address on loopback, and gives a client of it. */
async function startBalancer(context, replicas) {
  const haproxy = needTool(context, 'haproxy');
  const address = `127.0.0.1:${await freePort()}`;
  const hosts = replicas.map(({ url }) => new URL(url).host);
  const config = readFileSync(deployPath('compose/haproxy.cfg'), 'utf8')
    .replace('bind :8080', `bind ${address}`)
    .replace(/vixy(-2)?:8080/g, () => hosts.shift())
    .replace('parse-resolv-conf', `nameserver unused 127.0.0.1:${await freePort()}`)
    // The container may open more files than a test may.
    .replace(/maxconn \d+/, 'maxconn 100');
  const folder = tempFolder();
  onTestFinished(folder.remove);
  writeFileSync(join(folder.path, 'haproxy.cfg'), config);
  const child = new Child(haproxy, ['-db', '-f', join(folder.path, 'haproxy.cfg')]);
  const client = new HttpClient(`http://${address}`);
  onTestFinished(() => (client.close(), child.kill()));
  await expect.poll(async () => (await client.request('/ready')).status).toBe(200);
  return client;
}

test('behind the shipped balancer, replacing a replica fails no poll of a filter', async (context) => {
  const why = whyNoValkey();
  if (why) context.skip(why);
  const { vixy } = await render(context, WITH_VALKEY);
  const valkey = await startValkey({ password: configOf(vixy).state.server.password });
  onTestFinished(() => valkey.stop());
  const url = vixy.environment.VIXY_STATE_URL.replace('valkey:6379', `127.0.0.1:${valkey.port}`);
  const env = { ...vixy.environment, VIXY_STATE_URL: url };
  const nodes = await startNodes();
  const start = () => startShipped('compose/vixy/config.toml', nodes, env);
  const replicas = await Promise.all([start(), start()]);
  const client = await startBalancer(context, replicas);

  async function call(method, ...params) {
    const reply = await client.post('/el', { jsonrpc: '2.0', id: 1, method, params });
    expect(reply.json(), reply.text).toHaveProperty('result');
    return reply.json().result;
  }
  const filter = await call('eth_newBlockFilter');
  const mined = [];
  const given = [];
  async function followOneBlock() {
    mined.push(nodes.el.view.chain.mine().hash);
    while (given.length < mined.length) given.push(...(await call('eth_getFilterChanges', filter)));
  }
  await followOneBlock();
  let exitCode;
  void replicas[0].program.exited.then((code) => (exitCode = code));
  replicas[0].program.signal('SIGTERM');
  while (exitCode === undefined) await followOneBlock();
  await followOneBlock();
  expect(exitCode).toBe(0);
  expect(given).toEqual(mined);
});
