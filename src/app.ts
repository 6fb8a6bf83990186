// The only place where the parts of the proxy are wired together. The daemon and the simulation both
// start from here; the simulation brings its own clock and connections.

import { createServer, type Server } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { ClClient } from './cl/client.js';
import { ClLayer } from './cl/layer.js';
import { clProbe } from './cl/probe.js';
import type { Config, Layer } from './config/config.js';
import { ConfigError } from './config/diagnostics.js';
import {
  describeChanges,
  restartKeys,
  type ReloadResult,
  type RunningConfig,
} from './config/reload.js';
import { ElClient } from './el/client.js';
import { ElLayer } from './el/layer.js';
import { elProbe } from './el/probe.js';
import { Backlog } from './lib/backlog.js';
import { systemClock, type Clock, type Timer } from './lib/clock.js';
import type { Log } from './lib/log.js';
import type { RequestObserver } from './lib/requests.js';
import { Metrics } from './ops/metrics.js';
import { OpsRoutes } from './ops/routes.js';
import { NodePool } from './pool/node-pool.js';
import type { Node, PoolListener } from './pool/pool.js';
import type { LayerDeps } from './proxy/deps.js';
import { Dispatcher } from './proxy/dispatcher.js';
import { maxScrapers, watchDescriptors } from './server/descriptors.js';
import { RequestLog } from './server/request-log.js';
import { listen, ProxyServer, warnIfOpen } from './server/server.js';
import { MemoryStore } from './state/memory.js';
import { openState } from './state/open.js';
import { connectNode } from './upstream/node.js';

export interface AppDeps {
  readonly running: RunningConfig;
  /** Reads the config file again. Throws a ConfigError. */
  readonly load: () => Config;
  readonly log: Log;
  readonly version: string;
  /** The process's limit on open files. */
  readonly maxFiles?: number;
  readonly clock?: Clock;
  readonly connect?: typeof connectNode;
  readonly store?: MemoryStore;
  /** Sees each snapshot and event, after the proxy's own parts. */
  readonly observer?: Pick<PoolListener, 'onSnapshot' | 'onEvent'>;
}

export class App {
  private readonly started: Config;
  readonly pools: Record<Layer, NodePool>;
  readonly layerDeps: Record<Layer, LayerDeps>;
  readonly el: ElLayer;
  readonly cl: ClLayer;
  readonly metrics: Metrics;
  readonly store: MemoryStore;
  private readonly requestLog: RequestLog;
  readonly ops: OpsRoutes;
  private readonly server: ProxyServer;
  private metricsServer: Server | null = null;
  private descriptorWatch: Timer | null = null;
  private url: string | null = null;
  private stopping = false;

  constructor(private readonly deps: AppDeps) {
    const { log, version, maxFiles, clock = systemClock } = deps;
    const { get: config, redact } = deps.running;
    this.started = config();
    this.store = deps.store ?? new MemoryStore({ clock, log });
    const pools = { el: this.createPool('el'), cl: this.createPool('cl') };
    const forkWarning = (node: string): string | null => this.cl.forkWarning(node);
    const { store } = this;
    const metrics = new Metrics({ store, config, redact, pools, clock, version, forkWarning });
    const { counters } = metrics;
    const requestLog = new RequestLog({ config, clock, log, redact });
    const requests: RequestObserver = {
      inFlight: counters.inFlight,
      finished(request) {
        metrics.onRequest(request);
        requestLog.add(request);
      },
    };
    this.requestLog = requestLog;
    const backlog = new Backlog(() => config().limits);
    const layerDeps = (pool: NodePool): LayerDeps => {
      const dispatcher = new Dispatcher({ config, pool, clock, log, counters, redact });
      return { config, pool, dispatcher, backlog, store, clock, log, counters, requests, redact };
    };
    this.pools = pools;
    this.metrics = metrics;
    this.layerDeps = { el: layerDeps(pools.el), cl: layerDeps(pools.cl) };
    this.el = new ElLayer(this.layerDeps.el);
    this.cl = new ClLayer(this.layerDeps.cl);
    this.ops = new OpsRoutes({
      store,
      pools,
      metrics,
      config,
      clock,
      version,
      forkWarning,
      reload: () => this.reload(),
      isStopping: () => this.stopping,
    });
    const { el, cl, ops } = this;
    this.server = new ProxyServer({
      config,
      clock,
      counters,
      requests,
      backlog,
      log,
      maxFiles,
      el,
      cl,
      ops,
    });
  }

  /** Throws a ListenError. */
  async start(): Promise<void> {
    const { log, version, clock = systemClock } = this.deps;
    const { server, metrics, warnings } = this.started;
    for (const warning of warnings) log.warn({}, warning);
    this.descriptorWatch = watchDescriptors(clock, log);
    this.metrics.watchProcess();
    await this.openState({ restore: true });
    const url = await listen(this.server.http, server.listen, server.tlsCert ? 'https' : 'http');
    this.server.http.on('error', ({ message }) => log.error({}, `cannot accept: ${message}`));
    this.startPools();
    if (metrics.enabled && metrics.listen !== null) {
      this.metricsServer = createServer((req, res) => this.ops.serveMetrics(req, res));
      this.metricsServer.maxConnections = maxScrapers(this.deps.maxFiles);
      const metricsUrl = `${await listen(this.metricsServer, metrics.listen)}/metrics`;
      this.metricsServer.on('error', ({ message }) => log.error({}, `cannot accept: ${message}`));
      log.info({ metrics_url: metricsUrl }, `metrics at ${metricsUrl}`);
    }
    log.info({ url, version }, `listening on ${url}`);
    this.url = url;
    warnIfOpen(log, url, server);
  }

  /**
   * Takes the state file and joins the shared store, as far as the config names them. Without
   * `restore`, the state is in the tables already: it came from a predecessor, or a successor failed.
   */
  openState({ restore }: { readonly restore: boolean }): Promise<void> {
    return openState(this.store, this.started.state, { restore, redact: this.deps.running.redact });
  }

  /** Begins to probe. From here on the layers serve, with or without a port. */
  startPools(): void {
    for (const layer of ['el', 'cl'] as const) this.pools[layer].start(this.listenerFor(layer));
  }

  /** Resolves once the new nodes are judged. A bad file changes nothing. */
  async reload(): Promise<ReloadResult> {
    const result = await this.applyFile();
    if (!result.ok) this.deps.log.error({}, result.message);
    else this.deps.log[result.needsRestart.length > 0 ? 'warn' : 'info']({}, result.message);
    this.ops.reloaded(result);
    return result;
  }

  /** Ends sockets and event streams in order, and resolves when no request is in flight. */
  close(): Promise<void> {
    this.stopping = true;
    this.cl.close();
    return this.server.close(this.el.close());
  }

  async destroy(): Promise<void> {
    this.stopping = true;
    // Requests that are cut off get a 503, and a turn of the event loop in which to write it.
    for (const { dispatcher } of Object.values(this.layerDeps)) dispatcher.close();
    await setImmediate();
    this.el.destroy();
    this.cl.close();
    this.server.destroy();
    this.descriptorWatch?.cancel();
    this.metricsServer?.close().closeAllConnections();
    await Promise.all([this.pools.el.destroy(), this.pools.cl.destroy()]);
    await this.store.close();
    this.requestLog.flush();
  }

  private async applyFile(): Promise<ReloadResult> {
    const { load, running } = this.deps;
    if (this.stopping) return { ok: false, message: 'no reload: the proxy is shutting down' };
    let next: Config;
    try {
      next = load();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      const message = `reload failed, the running config stays:\n${error.message}`;
      return { ok: false, message: running.redact(message) };
    }
    const needsRestart = restartKeys(this.started, next);
    // Until their own port opens, metrics that were off must not appear on the clients' port.
    if (needsRestart.includes('metrics.listen')) next = { ...next, metrics: running.get().metrics };
    if (needsRestart.includes('server.tls_cert')) {
      const { tlsCert, tlsKey } = running.get().server;
      next = { ...next, server: { ...next.server, tlsCert, tlsKey } };
    }
    const warnings = next.warnings.filter((one) => !running.get().warnings.includes(one));
    const changes = describeChanges(running.get(), next);
    if (needsRestart.length > 0) changes.push(`a restart is needed for ${needsRestart.join(', ')}`);
    running.replace(next);
    this.server.reload();
    for (const warning of warnings) this.deps.log.warn({}, warning);
    if (this.url !== null) warnIfOpen(this.deps.log, this.url, next.server);
    await Promise.all([this.pools.el.reload(), this.pools.cl.reload()]);
    const message = `config reloaded: ${changes.join('; ') || 'nothing changed'}`;
    return { ok: true, message, needsRestart };
  }

  /** Who hears of a pool's changes, and in which order. */
  private listenerFor(name: Layer): PoolListener {
    const { ops } = this;
    const { observer } = this.deps;
    const { dispatcher } = this.layerDeps[name];
    const layer: Omit<PoolListener, 'onSnapshot' | 'onEvent'> = this[name];
    return {
      onOtherChain: () => layer.onOtherChain(),
      onRoute(route) {
        // Waiting requests go on in a later microtask, when the layer has seen the route too.
        dispatcher.onRoute();
        layer.onRoute(route);
      },
      onHead: (node, head, askedAt) => layer.onHead(node, head, askedAt),
      onSnapshot(snapshot) {
        ops.onSnapshot(snapshot);
        observer?.onSnapshot(snapshot);
      },
      onEvent(event) {
        ops.onEvent(event);
        observer?.onEvent(event);
      },
      prepare: layer.prepare,
      onConnectionLost: (node) => layer.onConnectionLost(node),
    };
  }

  private createPool(layer: Layer): NodePool {
    const { log, running, clock = systemClock, connect = connectNode } = this.deps;
    const pool: NodePool = new NodePool({
      layer,
      config: running.get,
      clock,
      log,
      store: this.store,
      redact: running.redact,
      probe: (node) =>
        layer === 'el'
          ? elProbe(new ElClient(this.layerDeps.el), node)
          : clProbe(new ClClient(this.layerDeps.cl), node),
      connect: (config) => {
        const find = (): Node | undefined => pool.nodes.find((one) => one.upstream === upstream);
        const upstream = connect(config, {
          onDrop(mayHaveRestarted) {
            const node = find();
            if (node && mayHaveRestarted) pool.connectionLost(node);
            else if (node) pool.probeSoon(node);
          },
          onNewAddress: () => {
            const node = find();
            if (node === undefined) return;
            this.layerDeps[layer].counters.newAddress(layer);
            log.info(
              { layer, node: node.name },
              `the host name of ${node.name} leads to a new address`,
            );
            pool.connectionLost(node);
          },
        });
        return upstream;
      },
    });
    return pool;
  }
}
