import type { Registry } from 'prom-client';
import { layers, type Layer } from '../config/config.js';
import type { ReloadResult } from '../config/reload.js';
import type { LayerEvent, Snapshot } from '../health/snapshot.js';
import type { Clock } from '../lib/clock.js';
import type {
  BreakCause,
  CountedAttempt,
  Counters,
  ErrorKind,
  RefusalReason,
} from '../lib/counters.js';
import type { Pool } from '../pool/pool.js';
import { createRegistry } from './create-registry.js';
import { family } from './family.js';
import { layerFamilies } from './layer-families.js';
import { isFailoverActive } from './status.js';
import { NodeTally, Tally } from './tally.js';
import { trafficFamilies } from './traffic-families.js';

interface Parts {
  readonly pools: Record<Layer, Pool>;
  readonly clock: Clock;
  readonly version: string;
}

/** Counts in plain numbers, and leaves all other work to the scrape. */
export class Metrics implements Counters {
  private readonly tally = new Tally();
  private readonly registry: Registry;
  private readonly unwatch: (() => void)[];
  private wasFailoverActive = false;

  constructor({ pools, clock, version }: Parts) {
    this.registry = createRegistry([
      ...layerFamilies(pools, this.tally, clock),
      ...trafficFamilies(this.tally),
      family(
        'event_loop_busy_seconds_total',
        'Time that the event loop was not idle.',
        () => performance.eventLoopUtilization().active / 1000,
      ),
      family('build_info', 'Always 1.', () => [
        { labels: { version, nodejs: process.version }, value: 1 },
      ]),
    ]);
    this.unwatch = layers.map((layer) => {
      this.followNodes(pools[layer].snapshot);
      return pools[layer].watch({
        onSnapshot: (snapshot) => {
          this.followNodes(snapshot);
          if (layer === 'el') this.countFailover(pools.el);
        },
        onEvent: (event) => this.countEvent(event),
      });
    });
  }

  get contentType(): string {
    return this.registry.contentType;
  }

  /** The body of `/metrics`. */
  render(): Promise<string> {
    return this.registry.metrics();
  }

  attempt(layer: Layer, { node, origin, outcome, ms }: CountedAttempt): void {
    if (origin !== 'client' || outcome === 'node_behind') return;
    // An attempt may end after a reload has removed its node.
    this.tally.layers[layer].nodes.get(node.name)?.durations.observe(ms);
  }

  error(layer: Layer, kind: ErrorKind): void {
    this.tally.layers[layer].errors[kind]++;
  }

  refused(why: RefusalReason): void {
    this.tally.refused[why]++;
  }

  retry(layer: Layer): void {
    this.tally.layers[layer].retries++;
  }

  rescue(layer: Layer): void {
    this.tally.layers[layer].rescues++;
  }

  backfilled(layer: Layer, blocks: number): void {
    this.tally.layers[layer].backfilled += blocks;
  }

  brokenStream(layer: Layer, cause: BreakCause): void {
    this.tally.layers[layer].brokenStreams[cause]++;
  }

  slowClient(layer: Layer): void {
    this.tally.layers[layer].slowClients++;
  }

  clientSocket(change: 1 | -1): void {
    this.tally.sockets.active += change;
    if (change === 1) this.tally.sockets.total++;
  }

  subscription(change: 1 | -1): void {
    this.tally.subscriptions.active += change;
    if (change === 1) this.tally.subscriptions.total++;
  }

  filter(change: 1 | -1): void {
    this.tally.filters += change;
  }

  eventStream(change: 1 | -1): void {
    this.tally.eventStreams += change;
  }

  socketMessage(direction: 'upstream' | 'downstream'): void {
    this.tally.messages[direction]++;
  }

  reconnection(status: 'success' | 'failed'): void {
    this.tally.reconnections[status]++;
  }

  nodeSocket(name: string | null): void {
    this.tally.socketNode = name;
  }

  reloaded(result: ReloadResult): void {
    this.tally.reloads[result.ok ? 'success' : 'failed']++;
    this.tally.lastReloadOk = result.ok;
    if (result.ok) this.tally.restartKeys = result.needsRestart.length;
  }

  close(): void {
    for (const unwatch of this.unwatch) unwatch();
  }

  private followNodes({ layer, nodes }: Snapshot): void {
    const tallies = this.tally.layers[layer].nodes;
    for (const { name } of nodes) if (!tallies.has(name)) tallies.set(name, new NodeTally());
    if (tallies.size === nodes.length) return;
    for (const name of tallies.keys()) {
      if (!nodes.some((node) => node.name === name)) tallies.delete(name);
    }
  }

  private countFailover(pool: Pool): void {
    const isActive = isFailoverActive(pool);
    if (isActive && !this.wasFailoverActive) this.tally.failovers++;
    this.wasFailoverActive = isActive;
  }

  private countEvent(event: LayerEvent): void {
    const layer = this.tally.layers[event.layer];
    if (event.kind === 'switch') layer.switches[event.cause]++;
    const node = event.kind === 'health' ? layer.nodes.get(event.node) : undefined;
    if (node) node.healthChanges++;
  }
}
