import { isDeepStrictEqual } from 'node:util';
import type { NodeConfig } from '../config/config.js';
import type { Observation } from '../health/state.js';
import type { Clock } from '../lib/clock.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Node } from './pool.js';
import { Prober, type Probe } from './prober.js';
import { ServiceStats } from './stats.js';

/** A head that falls this far between two probes is a restart that no probe saw. */
const RESTART_FALL = 64;

export interface NodeDeps {
  readonly clock: Clock;
  readonly connect: (config: NodeConfig) => Upstream;
  readonly probe: Probe;
  readonly intervalMs: (node: ProbedNode) => number;
  /** A probe is due. Never rejects. */
  readonly onDue: (node: ProbedNode) => Promise<void>;
}

/** A node with its connections, its schedule and what its probes remember. */
export class ProbedNode implements Node {
  readonly name: string;
  readonly upstream: Upstream;
  readonly prober: Prober;
  readonly stats = new ServiceStats();
  probedAt = -Infinity;
  /** When a request last failed to connect to it. */
  lostAt = -Infinity;
  /** The next probe asks again which chain the node is on. */
  mayHaveChanged = true;
  /** An attempt of the probe under way failed because this process ran out of something. */
  hadLocalError = false;
  private look: ReturnType<Probe> | null = null;
  private readonly stopped = new AbortController();
  private height = 0;

  constructor(
    readonly id: number,
    public config: NodeConfig,
    private readonly deps: NodeDeps,
  ) {
    this.name = config.name;
    this.upstream = deps.connect(config);

    const intervalMs = (): number => deps.intervalMs(this);
    this.prober = new Prober(deps.clock, intervalMs, () => deps.onDue(this));
  }

  /** Whether the connections that this node has are those that `config` asks for. */
  fits({ name, http, ws, maxConnections }: NodeConfig): boolean {
    const own = this.config;
    return (
      name === own.name &&
      maxConnections === own.maxConnections &&
      isDeepStrictEqual([http, ws], [own.http, own.ws])
    );
  }

  /** Null when the probe says nothing about the node: it was stopped, or this process is at fault. */
  async probe(maxLag: number, lookups: readonly number[]): Promise<Observation | null> {
    const { signal } = this.stopped;
    const look = (this.look ??= this.deps.probe(this));
    const refresh = this.mayHaveChanged;
    this.mayHaveChanged = this.hadLocalError = false;
    let observation = await look({ signal, refresh, maxLag, lookups });
    if (!refresh && observation.kind === 'answered') {
      const fell = observation.head.number < this.height - RESTART_FALL;
      if (fell) observation = await look({ signal, refresh: true, maxLag });
    }
    const { hadLocalError } = this;
    if (observation.kind === 'answered') this.height = observation.head.number;
    else if (!hadLocalError) this.stats.clear();
    if (hadLocalError || observation.kind === 'failed') this.mayHaveChanged = true;
    return hadLocalError || signal.aborted ? null : observation;
  }

  stop(): void {
    this.prober.stop();
    this.stopped.abort();
  }
}

/** Owns a layer's nodes, from their first connection until their last is released. */
export class NodeRegistry {
  private readonly byId = new Map<number, ProbedNode>();
  private readonly closing = new Map<Upstream, Promise<void>>();
  private nextId = 0;

  constructor(private readonly deps: NodeDeps) {}

  get nodes(): ReadonlyMap<number, ProbedNode> {
    return this.byId;
  }

  /** A node for each config: the one there is, where it fits. */
  enrol(configs: readonly NodeConfig[]): ProbedNode[] {
    const known = [...this.byId.values()];
    return configs.map((config) => {
      const node =
        known.find((candidate) => candidate.fits(config)) ??
        new ProbedNode(this.nextId++, config, this.deps);
      node.config = config;
      this.byId.set(node.id, node);
      return node;
    });
  }

  probeAll(): void {
    for (const node of this.byId.values()) {
      node.mayHaveChanged = true;
      node.prober.restart();
    }
  }

  /** Lets go of every other node. Its requests in flight finish. */
  retain(kept: readonly { readonly id: number }[]): void {
    for (const [id, node] of this.byId) {
      if (kept.some((entry) => entry.id === id)) continue;
      const { upstream } = node;
      this.byId.delete(id);
      node.stop();
      const forget = (): void => void this.closing.delete(upstream);
      this.closing.set(upstream, upstream.close().then(forget, forget));
    }
  }

  async close(): Promise<void> {
    this.retain([]);
    await Promise.all(this.closing.values());
  }

  async destroy(): Promise<void> {
    this.retain([]);
    await Promise.all([...this.closing.keys()].map((upstream) => upstream.destroy()));
  }
}
