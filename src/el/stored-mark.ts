// One high-water mark in the store: that of `latest`, `safe` or `finalized`. It is written when it
// changes and never read for a request. A mark that a running replica has just raised counts here at
// once. Any other, such as one from before a restart, waits until a node shows that height again,
// because the chain may have been reset since.

import type { Pool } from '../pool/pool.js';
import type { Store, Table } from '../state/store.js';

export interface Mark {
  readonly height: number;
  /** The name of the node that raised it. */
  readonly node: string | null;
}

interface Entry extends Mark {
  readonly chain: string | null;
  readonly replica: string;
  /** Counts the times that the mark was lowered, so that a fall wins over the height before it. */
  readonly generation: number;
}

function merge(mine: Entry, theirs: Entry): Entry {
  return (theirs.generation - mine.generation || theirs.height - mine.height) > 0 ? theirs : mine;
}

export class StoredMark {
  private readonly table: Table<Entry>;
  private arrived: Entry | null;

  /** `onRaised` hears of a mark that a running replica has set, and says whether it took it. */
  constructor(
    private readonly deps: { readonly store: Store; readonly pool: Pool },
    private readonly tag: string,
    onRaised: (mark: Mark) => boolean,
  ) {
    const { store, pool } = deps;
    this.table = store.table('el.marks', { shared: true, merge });
    this.arrived = this.table.get(tag) ?? null;
    this.table.watch((key, entry) => {
      if (key !== tag) return;
      this.arrived = entry ?? null;
      if (entry === undefined || this.unproven === null || pool.route.state !== 'serving') return;
      const isRunning =
        store.sharing?.kind !== 'valkey' || store.replicas().includes(entry.replica);
      if (isRunning && onRaised(entry)) this.forget();
    });
  }

  /** The mark from elsewhere that waits for a node to show its height; null if there is none. */
  get unproven(): Mark | null {
    const { arrived } = this;
    return arrived?.chain === this.deps.pool.snapshot.chain ? arrived : null;
  }

  /** A node has shown this height. Gives the mark that this proves, once. */
  prove(height: number): Mark | null {
    const { unproven } = this;
    if (unproven === null || height < unproven.height) return null;
    this.forget();
    return unproven;
  }

  forget(): void {
    this.arrived = null;
  }

  write({ height, node }: Mark): void {
    const { store, pool } = this.deps;
    const { chain } = pool.snapshot;
    const old = this.table.get(this.tag);
    if (old?.height === height && old.chain === chain) return;
    const generation = old ? old.generation + Number(height <= old.height) : 0;
    this.table.set(this.tag, { height, node, chain, replica: store.replica, generation });
  }
}
