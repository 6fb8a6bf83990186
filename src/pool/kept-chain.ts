// Keeps a layer's chain in the store, with the addresses of its nodes, so that a restart learns it
// anew no more than a reload does. Where two processes have learned different chains, the one that was
// learned first holds for both, provided that they have a node of it.

import { isDeepStrictEqual } from 'node:util';
import type { Layer } from '../config/config.js';
import { knownChain, nodesOf } from '../health/identity.js';
import type { HealthState, KnownChain, Rules } from '../health/state.js';
import type { Clock } from '../lib/clock.js';
import type { Store, Table } from '../state/store.js';

interface StoredChain extends KnownChain {
  /** The wall time at which the chain was learned. */
  readonly since: number;
}

export class KeptChain {
  private readonly table: Table<StoredChain>;
  /** What this process last wrote or took over. */
  private own: StoredChain | null = null;
  private isConfirmed = false;

  /** `onChange` is called when `missingIn` may give something new. */
  constructor(
    private readonly deps: { readonly layer: Layer; readonly store: Store; readonly clock: Clock },
    onChange: () => void,
  ) {
    this.table = deps.store.table('chains', { shared: true });
    this.table.watch((layer, stored) => {
      if (layer !== deps.layer) return;
      if (stored) onChange();
      else if (this.own && this.isConfirmed) this.table.set(layer, this.own);
    });
  }

  /** The stored chain, if it should take the place of the state's. It is given once. */
  missingIn(state: HealthState, rules: Rules): KnownChain | null {
    const { own } = this;
    const stored = this.table.get(this.deps.layer);
    if (stored === undefined || stored.chain === own?.chain) return null;
    if (own !== null && (rules.chain !== null || nodesOf(state, stored).length === 0)) return null;
    if (own !== null && own.since <= stored.since) {
      if (own.since < stored.since) this.table.set(this.deps.layer, own);
      return null;
    }
    this.own = stored;
    return stored;
  }

  /** Writes the state's chain if it has changed. What an earlier process kept on another goes first. */
  keep(state: HealthState): void {
    const known = state.round ? null : knownChain(state);
    if (known === null) return;
    const { own, isConfirmed: wasConfirmed } = this;
    const { layer, store, clock } = this.deps;
    const isSame = own?.chain === known.chain;
    this.isConfirmed ||= state.chainHeld;
    if (isSame && isDeepStrictEqual(own.urls, known.urls) && this.table.get(layer)) return;
    const stored = (this.own = { ...known, since: isSame ? own.since : clock.wall() });
    if (own !== null && !isSame && !wasConfirmed) {
      const nodes = `${layer.toUpperCase()} nodes`;
      store.setAside(`it is of chain ${own.chain}, and the ${nodes} are on ${known.chain}`);
    }
    this.table.set(layer, stored);
  }
}
