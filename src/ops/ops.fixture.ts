import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished, vi } from 'vitest';
import type { Layer } from '../config/config.js';
import { parseConfig } from '../config/load.js';
import type { ReloadResult } from '../config/reload.js';
import type { LayerEvent, NodeView, Snapshot } from '../health/snapshot.js';
import type { Controls, Pool, Route } from '../pool/pool.js';
import { MemoryStore } from '../state/memory.js';
import { Maintenance } from './maintenance.js';
import { Metrics } from './metrics.js';
import { createDetails } from './node-details.js';
import { OpsRoutes } from './routes.js';

const VERSIONS = {
  geth: { client: 'Geth', version: 'v1.16.1' },
  lighthouse: { client: 'Lighthouse', version: 'v7.0.1' },
  teku: { client: 'Teku', version: 'v25.4.1' },
};

export const START = Date.parse('2026-01-01T03:00:00Z');
export const TOKEN = 'an-admin-token-for-the-tests';

/** Stands still until it is moved, and has no timers: `src/ops` needs none. */
export class HandClock {
  elapsed = 0;
  wallStep = 0;
  now = () => this.elapsed;
  wall = () => START + this.elapsed + this.wallStep;
  after = () => {
    throw new Error('src/ops set a timer');
  };
}

export function view(name: string, changes: Partial<NodeView> = {}): NodeView {
  return {
    name,
    tier: 'primary',
    url: 'http://127.0.0.1:8545',
    head: { number: 100, hash: '0xab', time: START },
    headSince: START,
    countedHead: 100,
    outvoted: false,
    failedProbes: 0,
    isUnconfirmed: false,
    onLosingFork: false,
    peers: 25,
    cause: 'healthy',
    lag: 0,
    checkOk: true,
    healthy: true,
    active: false,
    drained: false,
    pinned: false,
    reason: 'in step',
    since: START,
    probeMs: 1.234,
    socketProblem: null,
    ...changes,
  };
}

export const dead = { healthy: false, checkOk: false, reason: 'connection refused' };

type Without<T, K extends PropertyKey> = T extends unknown ? Omit<T, K> : never;

/** A pool that shows whatever it is told to. */
export class ShownPool {
  snapshot!: Snapshot;
  route!: Route;
  listener?: OpsRoutes;
  drain = vi.fn<Controls['drain']>(async () => ({ ok: true, message: 'drained' }));
  undrain = vi.fn<Controls['undrain']>(async () => ({ ok: true, message: 'undrained' }));
  pin = vi.fn<Controls['pin']>(async () => ({ ok: true, message: 'pinned' }));
  unpin = vi.fn<Controls['unpin']>(async () => ({ ok: true, message: 'unpinned' }));

  constructor(
    readonly layer: Layer,
    private readonly clock: HandClock,
  ) {
    this.show([]);
  }

  get nodes() {
    return this.snapshot.nodes.map(({ name }) => ({ name, config: {} }));
  }

  show(nodes: NodeView[], changes: Partial<Snapshot> = {}, state?: Route['state']) {
    const active = nodes.find((node) => node.active);
    const reason = changes.reason ?? (active ? `${active.name} serves` : 'no healthy node');
    this.route = { state: state ?? (active ? 'serving' : 'down'), reason } as Route;
    this.snapshot = {
      layer: this.layer,
      status: active ? 'ok' : 'down',
      reason,
      active: active?.name ?? null,
      isSplit: false,
      chain: '1',
      hasDisagreement: false,
      agreed: null,
      hasDiverged: false,
      onBackup: active?.tier === 'backup',
      chainHead: Math.max(0, ...nodes.map((node) => node.head?.number ?? 0)),
      nodes,
      ...changes,
    };
    this.listener?.onSnapshot(this.snapshot);
  }

  emit(event: Without<LayerEvent, 'at' | 'layer'>) {
    const whole = { ...event, at: this.clock.wall(), layer: this.layer };
    this.listener?.onEvent(whole);
  }
}

export function createOps(settings = `[admin]\ntoken = "${TOKEN}"`) {
  const clock = new HandClock();
  const el = new ShownPool('el', clock);
  const cl = new ShownPool('cl', clock);
  const pools = { el, cl } as unknown as Record<Layer, Pool & Controls>;
  const parse = (text: string) =>
    parseConfig(`${text}\n[[cl]]\nname = "x"\nurl = "http://127.0.0.1:1"`, 'config.toml', {});
  const state = { config: parse(settings), isStopping: false };
  const reload = vi.fn(async (): Promise<ReloadResult> => ({
    ok: true,
    message: 'reloaded',
    needsRestart: [],
  }));
  const store = new MemoryStore({ clock });
  const readiness = { isPrepared: true, validators: 0, since: null, problem: null };
  const validators = { validatorCount: 0, readinessOf: () => readiness };
  const details = createDetails({
    pools,
    inFlight: () => 0,
    versionOf: ({ name }) => VERSIONS[name.split('-')[0]] ?? VERSIONS.geth,
    validators: () => validators,
  });
  const metrics = new Metrics({
    details,
    store,
    config: () => state.config,
    redact: (text) => text,
    pools,
    clock,
    forkWarning: () => null,
    version: '1.2.3',
  });
  metrics.watchProcess();
  const routes = new OpsRoutes({
    details,
    maintenance: new Maintenance({ pools, validators, clock }),
    store,
    pools,
    metrics,
    forkWarning: () => null,
    clock,
    reload,
    version: '1.2.3',
    config: () => state.config,
    isStopping: () => state.isStopping,
  });
  el.listener = cl.listener = routes;
  const configure = (text: string) => (state.config = parse(text));
  const shown = { el, cl, store, validators, readiness };
  return { ...shown, clock, state, reload, metrics, counters: metrics.counters, routes, configure };
}

/** Reports `count` finished requests. A `client` with a dot is an address, and any other a name. */
export function finish({ metrics, clock }, count, { client = '10.0.0.1', ...changes } = {}) {
  const request = {
    layer: 'el',
    client: client.includes('.') ? { name: null, address: client } : { name: client },
    method: 'eth_call',
    result: 'ok',
    status: 200,
    error: null,
    failure: null,
    endedAt: clock.now(),
    ms: 5,
    queueMs: 0,
    attempts: [],
    ...changes,
  };
  for (let i = 0; i < count; i++) metrics.onRequest(request);
}

/** The routes on a loopback port until the test ends. What they leave alone gets a 418. */
export async function serveOps(settings?: string) {
  const ops = createOps(settings);
  const server = createServer((request, response) => {
    if (request.headers['x-port'] === 'metrics') return ops.routes.serveMetrics(request, response);
    const [path] = request.url!.split('?');
    if (!ops.routes.serve(request, response, path!)) response.writeHead(418).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const request = async (path: string, init?: RequestInit) => {
    const response = await fetch(url + path, init);
    return { status: response.status, headers: response.headers, text: await response.text() };
  };
  const json = async (path: string) => JSON.parse((await request(path)).text);
  return { ...ops, url, request, json };
}
