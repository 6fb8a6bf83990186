import type { NodeConfig } from '../config/config.js';
import type { Upstream } from '../upstream/upstream.js';
import { ProbedNode, type NodeParts } from './probed-node.js';

/** Owns a layer's nodes, from their first connection until their last is released. */
export class Roster {
  private readonly byId = new Map<number, ProbedNode>();
  private readonly closing = new Map<Upstream, Promise<void>>();
  private nextId = 0;

  constructor(private readonly parts: NodeParts) {}

  get nodes(): ReadonlyMap<number, ProbedNode> {
    return this.byId;
  }

  /** A node for each config: the one there is, where it fits. */
  enrol(configs: readonly NodeConfig[]): ProbedNode[] {
    const known = [...this.byId.values()];
    return configs.map((config) => {
      const node =
        known.find((candidate) => candidate.fits(config)) ??
        new ProbedNode(this.nextId++, config, this.parts);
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
