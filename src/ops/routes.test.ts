import { expect, test } from 'vitest';
import { dead, serveOps, view } from './ops.fixture.js';

const reads = [
  '/health',
  '/ready',
  '/ready/proxy',
  '/ready/el',
  '/ready/cl',
  '/status',
  '/status/page',
  '/metrics',
];

test('HEAD answers like GET without a body, and other methods get 405', async () => {
  const { request, el } = await serveOps();
  el.show([view('a', { active: true })]);
  for (const path of ['/', ...reads]) {
    const get = await request(path);
    const head = await request(path, { method: 'HEAD' });
    expect(get.text).not.toBe('');
    expect(head).toMatchObject({ status: get.status, text: '' });
    expect(head.headers.get('content-type')).toBe(get.headers.get('content-type'));
  }
  for (const path of reads) {
    const { status, headers } = await request(path, { method: 'POST' });
    expect([path, status, headers.get('allow')]).toEqual([path, 405, 'GET, HEAD']);
  }
});

test("clients' routes are left alone, POST / among them", async () => {
  const { request } = await serveOps();
  expect((await request('/', { method: 'POST' })).status).toBe(418);
  for (const path of ['/el', '/cl/status', '/administrator', '/readyz']) {
    expect((await request(path)).status).toBe(418);
  }
});

test('each configured layer must have a node for the daemon to be ready', async () => {
  const { request, el, cl, state } = await serveOps();
  const ready = async (path = '') => {
    const { status, text } = await request(`/ready${path}`);
    return `${status} ${text}`;
  };
  el.show([view('a', dead)], { reason: 'no verdict yet' }, 'waiting');
  expect(await ready()).toBe('503 el: no verdict yet');
  el.show([view('a', { active: true })]);
  expect(await ready()).toBe('200 OK');
  el.show([view('a', { ...dead, active: true }), view('b')], {}, 'waiting');
  expect(await ready()).toBe('200 OK');
  expect(await ready('/cl')).toBe('503 cl: no node is configured');
  cl.show([view('c', dead)]);
  expect(await ready()).toBe('503 cl: no healthy node');
  expect(await ready('/el')).toBe('200 OK');
  state.isStopping = true;
  expect(await ready('/el')).toBe('503 shutting down');
  expect(await request('/health')).toMatchObject({ status: 200, text: 'OK' });
});

test('the proxy itself is ready without a node, until it is told to stop', async () => {
  const { request, el, state } = await serveOps();
  el.show([view('a', { healthy: false })]);
  expect((await request('/ready')).status).toBe(503);
  expect(await request('/ready/proxy')).toMatchObject({ status: 200 });
  state.isStopping = true;
  expect(await request('/ready/proxy')).toMatchObject({ status: 503 });
});

test('status gives the worst configured layer, and numbers where Vixy has numbers', async () => {
  const { json, el, cl, clock } = await serveOps();
  const silent = { ...dead, head: null, headSince: null, probeMs: null };
  el.show([view('a', silent), view('b', { tier: 'backup', active: true })], { status: 'degraded' });
  clock.elapsed = 3000;
  expect(await json('/status')).toMatchObject({
    status: 'degraded',
    el_active: 'b',
    el_failover_active: true,
    el_chain_head: 100,
    cl_active: null,
    cl_status: null,
    cl_chain_head: 0,
    cl_nodes: [],
    el_nodes: [
      { name: 'a', is_primary: true, block_number: 0, check_ok: false, head_age_seconds: null },
      {
        name: 'b',
        http_url: 'http://127.0.0.1:8545',
        is_primary: false,
        is_healthy: true,
        is_active: true,
        block_number: 100,
        lag: 0,
        since: '2026-01-01T03:00:00.000Z',
        probe_latency_ms: 1.2,
        head_age_seconds: 3,
      },
    ],
  });
  cl.show([view('c', dead)]);
  expect(await json('/status')).toMatchObject({
    status: 'down',
    cl_nodes: [{ url: 'http://127.0.0.1:8545', slot: 100, health_ok: false, reason: dead.reason }],
  });
});

test('the last 100 events of both layers are kept, oldest first', async () => {
  const { json, el, cl } = await serveOps();
  for (let i = 0; i < 130; i++) {
    (i % 2 ? el : cl).emit({ kind: 'switch', from: 'a', to: 'b', cause: 'pin', message: `${i}` });
  }
  const { events } = await json('/status');
  expect(events).toHaveLength(100);
  expect(events[0]).toEqual({
    time: '2026-01-01T03:00:00.000Z',
    layer: 'cl',
    kind: 'switch',
    node: 'b',
    from: 'a',
    to: 'b',
    cause: 'pin',
    message: '30',
  });
  expect(events[99].message).toBe('129');
});

test('a failed reload shows until a good one, and does not hide a pending restart', async () => {
  const { json, request, routes } = await serveOps();
  expect((await json('/status')).last_reload).toBeNull();
  routes.reloaded({ ok: true, message: 'fine', needsRestart: ['server.listen'] });
  routes.reloaded({ ok: false, message: 'config.toml:3: bad' });
  expect(await json('/status')).toMatchObject({
    last_reload: { ok: false, message: 'config.toml:3: bad', needs_restart: ['server.listen'] },
    events: [{ cause: 'reload' }, { cause: 'reload_failed', layer: null }],
  });
  const gauges = async () => (await request('/metrics')).text.match(/^vixy_config_[lk].*/gm);
  expect(await gauges()).toEqual([
    'vixy_config_last_reload_successful 0',
    'vixy_config_keys_needing_restart 1',
  ]);
  routes.reloaded({ ok: true, message: 'fine', needsRestart: [] });
  expect(await gauges()).toEqual([
    'vixy_config_last_reload_successful 1',
    'vixy_config_keys_needing_restart 0',
  ]);
});

test('a metrics port serves the metrics and nothing else, and takes them off the main port', async () => {
  const { request, configure } = await serveOps('[metrics]\nport = 9090');
  const headers = { 'x-port': 'metrics' };
  const scrape = await request('/metrics?x=1', { headers });
  expect(scrape.text).toContain('vixy_build_info{version="1.2.3"');
  expect(scrape.headers.get('content-type')).toContain('version=0.0.4');
  expect((await request('/status', { headers })).status).toBe(404);
  expect((await request('/metrics', { headers, method: 'PUT' })).status).toBe(405);
  expect((await request('/metrics')).status).toBe(404);
  configure('');
  expect((await request('/metrics')).status).toBe(404);
});

test('a reload turns the metrics off and on', async () => {
  const { request, configure } = await serveOps('[metrics]\nenabled = false');
  expect((await request('/metrics')).status).toBe(404);
  configure('');
  expect((await request('/metrics')).status).toBe(200);
});

test('the page is one document that may load nothing else', async () => {
  const { text, headers } = await (await serveOps()).request('/');
  expect(text).not.toMatch(/ src=|stylesheet|^import /m);
  expect(text).toContain('function layerView');
  expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; style-src 'sha256-/);
});
