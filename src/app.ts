// The only place where the parts of the proxy are wired together. The daemon and the simulation both
// start from here; the simulation brings its own clock and connections.

import { createServer, type Server } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { ClClient } from './cl/client.js';
import { ClLayer } from './cl/layer.js';
import { askClVersion, clProbe } from './cl/probe.js';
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
import { askElVersion, elProbe } from './el/probe.js';
import { Backlog } from './lib/backlog.js';
import { systemClock, type Clock, type Timer } from './lib/clock.js';
import type { Log } from './lib/log.js';
import type { RequestObserver } from './lib/requests.js';
import type { RestartResult } from './ops/admin.js';
import { Maintenance } from './ops/maintenance.js';
import { Metrics } from './ops/metrics.js';
import { createDetails } from './ops/node-details.js';
import { OpsRoutes } from './ops/routes.js';
import { NodePool } from './pool/node-pool.js';
import type { Node, PoolListener } from './pool/pool.js';
import type { Probe } from './pool/prober.js';
import { ReplicaDrains } from './pool/replica-drains.js';
import { ClientVersions } from './proxy/client-versions.js';
import type { LayerDeps } from './proxy/deps.js';
import { Dispatcher } from './proxy/dispatcher.js';
import { maxScrapers, watchDescriptors } from './server/descriptors.js';
import type { Connections } from './server/handover/departures.js';
import { StateTransfer } from './server/handover/state.js';
import { Leaving } from './server/leave.js';
import { openPorts, urlOf, warnIfOpen, type InheritedPort, type Port } from './server/ports.js';
import { RequestLog } from './server/request-log.js';
import { ProxyServer } from './server/server.js';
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
  /** Replaces the process. */
  readonly restart?: () => Promise<RestartResult>;
  /** Hears of each reload that succeeded, unless it was passed on by another process. */
  readonly onReload?: () => void;
  /** Sees each snapshot and event, after the proxy's own parts. */
  readonly observer?: Pick<PoolListener, 'onSnapshot' | 'onEvent'>;
}

const NO_PROCESS = { outcome: 'refused', message: 'no restart: this is not a daemon' } as const;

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
  readonly maintenance: Maintenance;
  private readonly replicaDrains: ReplicaDrains;
  private readonly versions: ClientVersions;
  readonly server: ProxyServer;
  readonly ports: readonly [Port, ...Port[]];
  /** The part of a restart that needs no socket. */
  readonly transfer: StateTransfer;
  /** The part that does. */
  readonly connections: Connections;
  private readonly leaving: Leaving;
  private readonly metricsServer: Server;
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
    this.versions = new ClientVersions(clock, redact);
    const inFlight = (layer: Layer, node: Node): number =>
      this.layerDeps[layer].dispatcher.inFlightOn(node);
    const versionOf = this.versions.of.bind(this.versions);
    const details = createDetails({ pools, inFlight, versionOf, validators: () => this.cl });
    const metrics = new Metrics({
      details,
      store,
      config,
      redact,
      pools,
      clock,
      version,
      forkWarning,
    });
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
    this.replicaDrains = new ReplicaDrains(store, clock, () => this.maintenance.idleNodes());
    this.maintenance = new Maintenance({
      pools,
      validators: this.cl,
      replicas: this.replicaDrains,
      inFlight,
      clock,
      isStopping: () => this.stopping,
    });
    this.ops = new OpsRoutes({
      details,
      maintenance: this.maintenance,
      store,
      pools,
      metrics,
      config,
      clock,
      version,
      forkWarning,
      reload: () => this.reload(),
      restart: deps.restart ?? (() => Promise.resolve(NO_PROCESS)),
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
    this.metricsServer = createServer((req, res) => {
      // A scraper must not stay with a process that has been replaced.
      if (!this.server.keepsAlive) res.shouldKeepAlive = false;
      ops.serveMetrics(req, res);
    });
    this.metricsServer.maxConnections = maxScrapers(maxFiles);
    const { enabled, listen: address } = config().metrics;
    this.ports = [
      { name: 'clients', address: config().server.listen, server: this.server.http },
      ...(enabled && address
        ? [{ name: 'metrics', address, server: this.metricsServer } as const]
        : []),
    ];
    this.transfer = new StateTransfer(this, clock);
    this.connections = { server: this.server, sessions: el.clients, hub: cl.streams };
    this.leaving = new Leaving({ clock, config, sockets: this.server.sockets, el, cl });
  }

  /** Throws a ListenError. */
  async start(): Promise<void> {
    this.watchProcess();
    await this.openState({ restore: true });
    await this.listen();
    this.startPools();
  }

  /** The first step of every start: it gives the config's warnings, and begins to watch resources. */
  watchProcess(): void {
    const { log, clock = systemClock } = this.deps;
    const { warnings } = this.started;
    for (const warning of warnings) log.warn({}, warning);
    this.descriptorWatch = watchDescriptors(clock, log);
    this.metrics.watchProcess();
  }

  /** Throws a ListenError, and may then be called again. */
  async listen(inherited?: Set<InheritedPort>): Promise<void> {
    const { log, version } = this.deps;
    const { server } = this.started;
    const [clients, metrics] = this.ports;
    await openPorts(this.ports, inherited);
    for (const port of this.ports) {
      port.server.on('error', ({ message }) => log.error({}, `cannot accept: ${message}`));
    }
    const metricsUrl = metrics && `${urlOf(metrics, 'http')}/metrics`;
    if (metricsUrl) log.info({ metrics_url: metricsUrl }, `metrics at ${metricsUrl}`);
    const url = urlOf(clients, server.tlsCert ? 'https' : 'http');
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
  async reload({ isPassedOn = false } = {}): Promise<ReloadResult> {
    const result = await this.applyFile();
    if (!result.ok) this.deps.log.error({}, result.message);
    else this.deps.log[result.needsRestart.length > 0 ? 'warn' : 'info']({}, result.message);
    this.ops.reloaded(result);
    if (result.ok && !isPassedOn) this.deps.onReload?.();
    return result;
  }

  /** From here on `/ready` fails and connections are not kept alive, but all else is served. */
  announceShutdown(): void {
    this.stopping = true;
    this.server.endKeepAlive();
  }

  /** Ends sockets and event streams in order, and resolves when no request is in flight. */
  close(): Promise<void> {
    this.announceShutdown();
    return this.server.close(this.leaving.closeAll());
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
    this.replicaDrains.close();
    this.metricsServer.close().closeAllConnections();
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
    const { ops, leaving } = this;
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
        leaving.onSnapshot(snapshot);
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

  private createProbe(layer: Layer, node: Node): ReturnType<Probe> {
    if (layer === 'el') {
      const el = new ElClient(this.layerDeps.el);
      return this.versions.along(node, elProbe(el, node), (options) => askElVersion(el, options));
    }
    const cl = new ClClient(this.layerDeps.cl);
    return this.versions.along(node, clProbe(cl, node), (options) => askClVersion(cl, options));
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
      probe: (node) => this.createProbe(layer, node),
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
