import type { Config, NodeConfig } from '../src/config/config.js';
import { parseConfig } from '../src/config/load.js';
import { ElClient } from '../src/el/client.js';
import { HighWaterMark } from '../src/el/consistency.js';
import { ChainFeed } from '../src/el/feed/feed.js';
import { Filters } from '../src/el/feed/filters.js';
import { Queries } from '../src/el/feed/query.js';
import { Calls } from '../src/el/handler.js';
import { elProbe } from '../src/el/probe.js';
import { SharedSubscriptions } from '../src/el/ws/shared.js';
import { ActiveNodeSubscriptions } from '../src/el/ws/upstream.js';
import { Backlog } from '../src/lib/backlog.js';
import type { Clock } from '../src/lib/clock.js';
import type { Counters } from '../src/lib/counters.js';
import type { Log } from '../src/lib/log.js';
import { NodePool } from '../src/pool/node-pool.js';
import { Dispatcher } from '../src/proxy/dispatch.js';
import { MemoryStore } from '../src/state/memory.js';
import type { Upstream } from '../src/upstream/upstream.js';
import type { SimulatedNode } from './simulated-node.js';
import type { Witness } from './witness.js';

const DEFAULTS = parseConfig('[[el.primary]]\nname = "a"\nhttp_url = "http://a"', 'simulated', {});

/** The default config, with these nodes. */
export function configFor(nodes: readonly SimulatedNode[], failbackDelayMs: number | null): Config {
  const configs = nodes.map(({ name, setup }): NodeConfig => {
    const http = { origin: `http://${name}`, path: '/', query: '', headers: {} };
    return {
      name,
      tier: setup.isBackup ? 'backup' : 'primary',
      http,
      ws: setup.hasSocket ? { ...http, origin: `ws://${name}` } : null,
      healthCheckIntervalMs: setup.intervalMs,
      maxConnections: 256,
      copyValidatorState: false,
    };
  });
  const failback = failbackDelayMs === null ? 'manual' : 'auto';
  return {
    ...DEFAULTS,
    global: { ...DEFAULTS.global, failback, failbackDelayMs: failbackDelayMs ?? 0 },
    el: { ...DEFAULTS.el, nodes: configs },
  };
}

export type Proxy = ReturnType<typeof startProxy>;

/** The daemon's execution layer, all but its client sockets and its HTTP server. */
export function startProxy(
  config: () => Config,
  clock: Clock,
  connect: (node: NodeConfig) => Upstream,
  witness: Witness,
) {
  const base = { config, clock, log: logTo(witness), redact: (text: string) => text };
  const counters = countersFor(witness);
  const pool = new NodePool({
    ...base,
    layer: 'el',
    connect,
    probe: (node) => elProbe(new ElClient(parts), node),
  });
  const dispatcher = new Dispatcher({ ...base, pool, counters });
  const parts = {
    ...base,
    pool,
    counters,
    dispatcher,
    store: new MemoryStore(),
    backlog: new Backlog(() => config().limits),
  };

  const shown = new HighWaterMark(parts);
  const nodeSubscriptions = new ActiveNodeSubscriptions(parts);
  const queries = new Queries(parts, new ElClient(parts, shown));
  const feedDeps = { ...parts, queries, nodeSubscriptions, mark: shown };
  const feed = new ChainFeed(feedDeps);
  const filters = new Filters(feedDeps, feed);
  const calls = new Calls(parts, shown);
  const relays = new SharedSubscriptions(parts, nodeSubscriptions);
  const observers = [];
  pool.start({
    prepare: shown.prepare,
    onSnapshot: (s) => observers.forEach((o) => o.onSnapshot(s)),
    onEvent: (e) => observers.forEach((o) => o.onEvent(e)),
    onRoute(route) {
      dispatcher.onRoute();
      nodeSubscriptions.onRoute();
      relays.onRoute();
      filters.onRoute();
      feed.onRoute(route);
    },
    onHead(node, head, askedAt) {
      shown.onHead(node, head, askedAt);
      nodeSubscriptions.onHead(node, askedAt);
      feed.onHead(node, head, askedAt);
    },
    onConnectionLost: (node) => filters.onConnectionLost(node),
    onOtherChain() {
      shown.onOtherChain();
      feed.onOtherChain();
    },
  });
  Object.assign(pool, { watch: (observer) => observers.push(observer) });

  function close(): Promise<void> {
    for (const part of [relays, filters, feed, nodeSubscriptions, shown]) part.close();
    return pool.close();
  }
  return { pool, calls, feed, filters, relays, close };
}

function logTo(witness: Witness): Log {
  const tell = (_: unknown, message: string): void => witness.tell(() => `log: ${message}`);
  return {
    debug: tell,
    info: tell,
    warn: tell,
    error: ({ err }, message) => witness.require(false, () => `${message}: ${String(err)}`),
  };
}

function countersFor(witness: Witness): Counters {
  const ignore = (): void => {};
  return {
    error: (_, kind) => witness.count(`proxy errors: ${kind}`),
    retry: () => witness.count('retries'),
    rescue: () => witness.count('rescues'),
    backfilled: (_, blocks) => witness.count('blocks backfilled', blocks),
    brokenStream: (_, cause) => witness.count(`streams ended: ${cause}`),
    reconnection: (status) => witness.count(`socket reconnections: ${status}`),
    attempt: ignore,
    refused: ignore,
    slowClient: ignore,
    clientSocket: ignore,
    subscription: ignore,
    filter: ignore,
    eventStream: ignore,
    socketMessage: ignore,
    nodeSocket: ignore,
  };
}
