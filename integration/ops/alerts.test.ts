// The whole chain: a fault on scripted nodes, the daemon's metrics, a real Prometheus with the
// shipped rules, and then the alert. The tests share one Prometheus, and each has daemons of its own.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeEach, describe, test } from 'vitest';
import { Chain } from '../../test/kit/chain.js';
import { Config } from '../../test/kit/config.js';
import { ADMIN_TOKEN, runVixy, startDaemon, VIXY_BIN } from '../../test/kit/daemon.js';
import { jsonAnswer } from '../../test/kit/node-server.js';
import { BeaconNode, ElNode } from '../../test/kit/nodes.js';
import { Child, freePort, tempFolder } from '../../test/kit/process.js';
import { startValkey, whyNoValkey } from '../../test/kit/real/valkey.js';
import { shippedRules, startPrometheus } from './start-prometheus.js';
import { deployPath, needTool } from './tools.js';

const ATTESTATIONS = '/eth/v2/beacon/pool/attestations';
const BLOCKS = '/eth/v2/beacon/blocks';
const FEES = '/eth/v1/validator/prepare_beacon_proposer';
const RECIPIENTS = [{ validator_index: '1', fee_recipient: `0x${'11'.repeat(20)}` }];
const CALL = { jsonrpc: '2.0', id: 1, method: 'eth_gasPrice' };
const BROKEN = jsonAnswer({ code: 500, message: 'the database is broken' }, 500);
const POLL = { timeout: 90_000, interval: 500 };

const jobs = {};
let starting;
let prometheus;

beforeEach(async (context) => {
  prometheus = await (starting ??= startPrometheus(needTool(context, 'prometheus'), jobs));
});
afterAll(() => prometheus?.close());

/** What a test needs to run nodes and daemons, and to see the alerts of its own job. */
function stage({ expect, onTestFinished, skip }, job) {
  const chain = new Chain({ height: 100 });
  const isOurs = (alert) => alert.job?.startsWith(job);
  const alerts = async () => (await prometheus.firing()).filter(isOurs);
  const config = (nodes, settings = {}) =>
    new Config({ 'admin.token': ADMIN_TOKEN, ...settings }).add(nodes);
  return {
    alerts,
    chain,
    config,
    async store() {
      const why = whyNoValkey();
      if (why) skip(why);
      const valkey = await startValkey();
      onTestFinished(() => valkey.stop());
      return valkey;
    },
    stateFile() {
      const folder = tempFolder();
      onTestFinished(folder.remove);
      return join(folder.path, 'state');
    },
    /** A name that begins with `cl` gives a beacon node. */
    async nodes(names, on = chain) {
      const nodes = names.map(
        (name) => new (name.startsWith('cl') ? BeaconNode : ElNode)(name, on),
      );
      for (const { server } of nodes) {
        await server.start();
        onTestFinished(() => server.kill());
      }
      return nodes;
    },
    /** Resolves once Prometheus has scraped it twice. */
    async daemon(config, { suffix = '', launch = undefined } = {}) {
      const daemon = await startDaemon({ config, launch });
      onTestFinished(() => daemon.close());
      jobs[job + suffix] = new URL(daemon.url).host;
      prometheus.scrape(jobs);
      const scraped = `count_over_time(vixy_build_info{job="${job}${suffix}"}[10s]) > 1`;
      await expect.poll(() => prometheus.query(scraped), POLL).toHaveLength(1);
      return daemon;
    },
    /** Does this every 100 ms until the test ends. */
    keep(action) {
      const stop = new AbortController();
      const done = (async () => {
        while (!stop.signal.aborted) await Promise.all([action(), sleep(100)]);
      })();
      onTestFinished(() => (stop.abort(), done));
    },
    fires: (alertname, labels = {}) =>
      expect.poll(alerts, POLL).toContainEqual(expect.objectContaining({ alertname, ...labels })),
  };
}

/** The nodes fail every second request of this path, and both fail the same ones. */
function failHalf(nodes, path) {
  for (const { server } of nodes) {
    server.intercept((request) =>
      request.path === path && JSON.parse(request.body)[0].serial % 2 ? BROKEN : undefined,
    );
  }
}

describe.concurrent('on a real Prometheus', () => {
  test('one dead node of three, and a forgotten drain and pin, are named', async (context) => {
    const { nodes, config, daemon, fires, alerts } = stage(context, 'nodes');
    const all = await nodes(['el-1', 'el-2', 'el-3', 'cl-1', 'cl-2']);
    const vixy = await daemon(config(all));
    await vixy.allHealthy();
    context.expect(await alerts()).toEqual([]);

    await vixy.admin('cl/cl-2/drain');
    await vixy.admin('el/el-2/pin');
    all[2].server.kill();
    await fires('VixyNodeDown', {
      summary: context.expect.stringContaining('el-3 is unhealthy'),
      runbook_url: 'docs/monitoring.md#vixynodedown',
    });
    await fires('VixyDrainForgotten', { node: 'cl-2' });
    await fires('VixyPinForgotten', { node: 'el-2' });

    for (const node of all.slice(0, 2)) node.server.kill();
    await fires('VixyNoHealthyNode', { layer: 'el' });
  });

  test('one failed block fires, and so do half of all attestations', async (context) => {
    const { nodes, config, daemon, fires, keep } = stage(context, 'duties');
    const all = await nodes(['cl-1', 'cl-2']);
    const vixy = await daemon(config(all));
    for (const { server } of all) {
      server.intercept(({ path }) => (path.includes('/blocks') ? BROKEN : undefined));
    }
    const named = { node: context.expect.stringMatching(/^cl-[12]$/) };
    await vixy.http.request('/eth/v3/validator/blocks/101');
    await fires('VixyBlockFailed', { ...named, step: 'served' });
    await vixy.http.post(BLOCKS, { message: { slot: '101' } });
    await fires('VixyBlockFailed', { ...named, step: 'published' });

    let serial = 0;
    failHalf(all, ATTESTATIONS);
    keep(() => vixy.http.post(ATTESTATIONS, [{ serial: serial++ }]));
    await fires('VixyDutiesFailing', { ...named, duty: 'attestation' });
    await fires('VixyClientsFailing', { layer: 'cl' });
  });

  test("a small validator's two failed attestations fire", async (context) => {
    const { nodes, config, daemon, fires } = stage(context, 'small');
    const [node] = await nodes(['cl-1']);
    const vixy = await daemon(config([node]));
    node.server.intercept(({ path }) => (path === ATTESTATIONS ? BROKEN : undefined));
    for (const serial of [1, 2]) await vixy.http.post(ATTESTATIONS, [{ serial }]);
    await fires('VixyDutiesFailing', { node: 'cl-1', duty: 'attestation', step: 'published' });
  });

  test('a failure from before the first scrape fires', async (context) => {
    const { nodes, config, fires } = stage(context, 'early');
    const [node] = await nodes(['cl-1']);
    node.server.intercept(({ path }) => (path === BLOCKS ? BROKEN : undefined));
    const vixy = await startDaemon({ config: config([node]) });
    context.onTestFinished(() => vixy.close());
    await vixy.http.post(BLOCKS, { message: { slot: '101' } });
    prometheus.scrape(Object.assign(jobs, { early: new URL(vixy.url).host }));
    await fires('VixyBlockFailed', { node: 'cl-1' });
  });

  test('a standby that refuses fee recipients or duties, and a wrong token', async (context) => {
    const { nodes, config, daemon, fires, keep, alerts } = stage(context, 'standby');
    const all = await nodes(['cl-1', 'cl-2']);
    all[1].server.intercept(({ method }) => (method === 'POST' ? BROKEN : undefined));
    const token = 'the-token-of-the-validator';
    const vixy = await daemon(config(all, { 'server.tokens': [token] }));
    await vixy.allHealthy();
    const post = (path, body) => vixy.http.post(path, body, { authorization: `Bearer ${token}` });
    await post(FEES, RECIPIENTS);
    await fires('VixyNodeNotPrepared', { node: 'cl-2' });

    keep(() => post(ATTESTATIONS, [{}]));
    keep(() => vixy.http.request('/eth/v1/node/version'));
    await fires('VixyNodeFailing', { node: 'cl-2' });
    await fires('VixyTokensRefused');
    // The other node took every attestation, so nobody is woken.
    const waking = (await alerts()).filter(({ alertname }) => /Duties|Clients/.test(alertname));
    context.expect(waking).toEqual([]);
  });

  test('a proxy that restarts, dies or vanishes fires under any job name', async (context) => {
    const { nodes, config, daemon, fires } = stage(context, 'any name');
    const listen = `127.0.0.1:${await freePort()}`;
    const options = {
      config: config(await nodes(['el-1'])),
      launch: (file) => runVixy(['-c', file, '-l', listen]),
    };
    let vixy = await daemon(options.config, options);
    const starts = 'changes(process_start_time_seconds{job="any name"}[1h])';
    for (const value of [1, 2, 3]) {
      await vixy.close();
      const next = (vixy = await startDaemon(options));
      context.onTestFinished(() => next.close());
      await context.expect.poll(() => prometheus.query(starts), POLL).toMatchObject([{ value }]);
    }
    await fires('VixyRestarting');
    await vixy.close();
    await fires('VixyDown', { instance: listen });

    delete jobs['any name'];
    prometheus.scrape(jobs);
    await fires('VixyDown', { summary: 'Prometheus cannot reach vixy at any name' });
  });

  test('two planned restarts under load raise no alert', async (context) => {
    const { expect } = context;
    const { nodes, config, daemon, keep, chain, stateFile } = stage(context, 'planned');
    const all = await nodes(['el-1', 'el-2', 'cl-1', 'cl-2']);
    const vixy = await daemon(config(all, { 'state.file': stateFile() }));
    await vixy.allHealthy();
    await vixy.http.post(FEES, RECIPIENTS);
    keep(() => Promise.all([vixy.http.post('/el', CALL), vixy.http.post(ATTESTATIONS, [{}])]));
    const starts = 'changes(process_start_time_seconds{job="planned"}[1d])';
    for (const value of [1, 2]) {
      chain.mine();
      await vixy.restart();
      await expect.poll(() => prometheus.query(starts), POLL).toMatchObject([{ value }]);
    }
    // Every rule has then had the time that it waits for.
    const age = 'time() - process_start_time_seconds{job="planned"} > 10';
    await expect.poll(() => prometheus.query(age), POLL).toHaveLength(1);
    const everFired = 'last_over_time(ALERTS{job="planned",alertstate="firing"}[1d])';
    expect(await prometheus.query(everFired)).toEqual([]);
  });

  test('a backup that serves alone, a refused config and a damaged state file', async (context) => {
    const { nodes, config, daemon, fires, stateFile } = stage(context, 'backup');
    const [primary, backup] = await nodes(['el-1', 'el-2']);
    const file = stateFile();
    writeFileSync(file, 'These are not the bytes of a state file.');
    const vixy = await daemon(config([primary], { 'state.file': file }).add([backup], 'backup'));
    await fires('VixyStateLost');
    primary.server.kill();
    writeFileSync(vixy.configFile, '[[el.primary');
    await vixy.admin('reload');
    await fires('VixyRunningOnBackup', { layer: 'el' });
    await fires('VixyNoStandby', { layer: 'el' });
    await fires('VixyReloadFailed');
  });

  test('nodes of two networks, and a state file that cannot be written', async (context) => {
    const { nodes, config, daemon, fires, stateFile } = stage(context, 'networks');
    const all = [
      ...(await nodes(['el-1', 'el-2'])),
      ...(await nodes(['el-3'], new Chain({ id: 5 }))),
    ];
    const settings = { 'state.file': stateFile() };
    // The shell's limit on the size of a file stands in for a full disk.
    const command = ['-c', 'ulimit -f 0; exec "$@"', 'sh', process.execPath, VIXY_BIN];
    const launch = (file) => new Child('sh', [...command, '-c', file, '-l', '127.0.0.1:0']);
    const vixy = await daemon(config(all, settings), { launch });
    await fires('VixyNetworksDisagree', { layer: 'el' });
    await vixy.admin('el/el-2/drain');
    await fires('VixyStateFileFailing');
  });

  test('a replica off the agreed node, and a store that is emptied or lost', async (context) => {
    const { nodes, config, daemon, fires, store } = stage(context, 'replica');
    const valkey = await store();
    const [first, second] = await nodes(['el-1', 'el-2']);
    const settings = { 'state.url': valkey.url };
    const cutOff = { name: first.name, url: `http://127.0.0.1:${await freePort()}` };
    await daemon(config([first, second], settings), { suffix: ' 1' });
    await daemon(config([cutOff, second], settings), { suffix: ' 2' });
    await fires('VixyReplicaDiverged', { job: 'replica 2', layer: 'el' });
    await valkey.empty();
    await fires('VixyStateLost');
    await valkey.kill();
    for (const job of ['replica 1', 'replica 2']) await fires('VixyStoreUnreachable', { job });
  });

  test('every query of the dashboard has data, and shows the errors', async (context) => {
    const { expect } = context;
    const { nodes, config, daemon, keep, store, stateFile } = stage(context, 'dashboard');
    const all = await nodes(['el-1', 'el-2', 'cl-1']);
    const state = { 'state.file': stateFile(), 'state.url': (await store()).url };
    const vixy = await daemon(config(all, { ...state, 'global.proxy_timeout_ms': 1000 }));
    await vixy.allHealthy();
    let serial = 0;
    failHalf(all.slice(2), ATTESTATIONS);
    for (const node of all.slice(0, 2)) {
      node.interceptCall(({ method }) =>
        method === 'eth_call' ? new Promise(() => {}) : undefined,
      );
    }
    keep(() => vixy.http.post(ATTESTATIONS, [{ serial: serial++ }]));
    keep(() => vixy.http.post('/el', CALL));
    keep(() => vixy.http.post('/el', 'no JSON'));
    await vixy.http.request('/eth/v1/validator/duties/proposer/3');
    await vixy.http.post('/el', { ...CALL, method: 'eth_call', params: [] });
    await vixy.admin('el/el-2/pin');

    const instance = jobs.dashboard;
    const ask = (expr) =>
      prometheus.query(expr.replaceAll('$instance', instance).replaceAll('$__rate_interval', '5m'));
    const { panels } = JSON.parse(readFileSync(deployPath('grafana/dashboard.json'), 'utf8'));
    const queries = panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));
    expect(queries.length).toBeGreaterThan(40);
    for (const expr of queries) {
      const hasNumber = async () => (await ask(expr)).some(({ value }) => Number.isFinite(value));
      await expect.poll(hasNumber, { ...POLL, message: expr }).toBe(true);
    }

    const shown = async (title) => {
      const series = await ask(panels.find((panel) => panel.title === title).targets[0].expr);
      return series.find(({ labels }) => labels.layer === 'cl').value;
    };
    const errorsOfAll = async () =>
      (await shown('Errors that clients saw')) / (await shown('Requests by client'));
    await expect.poll(errorsOfAll, POLL).toBeCloseTo(0.5, 1);
    await expect.poll(() => shown('Share of requests that failed'), POLL).toBeCloseTo(0.5, 1);
  });
});

test('each metric that a rule names has been scraped from some daemon above', async ({
  expect,
}) => {
  const selectors = shippedRules().flatMap(({ expr }) =>
    expr.match(/\b(?:vixy|process)_\w+(?:\{[^}]*\})?/g),
  );
  for (const selector of new Set(selectors)) {
    expect(await prometheus.query(`last_over_time(${selector}[1d])`), selector).not.toEqual([]);
  }
});
