import type { Config } from '../../src/config/config.js';
import type { LayerEvent, Snapshot } from '../../src/health/snapshot.js';
import type { Clock } from '../../src/lib/clock.js';
import type { Pool } from '../../src/pool/pool.js';
import type { SimulatedNode } from './node.js';
import type { Witness } from './witness.js';

type Switch = Extract<LayerEvent, { kind: 'switch' }>;

/** At most one active node, and a healthy one; no switch and no bad verdict without a cause. */
export class PoolCheck {
  private active: string | null = null;
  private pinned: string | null = null;
  private readonly drained = new Set<string>();
  private readonly healthySince = new Map<string, number>();

  constructor(
    private readonly pool: Pool,
    private readonly nodes: readonly SimulatedNode[],
    private readonly config: () => Config,
    private readonly clock: Clock,
    private readonly witness: Witness,
  ) {}

  /** Traffic goes where the events have said. */
  checkRoute(): void {
    const { route } = this.pool;
    if (route.state === 'waiting') return;
    const serving = route.state === 'serving' ? route.active.name : null;
    this.witness.require(serving === this.active, () => `${serving} serves without a switch`);
  }

  onSnapshot({ active, nodes }: Snapshot): void {
    const { witness } = this;
    const { healthCheckMaxFailures: failures, healthCheckTimeoutMs: timeout } =
      this.config().global;
    const actives = nodes.filter((view) => view.active);
    witness.require(actives.length <= 1, () => 'several nodes are active');
    const isOneFit = nodes.some((view) => view.healthy && !view.drained);
    const mayBeLastResort = this.pool.layer === 'cl' && !isOneFit;
    witness.require(
      (actives[0]?.healthy ?? true) || mayBeLastResort,
      () => `${active} is active and unhealthy`,
    );
    witness.require(active !== null || !isOneFit, () => 'a node is healthy, and none is active');

    for (const { name, state, downSince, setup } of this.nodes) {
      const limit = (failures + 1) * Math.max(setup.intervalMs, timeout) + 2 * timeout;
      if (state === 'up' || this.clock.now() - downSince <= limit) continue;
      const isHealthy = nodes.some((view) => view.name === name && view.healthy);
      witness.require(!isHealthy, () => `${name} is healthy, and long ${state}`);
    }
  }

  onEvent(event: LayerEvent): void {
    const { witness } = this;
    if (event.kind === 'switch') {
      witness.count(`switches: ${event.cause}`);
      witness.require(event.from === this.active, () => `${event.from} was not active`);
      witness.require(this.hasCause(event), () => `a switch without its cause: ${event.message}`);
      this.active = event.to;
    } else if (event.kind === 'operator') {
      if (event.cause === 'drain') this.drained.add(event.node ?? '');
      else if (event.cause !== 'unpin') this.drained.delete(event.node ?? '');
      if (event.cause === 'pin') this.pinned = event.node;
      else if (event.cause === 'unpin') this.pinned = null;
    } else if (event.kind === 'chain') {
      witness.count(`chain events: ${event.cause}`);
    } else if (event.healthy) {
      if (!this.healthySince.has(event.node)) this.healthySince.set(event.node, event.at);
    } else {
      witness.count(`unhealthy: ${event.cause}`);
      this.healthySince.delete(event.node);
    }
  }

  private hasCause({ cause, from, to, at }: Switch): boolean {
    const { global, [this.pool.layer]: layer } = this.config();
    const tierOf = (name: string | null) => layer.nodes.find((node) => node.name === name)?.tier;
    if (from === null) return cause === 'startup' || cause === 'recovered' || cause === 'reload';
    switch (cause) {
      case 'unhealthy':
        return !this.healthySince.has(from);
      case 'drain':
        return this.drained.has(from);
      case 'pin':
        return to === this.pinned;
      case 'reload':
        return tierOf(from) === undefined;
      case 'failback': {
        const healthyMs = at - (this.healthySince.get(to ?? '') ?? Infinity);
        const isDue = global.failback === 'auto' && healthyMs >= global.failbackDelayMs;
        return isDue && tierOf(from) === 'backup' && tierOf(to) === 'primary';
      }
      default:
        // The node is healthy and has a fault, which `ServiceCheck` knows.
        return cause !== 'startup' && cause !== 'recovered';
    }
  }
}
