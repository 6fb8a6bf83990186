// Serves the operator's routes: health, readiness, status, the status page, metrics and admin. The
// pools' snapshots and events arrive here, and are passed on to the metrics, the history and the
// event log.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Config, Layer } from '../config/config.js';
import type { ReloadResult } from '../config/reload.js';
import type { LayerEvent, Snapshot } from '../health/snapshot.js';
import type { Clock } from '../lib/clock.js';
import type { Controls, Pool } from '../pool/pool.js';
import type { Store } from '../state/store.js';
import { admin, type RestartResult } from './admin.js';
import { LayerHistory } from './history.js';
import { KeptHistory } from './kept-history.js';
import type { Maintenance } from './maintenance.js';
import type { Metrics } from './metrics.js';
import type { Details } from './node-details.js';
import { pageReply } from './page.js';
import { jsonReply, sendReply, textReply, type Reply } from './reply.js';
import { describeStatus, EventLog, type StatusDocument } from './status.js';

interface OpsDeps {
  readonly pools: Record<Layer, Pool & Controls>;
  /** The upcoming fork that a beacon node lacks, in words. */
  readonly forkWarning: (node: string) => string | null;
  readonly metrics: Metrics;
  readonly details: Details;
  readonly maintenance: Maintenance;
  readonly store: Store;
  readonly config: () => Config;
  readonly clock: Clock;
  readonly version: string;
  readonly reload: () => Promise<ReloadResult>;
  readonly restart: () => Promise<RestartResult>;
  readonly isStopping: () => boolean;
}

type Handler = () => Reply | Promise<Reply>;

/** Every route that is for the operator rather than for a client. */
export class OpsRoutes {
  private readonly log = new EventLog();
  private readonly history: Record<Layer, LayerHistory>;
  private readonly kept: KeptHistory;
  private readonly startedAt: number;
  private readonly reads: ReadonlyMap<string, Handler>;
  private page: Reply | undefined;

  constructor(private readonly deps: OpsDeps) {
    const { pools, store, metrics, clock, config, isStopping } = deps;
    this.startedAt = clock.wall();
    this.history = { el: new LayerHistory(clock), cl: new LayerHistory(clock) };
    const { history, log } = this;
    this.kept = new KeptHistory({ store, clock, history, log, traffic: metrics.traffic });

    const configured = (): Pool[] =>
      [pools.el, pools.cl].filter((pool) => pool.snapshot.nodes.length > 0);
    // Read once: a reload cannot open or close the metrics port.
    const hasMetricsPort = config().metrics.enabled && config().metrics.listen !== null;
    const elsewhere = textReply(404, 'the metrics have a port of their own: see [metrics]');
    this.reads = new Map<string, Handler>([
      ['/', () => (this.page ??= pageReply())],
      ['/health', () => textReply(200, 'OK')],
      ['/ready', () => readiness(configured(), isStopping())],
      // A balancer that takes a replica out for one layer's outage takes the other layer with it.
      ['/ready/proxy', () => readiness([], isStopping())],
      ['/ready/el', () => readiness([pools.el], isStopping())],
      ['/ready/cl', () => readiness([pools.cl], isStopping())],
      ['/status', () => jsonReply(200, this.status())],
      ['/status/page', () => this.pageData()],
      ['/metrics', () => (hasMetricsPort ? elsewhere : this.scrape())],
    ]);
  }

  /** Returns false, and leaves the response alone, when this is not an ops route. */
  serve(request: IncomingMessage, response: ServerResponse, path: string): boolean {
    if (path === '/admin' || path.startsWith('/admin/')) {
      const { pools, maintenance, reload, restart, config, isStopping } = this.deps;
      const { token } = config().admin;
      void respond(response, () =>
        admin(request, path, {
          token,
          pools,
          maintenance,
          reload,
          restart,
          isStopping: isStopping(),
        }),
      );
      return true;
    }
    const read = this.reads.get(path);
    // POST / is JSON-RPC.
    if (read === undefined || (path === '/' && !isRead(request))) return false;
    void respond(response, isRead(request) ? read : wrongMethod);
    return true;
  }

  /** Serves the whole metrics port. */
  serveMetrics(request: IncomingMessage, response: ServerResponse): void {
    void respond(response, () => {
      const path = request.url?.split('?')[0];
      if (path !== '/metrics') return textReply(404, 'this port serves only /metrics');
      return isRead(request) ? this.scrape() : wrongMethod();
    });
  }

  reloaded(result: ReloadResult): void {
    this.log.addReload(result, this.deps.clock.wall());
    this.deps.metrics.onReload(result);
  }

  onSnapshot(snapshot: Snapshot): void {
    this.deps.metrics.onSnapshot(snapshot);
    this.history[snapshot.layer].record(snapshot);
    this.kept.saveIfDue();
  }

  onEvent(event: LayerEvent): void {
    this.deps.metrics.onEvent(event);
    this.log.add(event);
    this.history[event.layer].add(event);
  }

  status(): StatusDocument {
    const { metrics, pools, version, clock, isStopping, forkWarning } = this.deps;
    const { log, kept, startedAt } = this;
    const wall = clock.wall();
    return describeStatus({
      pools,
      store: this.deps.store,
      traffic: metrics.traffic,
      details: this.deps.details,
      trafficOf: (layer, node) => metrics.trafficOf(layer, node),
      log: { events: kept.events, lastReload: log.lastReload },
      version,
      startedAt,
      wall,
      forkWarning,
      isStopping: isStopping(),
    });
  }

  private pageData(): Reply {
    const { maxElLagBlocks, maxClLagSlots, failback } = this.deps.config().global;
    const { traffic } = this.deps.metrics;
    return jsonReply(200, {
      ...this.status(),
      history: { el: this.history.el.describe(), cl: this.history.cl.describe() },
      request_history: { el: traffic.el.history(), cl: traffic.cl.history() },
      max_lag: { el: maxElLagBlocks, cl: maxClLagSlots },
      failback,
    });
  }

  private async scrape(): Promise<Reply> {
    const { metrics, config } = this.deps;
    if (!config().metrics.enabled) return textReply(404, 'the metrics are off: see [metrics]');
    return { status: 200, type: metrics.contentType, body: await metrics.render() };
  }
}

function isRead({ method }: IncomingMessage): boolean {
  return method === 'GET' || method === 'HEAD';
}

function wrongMethod(): Reply {
  return { ...textReply(405, 'use GET'), headers: { allow: 'GET, HEAD' } };
}

/** A fault in an ops route must not take the proxy down with it. */
async function respond(response: ServerResponse, handler: Handler): Promise<void> {
  let reply: Reply;
  try {
    reply = await handler();
  } catch (error) {
    // The error's own text has not been through redaction; its code or class holds no secret.
    const cause =
      error instanceof Error ? ((error as NodeJS.ErrnoException).code ?? error.name) : '';
    reply = jsonReply(500, { message: `internal error ${cause}` });
  }
  if (!response.headersSent) sendReply(response, reply);
}

/** 200 when each of these layers has an active node; otherwise 503, with a line for each reason. */
export function readiness(pools: readonly Pool[], isStopping: boolean): Reply {
  if (isStopping) return textReply(503, 'shutting down');
  const problems = pools.flatMap((pool) => {
    const problem = whyNotReady(pool);
    return problem === null ? [] : [`${pool.layer}: ${problem}`];
  });
  return problems.length === 0 ? textReply(200, 'OK') : textReply(503, problems.join('\n'));
}

function whyNotReady({ snapshot, route }: Pool): string | null {
  if (snapshot.nodes.length === 0) return 'no node is configured';
  if (route.state === 'down') return route.reason;
  // Requests wait out a switch and then succeed. Replicas switch at the same moment, so turning
  // unready for it would take them all out of a load balancer together.
  return snapshot.active === null ? snapshot.reason : null;
}
