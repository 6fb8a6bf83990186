// Serves `/metrics`. The counters that the rest of the proxy calls are declared in
// `lib/counters.ts`. The metrics defined here describe nodes and layers, and are read from the
// pools' snapshots at each scrape, so a node's series go away when a reload removes the node.
import { collectDefaultMetrics, Registry } from 'prom-client';
import { layers, type Config, type Layer } from '../config/config.js';
import type { ReloadResult } from '../config/reload.js';
import type { LayerEvent, NodeView, Snapshot, SwitchCause } from '../health/snapshot.js';
import type { Clock } from '../lib/clock.js';
import {
  ATTEMPT_OUTCOMES,
  COUNTERS,
  DUTIES,
  DUTY_STEPS,
  LAYER,
  ORIGINS,
  type CountedAttempt,
  type Counters,
  type Declaration,
  type DeclaredCounters,
} from '../lib/counters.js';
import type { FinishedRequest } from '../lib/requests.js';
import type { Pool } from '../pool/pool.js';
import { methodLabel } from './methods.js';
import type { Details } from './node-details.js';
import { RequestMetrics } from './request-metrics.js';
import {
  CountedHistogram,
  Counts,
  Durations,
  register,
  type Labels,
  type Sample,
  type Series,
} from './series.js';
import { stateMetrics, type StoreView } from './state.js';
import { headAge, isFailoverActive, layerStatus } from './status.js';
import { LayerTraffic, NodeTraffic, type NodeTrafficStatus } from './traffic.js';

interface MetricsDeps {
  /** Not read by the constructor, so the pools may be made later and be given the counters. */
  readonly pools: Record<Layer, Pool>;
  readonly store: StoreView;
  readonly details: Details;
  readonly clock: Clock;
  readonly config: () => Config;
  readonly redact: (text: string) => string;
  readonly version: string;
  /** The upcoming fork that a beacon node lacks, in words. */
  readonly forkWarning: (node: string) => string | null;
}

/** Null leaves the series out. */
type Reading = number | boolean | null | readonly Sample[];

const SWITCH_CAUSES = Object.keys({
  startup: 0,
  unhealthy: 0,
  recovered: 0,
  failback: 0,
  drain: 0,
  pin: 0,
  reload: 0,
  late: 0,
  no_peers: 0,
  agreement: 0,
} satisfies Record<SwitchCause, 0>);

/** The values of the label `problem`, each with the tags of the reasons that it stands for. */
const NODE_PROBLEMS: Record<string, readonly NodeView['cause'][]> = {
  ejected: ['passed_over'],
  late: ['late'],
  no_peers: ['no_peers'],
  forked: ['forked'],
  false_height: ['false_height', 'implausible'],
  syncing: ['syncing', 'syncing_old'],
  optimistic: ['optimistic'],
};

const DROPPED_PROCESS_METRICS = [
  // Gauges named like counters, which `promtool check metrics` rejects.
  'nodejs_active_handles_total',
  'nodejs_active_requests_total',
  'nodejs_active_resources_total',
  // These include the sampling period, so an idle daemon would seem to lag by that much.
  ...['min', 'max', 'mean', 'stddev', 'p50', 'p90', 'p99'].map(
    (statistic) => `nodejs_eventloop_lag_${statistic}_seconds`,
  ),
];

/** The deadlines of a 12 s slot are among them, before and after the Gloas fork. */
const SLOT_BOUNDS_MS = [250, 500, 1000, 2000, 2500, 3000, 3500, 4000, 4500, 6000, 7000, 8500, 9000];

const DUTY_LABELS = [
  ['duty', DUTIES],
  ['step', DUTY_STEPS],
] as const;

class NodeCounts {
  readonly failedDuties = new Counts(DUTY_LABELS);
  readonly duties = new Counts([
    ['duty', [...DUTIES, 'head']],
    ['step', DUTY_STEPS],
  ]);
  readonly attempts = new Counts([
    ['origin', ORIGINS],
    ['outcome', ATTEMPT_OUTCOMES],
  ]);
  readonly clientDurations = new Durations();
  readonly traffic = new NodeTraffic();
  healthChanges = 0;
}

export class Metrics {
  readonly counters: Counters;
  readonly traffic: Record<Layer, LayerTraffic>;
  private readonly registry = new Registry();
  private readonly requests: RequestMetrics;
  private readonly nodes = { el: new Map<string, NodeCounts>(), cl: new Map<string, NodeCounts>() };
  private readonly switches = new Counts([LAYER, ['cause', SWITCH_CAUSES]]);
  private readonly reloads = new Counts([['status', ['success', 'failed']]]);
  private readonly dutyTimes = DUTIES.flatMap((duty) =>
    DUTY_STEPS.map((step) => ({ duty, step, times: new Durations(SLOT_BOUNDS_MS) })),
  );
  private readonly failedWithoutNode = new Counts(DUTY_LABELS);
  private reconnections = 0;
  private failovers = 0;
  private wasFailoverActive = false;
  private socketNode: string | null = null;
  private lastReloadOk = true;
  private restartKeys = 0;

  constructor(private readonly deps: MetricsDeps) {
    const { clock, config, redact } = deps;
    this.traffic = { el: new LayerTraffic(clock, redact), cl: new LayerTraffic(clock, redact) };
    this.requests = new RequestMetrics(this.registry, config);
    const declared = Object.fromEntries(
      Object.entries(COUNTERS).map(([key, declaration]) => [key, this.declare(declaration)]),
    ) as Record<keyof DeclaredCounters, (...args: unknown[]) => void>;
    this.counters = {
      ...declared,
      attempt: (layer, attempt) => this.countAttempt(layer, attempt),
      nodeSocket: (name) => void (this.socketNode = name),
      dutyTime: (duty, step, ms) =>
        this.dutyTimes.find((one) => one.duty === duty && one.step === step)?.times.observe(ms),
      dutyFirst: (node, duty, step) => this.countsOf('cl', node).duties.add([duty, step]),
      dutyFailed: (node, duty, step) => {
        const counts = this.nodes.cl.get(node)?.failedDuties ?? this.failedWithoutNode;
        counts.add([duty, step]);
      },
      reconnection: (status) => {
        declared.reconnection(status);
        if (status === 'success') this.reconnections++;
      },
    };
    this.defineVixyMetrics();
    this.defineLayerMetrics();
    this.defineDutyMetrics();
    this.defineDetailMetrics();
    this.defineDaemonMetrics();
    for (const metric of stateMetrics(deps.store)) this.define(...metric);
  }

  /** Adds Node's own metrics. Their observers last as long as the process does. */
  watchProcess(): void {
    // The default of 10 ms wakes an idle daemon a hundred times a second.
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 60_000 });
    for (const name of DROPPED_PROCESS_METRICS) this.registry.removeSingleMetric(name);
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  /** The body of `/metrics`. */
  render(): Promise<string> {
    return this.registry.metrics();
  }

  onRequest(request: FinishedRequest): void {
    const method = methodLabel(request.layer, request.method);
    this.requests.add(request, method);
    this.traffic[request.layer].add(request, method);
  }

  trafficOf(layer: Layer, node: string): NodeTrafficStatus {
    return this.countsOf(layer, node).traffic.describe(this.deps.clock.now());
  }

  onSnapshot({ layer, nodes }: Snapshot): void {
    for (const name of this.nodes[layer].keys()) {
      if (!nodes.some((node) => node.name === name)) this.nodes[layer].delete(name);
    }
    if (layer !== 'el') return;
    const isActive = isFailoverActive(this.deps.pools.el);
    if (isActive && !this.wasFailoverActive) this.failovers++;
    this.wasFailoverActive = isActive;
  }

  onEvent(event: LayerEvent): void {
    if (event.kind === 'switch') this.switches.add([event.layer, event.cause]);
    if (event.kind === 'health') this.countsOf(event.layer, event.node).healthChanges++;
  }

  onReload(result: ReloadResult): void {
    this.reloads.add([result.ok ? 'success' : 'failed']);
    this.lastReloadOk = result.ok;
    if (result.ok) this.restartKeys = result.needsRestart.length;
  }

  private countAttempt(layer: Layer, attempt: CountedAttempt): void {
    const { node, origin, outcome, ms } = attempt;
    const counts = this.countsOf(layer, node.name);
    counts.attempts.add([origin, outcome]);
    // A node that is behind never got the request.
    if (origin === 'client' && outcome !== 'node_behind') counts.clientDurations.observe(ms);
    if (origin === 'client') counts.traffic.add(attempt, this.deps.clock.now());
  }

  /** An attempt may end after a reload has removed its node. Its count is then not kept. */
  private countsOf(layer: Layer, name: string): NodeCounts {
    const known = this.nodes[layer].get(name);
    if (known !== undefined) return known;
    const counts = new NodeCounts();
    const isConfigured = this.snapshot(layer).nodes.some((node) => node.name === name);
    if (isConfigured) this.nodes[layer].set(name, counts);
    return counts;
  }

  private snapshot(layer: Layer): Snapshot {
    return this.deps.pools[layer].snapshot;
  }

  /** Defines a declaration's metric, and returns the function that counts it. */
  private declare({ name, help, labels, total }: Declaration): (...args: unknown[]) => void {
    const counts = new Counts(labels);
    const increases = new Counts(labels);
    this.define(name, help, counts);
    if (total) this.define(total.name, total.help, increases);
    return (...args) => {
      const given = args[labels.length];
      const amount = typeof given === 'number' ? given : 1;
      counts.add(args, amount);
      if (total && amount > 0) increases.add(args, amount);
    };
  }

  private define(name: string, help: string, series: Series | (() => number | boolean)): void {
    const whole =
      typeof series === 'function'
        ? { labelNames: [], samples: () => samplesOf({}, series()) }
        : series;
    register(this.registry, `vixy_${name}`, help, whole);
  }

  /** A series for each configured node of these layers, with these of its labels. */
  private perNode(
    ofLayers: readonly Layer[],
    names: readonly ('layer' | 'node' | 'tier')[],
    read: (node: NodeView, counts: NodeCounts, layer: Layer) => Reading,
    furtherNames: readonly string[] = [],
  ): Series {
    const samplesOfNode = (layer: Layer, node: NodeView): Sample[] => {
      const values = { layer, node: node.name, tier: node.tier };
      const labels = Object.fromEntries(names.map((name) => [name, values[name]]));
      return samplesOf(labels, read(node, this.countsOf(layer, node.name), layer));
    };
    return {
      labelNames: [...names, ...furtherNames],
      samples: () =>
        ofLayers.flatMap((layer) =>
          this.snapshot(layer).nodes.flatMap((node) => samplesOfNode(layer, node)),
        ),
    };
  }

  /** A layer that the config leaves out has no series, so that no alert fires for it. */
  private perLayer(read: (snapshot: Snapshot) => Reading, furtherNames: string[] = []): Series {
    return {
      labelNames: ['layer', ...furtherNames],
      samples: () =>
        layers
          .map((layer) => this.snapshot(layer))
          .filter(({ nodes }) => nodes.length > 0)
          .flatMap((snapshot) => samplesOf({ layer: snapshot.layer }, read(snapshot))),
    };
  }

  /** These have the names and labels of Chainbound's Vixy, which puts the layer in the name. */
  private defineVixyMetrics(): void {
    for (const layer of layers) {
      const [head, unit] = layer === 'el' ? ['block_number', 'blocks'] : ['slot', 'slots'];
      const perNode = (read: (node: NodeView, counts: NodeCounts) => Reading): Series =>
        this.perNode([layer], layer === 'el' ? ['node', 'tier'] : ['node'], read);
      const requests = perNode((_, counts) => counts.clientDurations.count);
      this.define(
        `${layer}_requests_total`,
        "Attempts of clients' requests on the node.",
        requests,
      );
      const durations = perNode((_, counts) => counts.clientDurations.samples());
      const histogram = `vixy_${layer}_request_duration_seconds`;
      this.registry.registerMetric(
        new CountedHistogram(histogram, 'How long those attempts took.', durations),
      );
      const heads = perNode((node) => node.head?.number ?? 0);
      this.define(
        `${layer}_node_${head}`,
        "The node's latest head; 0 if it never answered.",
        heads,
      );
      const lags = perNode((node) => node.lag);
      this.define(`${layer}_node_lag_${unit}`, 'How far the node is behind the chain head.', lags);
      const healthy = perNode((node) => node.healthy);
      this.define(`${layer}_node_healthy`, '1 while the node is healthy.', healthy);
      this.define(
        `${layer}_chain_head`,
        'The highest head of any node.',
        () => this.snapshot(layer).chainHead,
      );
      this.define(
        `${layer}_healthy_nodes`,
        'Healthy nodes, drained ones included.',
        () => this.snapshot(layer).nodes.filter((node) => node.healthy).length,
      );
    }
    this.define('el_failover_active', '1 while a backup serves or no primary is healthy.', () =>
      isFailoverActive(this.deps.pools.el),
    );
    this.define('el_failovers_total', 'Times that the primaries were left.', () => this.failovers);
    this.define(
      'ws_upstream_node',
      "1 for the node whose WebSocket carries the proxy's subscriptions.",
      this.perNode(['el'], ['node'], (node) => node.name === this.socketNode),
    );
    this.define(
      'ws_reconnections_total',
      'Times that the WebSocket to a node was replaced.',
      () => this.reconnections,
    );
  }

  private defineLayerMetrics(): void {
    const { clock } = this.deps;
    const perNode = (
      name: string,
      help: string,
      read: (node: NodeView, counts: NodeCounts) => Reading,
    ): void => this.define(name, help, this.perNode(layers, ['layer', 'node', 'tier'], read));

    this.define(
      'layer_status',
      "1 for the layer's present status.",
      this.perLayer(
        (snapshot) =>
          ['ok', 'degraded', 'down'].flatMap((status) =>
            samplesOf({ status }, status === layerStatus(snapshot, this.traffic).status),
          ),
        ['status'],
      ),
    );
    this.define(
      'standby_nodes',
      'Healthy nodes that are neither active nor drained.',
      this.perLayer(
        ({ nodes }) => nodes.filter((n) => n.healthy && !n.active && !n.drained).length,
      ),
    );
    this.define(
      'head_age_seconds',
      "Age of the active node's head.",
      this.perLayer(({ nodes }) => {
        const active = nodes.find((node) => node.active);
        return active ? headAge(active, clock.wall()) : null;
      }),
    );
    this.define('switches_total', 'Changes of the active node.', this.switches);
    this.define(
      'attempts_total',
      'Requests tried on the node, by who wanted them and how they ended.',
      this.perNode(layers, ['layer', 'node'], (_, { attempts }) => attempts.samples(), [
        'origin',
        'outcome',
      ]),
    );
    this.define(
      'ws_upstream_broken',
      "1 while the node's ws_url is known not to work.",
      this.perNode(['el'], ['node'], (node) => node.socketProblem !== null),
    );
    perNode('node_active', '1 for the node that serves.', (node) => node.active);
    perNode('node_healthy', '1 while the node is healthy.', (node) => node.healthy);
    perNode('node_drained', '1 while the node is drained.', (node) => node.drained);
    perNode('node_pinned', '1 while the node is pinned.', (node) => node.pinned);
    this.define(
      'chain_split',
      '1 while the nodes are split evenly between two chains.',
      this.perLayer(({ isSplit }) => isSplit),
    );
    this.define(
      'chain_disagreement',
      '1 while nodes are on different networks, and the config does not say which is right.',
      this.perLayer(({ hasDisagreement }) => hasDisagreement),
    );
    this.define(
      'replica_diverged',
      '1 while this replica serves from another node than the one that the replicas agreed on.',
      this.perLayer(({ hasDiverged }) => hasDiverged),
    );
    this.define(
      'node_problem',
      '1 while the node has this problem.',
      this.perNode(
        layers,
        ['layer', 'node'],
        (node) =>
          Object.entries(NODE_PROBLEMS).flatMap(([problem, causes]) =>
            samplesOf({ problem }, causes.includes(node.cause)),
          ),
        ['problem'],
      ),
    );
    perNode('node_peers', 'Peers that the node reports.', (node) => node.peers);
    perNode('node_head_age_seconds', "Age of the node's latest head.", (node) =>
      headAge(node, clock.wall()),
    );
    perNode('node_probe_duration_seconds', "How long the node's last probe took.", ({ probeMs }) =>
      probeMs === null ? null : probeMs / 1000,
    );
    perNode(
      'node_health_changes_total',
      'Health events of the node.',
      (_, counts) => counts.healthChanges,
    );
  }

  private defineDutyMetrics(): void {
    const samples = (): Sample[] =>
      this.dutyTimes.flatMap(({ duty, step, times }) => samplesOf({ duty, step }, times.samples()));
    this.registry.registerMetric(
      new CountedHistogram(
        'vixy_duty_slot_seconds',
        "How far into the slot a validator's duty was served or published.",
        { labelNames: ['duty', 'step'], samples },
      ),
    );
    this.define(
      'duty_first_total',
      'Times that validators got the answer of this node, or first heard of a head from it.',
      this.perNode(['cl'], ['node'], (_, { duties }) => duties.samples(), ['duty', 'step']),
    );
    const failures = this.perNode(['cl'], ['node'], (_, counts) => counts.failedDuties.samples());
    this.define('duty_failures_total', "Steps of validators' duties that failed.", {
      labelNames: ['node', 'duty', 'step'],
      samples: () => [
        ...failures.samples(),
        ...samplesOf({ node: '' }, this.failedWithoutNode.samples()),
      ],
    });
    this.define(
      'cl_node_lacks_fork',
      '1 while the node lacks an upcoming fork that another node has.',
      this.perNode(['cl'], ['node'], ({ name }) => this.deps.forkWarning(name) !== null),
    );
  }

  private defineDetailMetrics(): void {
    const { details } = this.deps;
    const info = ({ name }: NodeView, _: NodeCounts, layer: Layer): Reading => {
      const { client, client_version: version } = details.ofNode(layer, name);
      return client === null ? null : samplesOf({ client, version: version ?? '' }, 1);
    };
    this.define(
      'node_info',
      'Always 1, once the node has said which client it is.',
      this.perNode(layers, ['layer', 'node'], info, ['client', 'version']),
    );
    this.define('cl_validators', 'Validators whose fee recipient the proxy holds.', () =>
      details.validators(),
    );
    this.define(
      'cl_node_prepared',
      '1 while the node has accepted every fee recipient.',
      this.perNode(['cl'], ['node'], ({ name }) => details.ofBeaconNode(name).is_prepared),
    );
    this.define(
      'cl_node_prepared_validators',
      'Validators whose fee recipient the node has accepted.',
      this.perNode(['cl'], ['node'], ({ name }) => details.ofBeaconNode(name).prepared_validators),
    );
  }

  private defineDaemonMetrics(): void {
    this.define('config_reloads_total', 'Reloads of the config.', this.reloads);
    this.define(
      'config_last_reload_successful',
      '0 if the last reload failed.',
      () => this.lastReloadOk,
    );
    this.define(
      'config_keys_needing_restart',
      'Changed keys that take effect only after a restart.',
      () => this.restartKeys,
    );
    this.define(
      'event_loop_busy_seconds_total',
      'Time that the event loop was not idle.',
      () => performance.eventLoopUtilization().active / 1000,
    );
    this.define('build_info', 'Always 1.', {
      labelNames: ['version', 'nodejs'],
      samples: () => samplesOf({ version: this.deps.version, nodejs: process.version }, 1),
    });
  }
}

function samplesOf(labels: Labels, reading: Reading): Sample[] {
  if (reading === null) return [];
  if (typeof reading !== 'object') return [{ labels, value: Number(reading) }];
  return reading.map((sample) => ({ ...sample, labels: { ...labels, ...sample.labels } }));
}
