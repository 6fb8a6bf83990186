import { expect, test } from 'vitest';
import { startApp } from '../app.fixture.js';
import { formatStatus } from '../cli/format-status.js';
import { routeName } from '../cl/routes.js';
import { finish, serveOps, START, view } from './ops.fixture.js';

const CLIENTS = `[[server.clients]]\nname = "indexer"\ntoken = "a-token-for-the-indexer"`;
const at = (ms) => new Date(START + ms).toISOString();

async function setUp() {
  const ops = await serveOps(CLIENTS);
  ops.el.show([view('a', { active: true })]);
  ops.cl.show([view('c', { active: true })]);
  const lines = async () => (await ops.metrics.render()).split('\n');
  return { ...ops, lines, status: () => ops.json('/status') };
}

test('the layer is degraded while requests fail, and stays ready', async () => {
  const t = await setUp();
  finish(t, 83, { client: 'indexer' });
  t.clock.elapsed = 10_000;
  finish(t, 95, { client: 'indexer', result: 'failed', failure: 'a: HTTP 502' });
  t.clock.elapsed = 30_000;
  finish(t, 1, { client: 'indexer', result: 'failed', failure: 'a: HTTP 429' });
  const during = await t.status();
  expect(during).toMatchObject({ status: 'degraded', el_status: 'degraded', cl_status: 'ok' });
  expect(during.el_reason).toBe("96 of 179 clients' requests failed in the last minute; a serves");
  expect(during.el_requests).toMatchObject({ is_failing: true, failing_since: at(10_000) });
  expect(during.el_requests.clients).toMatchObject([
    { client: 'indexer', since: at(10_000), last_at: at(30_000), reason: 'a: HTTP 429' },
  ]);
  expect(await t.lines()).toContain('vixy_layer_status{layer="el",status="degraded"} 1');
  expect((await t.request('/ready')).status).toBe(200);
  expect(formatStatus(during).split('\n\n')[1]).toMatch(
    /^Clients' requests are failing, for 20 s\n.*\n.*el +indexer +96 +0 +179 .*eth_call: a: HTTP 429/,
  );

  t.clock.elapsed = 100_000;
  const after = await t.status();
  expect(after).toMatchObject({ status: 'ok', el_reason: 'a serves' });
  expect(after.el_requests).toMatchObject({ failing_since: null, last_hour: { failed: 96 } });
  expect(formatStatus(after)).toContain('Clients were hurt in the last hour, last 70 s ago');

  t.clock.elapsed = 3_700_000;
  expect((await t.status()).el_requests).toMatchObject({ clients: [], last_hour: { total: 0 } });
  expect(formatStatus(await t.status())).toContain('No client was hurt in the last hour');
});

test.each([
  ['two failures', 2, 'failed', 0, 'ok'],
  ['three failures', 3, 'failed', 0, 'degraded'],
  ['three failures in a thousand', 3, 'failed', 1000, 'ok'],
  ['slow requests', 50, 'slow', 0, 'ok'],
  ['rescued requests', 50, 'rescued', 0, 'ok'],
  ['refused requests', 50, 'refused', 0, 'ok'],
  ['early hang-ups', 50, 'abandoned', 0, 'ok'],
])('%s', async (_name, count, result, good, status) => {
  const t = await setUp();
  finish(t, good);
  finish(t, count, { result });
  expect((await t.status()).status).toBe(status);
});

test("a busy client's good requests do not hide a quiet one's failures", async () => {
  const t = await setUp();
  finish(t, 10_000, { client: 'indexer' });
  finish(t, 3, { client: '10.0.0.7', result: 'failed' });
  expect(await t.status()).toMatchObject({
    status: 'degraded',
    el_requests: { clients: [{ client: '10.0.0.7', is_failing: true }] },
  });
});

test('a layer that is down stays down', async () => {
  const t = await setUp();
  t.el.show([view('a')]);
  finish(t, 9, { result: 'failed' });
  expect(await t.status()).toMatchObject({ el_status: 'down', el_reason: 'no healthy node' });
});

test('a crowd of addresses is bounded, and leaves room for a client that is hurt', async () => {
  const t = await setUp();
  for (let i = 0; i < 1000; i++) finish(t, 1, { client: `10.0.1.${i}` });
  finish(t, 1, { client: '10.0.0.7', result: 'failed' });
  expect((await t.status()).el_requests.clients).toMatchObject([{ client: '10.0.0.7' }]);
  for (let i = 0; i < 1000; i++) finish(t, 1, { client: `10.0.2.${i}`, result: 'failed' });
  finish(t, 2, { client: 'indexer', result: 'failed' });
  const { clients, last_hour: hour } = (await t.status()).el_requests;
  expect([clients.length, clients[0].client, hour.failed]).toEqual([20, 'indexer', 1003]);
});

test('metrics name only configured clients and known methods', async () => {
  const t = await setUp();
  expect(await t.lines()).toContain(
    'vixy_client_requests_total{layer="el",client="indexer",result="failed"} 0',
  );
  finish(t, 2, { client: 'indexer', method: 'eth_getLogs', result: 'failed', queueMs: 1500 });
  for (const state of ['head', '12', '0xab']) {
    const method = routeName('GET', `/eth/v1/beacon/states/${state}/validators/7?x=1`);
    finish(t, 1, { layer: 'cl', method });
  }
  const before = (await t.lines()).length;
  for (let i = 0; i < 500; i++) finish(t, 1, { client: `10.0.0.${i}`, method: `eth_made${i}` });
  const lines = await t.lines();
  expect(lines.filter((line) => /eth_made|10\.0\.0/.test(line))).toEqual([]);
  expect(lines.length).toBeLessThan(before + 100);
  expect(lines).toEqual(
    expect.arrayContaining([
      'vixy_client_requests_total{layer="el",client="indexer",result="failed"} 2',
      'vixy_client_requests_total{layer="el",client="",result="ok"} 500',
      'vixy_client_queue_seconds_total{layer="el",client="indexer"} 3',
      'vixy_method_requests_total{layer="el",method="eth_getLogs",result="failed"} 2',
      'vixy_method_requests_total{layer="el",method="other",result="ok"} 500',
      'vixy_method_requests_total{layer="cl",method="GET /eth/v1/beacon/states/{id}/validators/{id}",result="ok"} 3',
    ]),
  );
  t.configure('');
  expect((await t.lines()).join()).not.toContain('indexer');
});

test("a node shows its real traffic's error rate and latency, without the probes", async () => {
  const t = await startApp('el', ['a', 'b']);
  const call = { jsonrpc: '2.0', id: 1, method: 'eth_call', params: [] };
  const traffic = () => t.app.ops.status().el_nodes.map((node) => node.traffic);
  const none = { requests: 0, error_rate: null, median_ms: null, p95_ms: null };
  expect(traffic()).toEqual([none, none]);
  for (const fault of [{ ms: 10 }, { ms: 20 }, { ms: 90 }, { status: 502, body: '' }]) {
    t.a.fault = () => fault;
    await t.ask(call);
  }
  expect(traffic()).toEqual([
    { requests: 4, error_rate: 0.25, median_ms: 20, p95_ms: 90 },
    { requests: 1, error_rate: 0, median_ms: 5, p95_ms: 5 },
  ]);
  await t.clock.pass(310_000);
  expect(traffic()).toEqual([none, none]);
});
