// Keeps an operator's drains and pin in the store, by the node's name, so that they outlast a restart
// and hold at every replica.

import type { Layer } from '../config/config.js';
import type { Input } from '../health/reducer.js';
import { nodeById, type HealthState } from '../health/state.js';
import type { Store, Table } from '../state/store.js';

const PIN = 'node';

/** A drain or pin that this process was not given itself. */
export interface KeptControl {
  readonly cause: 'drain' | 'undrain' | 'pin' | 'unpin';
  readonly node: string;
  readonly input: Input;
}

export class KeptControls {
  private readonly drains: Table<true>;
  private readonly pins: Table<string>;

  /** `onChange` is called when `missingIn` may give something new. */
  constructor({ layer, store }: { layer: Layer; store: Store }, onChange: () => void) {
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
    if (this.drains.get(name)) this.drains.delete(name);
    if (this.pins.get(PIN) === name) this.pins.delete(PIN);
  }

  /** The first thing that the store says and the state does not; null if there is none. */
  missingIn(state: HealthState): KeptControl | null {
    const nodes = state.nodes.filter(({ removed }) => !removed);
    const pinned = nodes.find(({ name }) => name === this.pins.get(PIN))?.name ?? null;
    if (pinned !== state.pinned) {
      const node = pinned ?? state.pinned ?? '';
      return { cause: pinned ? 'pin' : 'unpin', node, input: { kind: 'pin', name: pinned } };
    }
    // Nodes come back before others go, so that the layer is never without one in between.
    const differing = nodes.filter(
      (node) => node.drained !== (this.drains.get(node.name) ?? false),
    );
    const node = differing.find(({ drained }) => drained) ?? differing[0];
    if (node === undefined) return null;
    const input = { kind: 'drain', id: node.id, drained: !node.drained } as const;
    return { cause: node.drained ? 'undrain' : 'drain', node: node.name, input };
  }
}
