// Keeps an operator's drains and pin in the store, by the node's name, so that they outlast a restart
// and hold at every replica. A node is also drained for as long as the config says so.

import type { Config, Layer, NodeConfig } from '../config/config.js';
import type { Input } from '../health/reducer.js';
import { nodeById, type HealthState } from '../health/state.js';
import type { Store, Table } from '../state/store.js';

const PIN = 'node';

/** A drain or pin that this process was not given itself. */
export interface KeptControl {
  readonly cause: 'drain' | 'undrain' | 'pin' | 'unpin';
  readonly node: string;
  readonly input: Input;
  readonly source: 'stored state' | 'config';
}

export class KeptControls {
  private readonly drains: Table<true>;
  private readonly pins: Table<string>;
  private readonly drainedByConfig = new Set<string>();
  /** Nodes that are out of this file, and whose drain or pin another replica may still need. */
  private readonly removed = new Set<string>();

  /** `onChange` is called when `missingIn` may give something new. */
  constructor(
    private readonly deps: {
      readonly layer: Layer;
      readonly store: Store;
      readonly config: () => Config;
    },
    onChange: () => void,
  ) {
    const { layer, store } = deps;
    this.drains = store.table(`${layer}.drains`, { shared: true });
    this.pins = store.table(`${layer}.pins`, { shared: true });
    this.drains.watch(onChange);
    this.pins.watch(onChange);
  }

  /** Takes one input of an operator's command, before it is applied. */
  keep(state: HealthState, input: Input): void {
    if (input.kind === 'pin') {
      if (input.name === null) this.pins.delete(PIN);
      else this.pins.set(PIN, input.name);
    }
    const node = input.kind === 'drain' && nodeById(state, input.id);
    if (node && input.drained) this.drains.set(node.name, true);
    else if (node) this.drains.delete(node.name);
  }

  /** A reload took this node out of the file. */
  forget(name: string): void {
    this.drainedByConfig.delete(name);
    if (this.drains.get(name) || this.pins.get(PIN) === name) this.removed.add(name);
  }

  /** Ends the drain and pin of each removed node that no other replica has. */
  sweep(isElsewhere: (name: string) => boolean): void {
    for (const name of this.removed) {
      const isBack = this.configOf(name) !== undefined;
      if (!isBack && isElsewhere(name)) continue;
      this.removed.delete(name);
      if (isBack) continue;
      this.drains.delete(name);
      if (this.pins.get(PIN) === name) this.pins.delete(PIN);
    }
  }

  /** Null unless the config drains the node, which no command can undo. */
  whyStaysDrained(name: string): string | null {
    const config = this.configOf(name);
    if (!config?.drained) return null;
    const where = config.el === undefined ? 'it' : `it or from ${config.el}`;
    return `${name} is drained by the config; remove drained = true from ${where}, and reload`;
  }

  /** The first thing that the store or the config says and the state does not; null if there is none. */
  missingIn(state: HealthState): KeptControl | null {
    const nodes = state.nodes.filter(({ removed }) => !removed);
    const pinned = nodes.find(({ name }) => name === this.pins.get(PIN))?.name ?? null;
    if (pinned !== state.pinned) {
      const node = pinned ?? state.pinned ?? '';
      return {
        cause: pinned ? 'pin' : 'unpin',
        node,
        input: { kind: 'pin', name: pinned },
        source: 'stored state',
      };
    }
    // Nodes come back before others go, so that the layer is never without one in between.
    const differing = nodes.filter(
      (node) =>
        node.drained !== (this.drains.get(node.name) ?? this.configOf(node.name)?.drained ?? false),
    );
    const node = differing.find(({ drained }) => drained) ?? differing[0];
    if (node === undefined) return null;
    const input = { kind: 'drain', id: node.id, drained: !node.drained } as const;
    if (this.configOf(node.name)?.drained) this.drainedByConfig.add(node.name);
    const source = this.drainedByConfig.has(node.name) ? 'config' : 'stored state';
    if (node.drained) this.drainedByConfig.delete(node.name);
    return { cause: node.drained ? 'undrain' : 'drain', node: node.name, input, source };
  }

  private configOf(name: string): NodeConfig | undefined {
    const { config, layer } = this.deps;
    return config()[layer].nodes.find((node) => node.name === name);
  }
}
