import { EventEmitter } from 'node:events';
import { onTestFinished } from 'vitest';
import { VirtualClock } from '../test/kit/clock.js';
import { App } from './app.js';
import { parseConfig } from './config/load.js';
import { RunningConfig } from './config/reload.js';
import { RequestContext } from './proxy/context.js';

const hex = (number) => `0x${number.toString(16)}`;
const root = (number) => `0x${number.toString(16).padStart(64, '0')}`;

function ordinaryBody(node, { path, body }) {
  const height = node.height();
  if (path !== '') {
    const header = { message: { slot: `${height}`, parent_root: root(height - 1) } };
    return { data: { root: root(height), header, node: node.name } };
  }
  const answer = ({ id, method, params }) => {
    const outcome = node.outcome?.({ method, params });
    if (outcome) return { id, ...outcome };
    const number = Number(params?.[0]) || height;
    const block = { number: hex(number), hash: root(number), parentHash: root(number - 1) };
    const results = {
      eth_blockNumber: hex(height),
      eth_chainId: '0x1',
      eth_syncing: false,
      net_peerCount: '0x0',
      eth_getBlockByNumber: number > height ? null : block,
    };
    return { id, result: method in results ? results[method] : node.name };
  };
  const message = JSON.parse(body);
  return Array.isArray(message) ? message.map(answer) : answer(message);
}

/**
 * A node in memory. It answers in 5 ms, unless `fault(request)` gives `{ ms, status, body, type }`
 * for a client's request. `state` is `up`, `dead` or `frozen`, for probes too. `outcome(call)` may
 * give any call's `{ result }` or `{ error }`, and `keys` is TOML for the node's table.
 */
function memoryNode(name, clock) {
  const node = { name, state: 'up', fault: () => null, height: () => 100, calls: 0, heard: 0 };
  node.send = (request, kind, receiver) => {
    const isUp = node.state !== 'dead';
    node.onRequest?.(kind);
    if (kind !== 'probe' && isUp) node.calls++;
    const fault = (kind !== 'probe' && node.fault(request)) || {};
    const timer = clock.after(isUp ? Math.min(fault.ms ?? 5, 1e9) : 1, () => {
      if (node.state === 'frozen') return;
      if (!isUp || node.state === 'dead') {
        return receiver.onFailure({
          fault: 'node',
          sent: isUp,
          stale: false,
          reason: 'connection refused',
        });
      }
      const body = fault.body ?? ordinaryBody(node, request);
      node.heard++;
      receiver.onHead(fault.status ?? 200, ['content-type', fault.type ?? 'application/json']);
      receiver.onData(Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)));
      receiver.onEnd();
    });
    return { sent: isUp, abort: () => timer.cancel(), pause() {}, resume() {} };
  };
  return Object.assign(node, {
    openSocket: () => null,
    close: async () => {},
    destroy: async () => {},
  });
}

/**
 * The whole proxy on a virtual clock, before nodes of one layer. Those named `backup…` are backups.
 * `options.beforeStart(app)` runs before the first probe, and `options.warmUpMs` pass after it.
 */
export async function startApp(layer, names, toml = '', setUp = () => {}, options = {}) {
  const { clock = new VirtualClock(), store, beforeStart, warmUpMs = 3000 } = options;
  const nodes = Object.fromEntries(names.map((name) => [name, memoryNode(name, clock)]));
  setUp(nodes, clock);
  const tables = names.map((name) => {
    const tier = name.startsWith('backup') ? 'backup' : 'primary';
    return `[[${layer}.${tier}]]\nname = "${name}"\n${layer === 'el' ? 'http_url' : 'url'} = "http://${name}.test"\n${nodes[name].keys ?? ''}`;
  });
  const running = new RunningConfig(parseConfig([toml, ...tables].join('\n'), 'test.toml', {}));
  const lines = [];
  const logged = [];
  const write = (fields, message) => (logged.push(fields), lines.push(message));
  const requests = () => logged.filter((fields) => 'duration_ms' in fields);
  const log = { debug() {}, info: write, warn: write, error: write };
  const app = new App({
    running,
    log,
    clock,
    store,
    version: '0',
    connect: ({ name }) => nodes[name],
  });
  onTestFinished(() => app.destroy());
  await beforeStart?.(app);
  app.startPools();
  await clock.pass(warmUpMs);

  /** Sends a JSON-RPC message, or gets a beacon path. What it returns fills in when the answer comes. */
  function send(message, client = null) {
    const startedAt = clock.now();
    const context = new RequestContext(app.layerDeps[layer], layer, 'client').open('http', client);
    const seen = { status: null, text: '', ms: Infinity, hangUp: () => context.finish() };
    const response = Object.assign(new EventEmitter(), {
      req: { method: 'GET' },
      writeHead: (status) => ((seen.status = status), response),
      end(body, encoding) {
        Object.assign(seen, {
          text: String(Buffer.from(body ?? '', encoding)),
          ms: clock.now() - startedAt,
        });
        context.finish(seen.status);
      },
    });
    if (layer === 'el') app.el.serve(context, Buffer.from(JSON.stringify(message)), [], response);
    else app.cl.serve(context, { method: 'GET', path: message, headers: [], body: null }, response);
    return seen;
  }

  async function ask(message, ms = 100) {
    const seen = send(message);
    await clock.pass(ms);
    return seen;
  }

  /** Sends `perSecond` requests a second, and waits for the last. */
  async function load(message, seconds, perSecond = 20) {
    const all = [];
    for (let i = 0; i < seconds * perSecond; i++) {
      all.push(send(typeof message === 'function' ? message(i) : message));
      await clock.pass(1000 / perSecond);
    }
    for (let i = 0; i < 400 && all.some(({ status }) => status === null); i++)
      await clock.pass(100);
    const waits = all.map(({ ms }) => ms).sort((a, b) => a - b);
    const failed = all.filter(
      ({ status, text }) => status !== 200 || !/"(result|data)"/.test(text),
    );
    return {
      failed: failed.map(({ text }) => text),
      longest: waits.at(-1),
      median: waits[waits.length >> 1],
    };
  }

  return { ...nodes, app, clock, lines, requests, pool: app.pools[layer], send, ask, load };
}
