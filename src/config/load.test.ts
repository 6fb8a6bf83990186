import { describe, expect, test } from 'vitest';
import { parseConfig } from './load.js';
import { EL_NODE } from './problems.fixture.js';

const parse = (text, env = {}) => parseConfig(text, 'c.toml', env);
const elNode = (keys, env = {}) => parse(`[[el.primary]]\nname = "a"\n${keys}`, env).el.nodes[0];
const MIB = 1024 * 1024;

test('a config of one node gets every default', () => {
  expect(parse(EL_NODE)).toEqual({
    network: null,
    state: { file: null, server: null, prefix: 'vixy' },
    server: {
      listen: { host: '127.0.0.1', port: 8080 },
      shutdownDelayMs: 0,
      shutdownTimeoutMs: 10_000,
      shutdownSpreadMs: 2000,
      restartTimeoutMs: 30_000,
      lingerMs: 3_600_000,
      corsOrigins: [],
      tokens: [],
      denyClPaths: [],
      clients: [],
      tlsCert: null,
      tlsKey: null,
    },
    global: {
      maxElLagBlocks: 5,
      maxClLagSlots: 3,
      healthCheckIntervalMs: 1000,
      healthCheckMaxFailures: 3,
      healthCheckMinSuccesses: 2,
      healthCheckTimeoutMs: 2000,
      proxyTimeoutMs: 30_000,
      stateTimeoutMs: 180_000,
      maxRetries: 2,
      maxBodySize: 10_485_760,
      failback: 'auto',
      failbackDelayMs: 10_000,
      maxHeadDelayMs: 4000,
      serveStale: false,
      maxBackfillBlocks: 256,
      catchUpWaitMs: 2000,
      hedge: true,
      hedgeMinMs: 200,
    },
    limits: {
      maxClBodySize: 128 * MIB,
      maxTotalBodySize: 512 * MIB,
      maxBatchCalls: 5000,
      maxJsonDepth: 128,
      maxConnections: 20_000,
      maxCallsPerSocket: 4096,
      maxSubscriptionsPerSocket: 10_000,
      maxFilters: 20_000,
      maxClientQueueSize: 32 * MIB,
      maxTotalQueueSize: 512 * MIB,
      maxReplySize: 256 * MIB,
      maxFeedSize: 64 * MIB,
      maxKeptTransactionsSize: 64 * MIB,
      headerTimeoutMs: 10_000,
      bodyTimeoutMs: 30_000,
      maxWaitingRequests: 10_000,
    },
    metrics: { enabled: true, listen: null },
    validators: { broadcast: true, quorum: 1, switchAtSlotEnd: true },
    log: { requests: 'problems', slowRequestMs: 2000 },
    admin: { token: null },
    el: {
      chainId: null,
      allowMethods: null,
      denyMethods: [],
      transactions: 'replay',
      liveSubscriptions: [],
      nodes: [
        {
          name: 'a',
          tier: 'primary',
          http: { origin: 'http://10.0.0.1:8545', path: '/', query: '', headers: {} },
          ws: null,
          healthCheckIntervalMs: 1000,
          maxConnections: 256,
          metered: false,
          maxRequestsPerSecond: null,
          copyValidatorState: false,
          copyRegistrations: false,
          archive: false,
        },
      ],
    },
    cl: { nodes: [] },
    secrets: [],
    warnings: [],
  });
});

test("a config in the shape of Chainbound's Vixy loads", () => {
  const config = parse(`
    [global]
    max_el_lag_blocks = 10
    max_cl_lag_slots = 0
    health_check_interval_ms = 5000
    health_check_max_failures = 1
    proxy_timeout_ms = 9000
    max_retries = 0
    [server]
    host = "0.0.0.0"
    port = 8000
    [metrics]
    enabled = true
    port = 9090
    [el]
    [[el.backup]]
    name = "provider"
    http_url = "https://rpc.example/v2/abc"
    ws_url = "wss://rpc.example/v2/abc"
    [[el.primary]]
    name = "own"
    http_url = "http://localhost:8545"
    ws_url = "ws://localhost:8546"
    [[cl]]
    name = "own"
    url = "http://localhost:5052"
    [[cl]]
    name = "other"
    url = "http://localhost:5053"`);
  expect(config.global).toMatchObject({ maxElLagBlocks: 10, maxClLagSlots: 0, maxRetries: 0 });
  expect(config.server.listen).toEqual({ host: '0.0.0.0', port: 8000 });
  expect(config.metrics.listen).toEqual({ host: '127.0.0.1', port: 9090 });
  const summary = (node) => [node.name, node.tier, node.healthCheckIntervalMs];
  expect([...config.el.nodes, ...config.cl.nodes].map(summary)).toEqual([
    ['own', 'primary', 5000],
    ['provider', 'backup', 5000],
    ['own', 'primary', 5000],
    ['other', 'primary', 5000],
  ]);
});

test('beacon nodes may have tiers and settings of their own', () => {
  const { cl, el } = parse(`
    [[cl.backup]]
    name = "b"
    url = "https://beacon.example/base/"
    copy_validator_state = false
    health_check_interval_ms = 12000
    max_connections = 8
    [[cl.primary]]
    name = "a"
    url = "http://10.0.0.1:5052"`);
  expect(el.nodes).toEqual([]);
  expect(cl.nodes).toMatchObject([
    { name: 'a', tier: 'primary', copyValidatorState: true },
    {
      name: 'b',
      tier: 'backup',
      http: { path: '/base' },
      copyValidatorState: false,
      healthCheckIntervalMs: 12_000,
      maxConnections: 8,
    },
  ]);
});

test.each([
  ['listen = "[::1]:0"', { host: '::1', port: 0 }],
  ['listen = " Localhost:81 "', { host: 'localhost', port: 81 }],
  ['host = "::"\nport = 1', { host: '::', port: 1 }],
  ['host = "[::1]"\nport = "65535"', { host: '::1', port: 65_535 }],
  ['port = 0', { host: '127.0.0.1', port: 0 }],
])('%j is an address for the server and for metrics', (keys, address) => {
  expect(parse(`[server]\n${keys}\n${EL_NODE}`).server.listen).toEqual(address);
  expect(parse(`[metrics]\n${keys}\n${EL_NODE}`).metrics.listen).toEqual(address);
});

test('metrics that are off get no port', () => {
  const { metrics } = parse(`[metrics]\nenabled = false\nport = 9090\n${EL_NODE}`);
  expect(metrics).toEqual({ enabled: false, listen: null });
});

describe('a node URL', () => {
  test('keeps its path and query, and turns its credentials into Basic auth', () => {
    const { http } = elNode(
      'http_url = "https://us%40er:p%2F%FF:%zz@[::1]:444/a/b%20c/?x=1&y=%2F"',
    );
    const credentials = Buffer.from('us@er:p/\xff:%zz', 'latin1').toString('base64');
    expect(http).toEqual({
      origin: 'https://[::1]:444',
      path: '/a/b%20c/',
      query: 'x=1&y=%2F',
      headers: { authorization: `Basic ${credentials}` },
    });
  });

  test("shares the node's headers, but not its credentials, with the other URL", () => {
    const { http, ws } = elNode(`http_url = "http://key@h"
      ws_url = "wss://h/ws"
      headers = { X-Api-Key = " k " }`);
    expect(http.headers).toEqual({ 'x-api-key': 'k', authorization: `Basic ${btoa('key:')}` });
    expect(ws).toEqual({
      origin: 'wss://h',
      path: '/ws',
      query: '',
      headers: { 'x-api-key': 'k' },
    });
  });

  test.each([' http://h:1 ', 'HTTP://H:1', 'http://h:1/', 'http://h:1//', 'http://h:1?'])(
    '%j is the same as the clean one',
    (url) => expect(elNode(`http_url = "${url}"`)).toEqual(elNode('http_url = "http://h:1"')),
  );
});

test('variables are expanded in every string, once, and $${ stays as ${', () => {
  const env = { PORT: '81', ON: 'true', HOST: 'h', KEY: '$&${HOST}', TOKEN: 'abc\n' };
  const config = parse(
    `server = { port = "\${PORT}", tokens = ["\${TOKEN}"] }
    global.serve_stale = "\${ON}"
    [[el.primary]]
    name = "$\${HOST} $HOST"
    http_url = "http://\${HOST}:\${PORT}"
    headers.x-key = "\${KEY}"`,
    env,
  );
  expect(config.server).toMatchObject({ listen: { port: 81 }, tokens: ['abc'] });
  expect(config.global.serveStale).toBe(true);
  expect(config.el.nodes[0]).toMatchObject({
    name: '${HOST} $HOST',
    http: { origin: 'http://h:81', headers: { 'x-key': '$&${HOST}' } },
  });
});

test.each(['<b>x</b>', 'my node #1', 'eu/geth', 'nœud', '节点 ⚡', 'a"b\\c'])(
  'a node may be named %j',
  (name) => {
    const text = `[[cl]]\nname = ${JSON.stringify(name)}\nurl = "http://h"`;
    expect(parse(text).cl.nodes[0].name).toBe(name);
  },
);

test.each([
  ['1', 1n],
  ['0xaa36a7', 11_155_111n],
  ['"0x1"', 1n],
  ['9223372036854775807', 2n ** 63n - 1n],
])('chain_id = %s is read exactly', (written, id) => {
  expect(parse(`[el]\nchain_id = ${written}\n${EL_NODE}`).el.chainId).toBe(id);
});

test('origins are spelled as browsers send them, and paths as the node gets them', () => {
  const { server } = parse(`[server]
    cors_origins = ["HTTPS://App.Example:443/", "http://localhost:3000", "chrome-extension://abc", "*"]
    deny_cl_paths = ["/cl/eth/v2/debug/*", "/client/*"]
    ${EL_NODE}`);
  expect(server.corsOrigins).toEqual([
    'https://app.example',
    'http://localhost:3000',
    'chrome-extension://abc',
    '*',
  ]);
  expect(server.denyClPaths).toEqual(['/eth/v2/debug/*', '/client/*']);
});

test.each([
  [2, 2, [expect.stringContaining('validators.quorum: needs all 2 beacon nodes')]],
  [2, 3, []],
  [1, 1, []],
])(
  'a quorum of %i with %i beacon nodes warns only if it needs them all',
  (quorum, count, warnings) => {
    const node = (_, i) => `[[cl]]\nname = "n${i}"\nurl = "http://127.0.0.1:${5052 + i}"\n`;
    const nodes = Array.from({ length: count }, node).join('');
    expect(parse(`[validators]\nquorum = ${quorum}\n${nodes}`).warnings).toEqual(warnings);
  },
);
