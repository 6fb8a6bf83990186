// The part of a restart that needs no socket: the new process's first probes, and the passing of the
// state. The simulation calls these steps too, in this order: `prepare` in the new app, `give` in the
// old one, whose `deliver` calls `take` in the new one, and `takeBack` in the old one if the new one fails.

import type { Layer } from '../../config/config.js';
import { sleep, type Clock } from '../../lib/clock.js';
import type { NodePool } from '../../pool/node-pool.js';
import type { MemoryStore } from '../../state/memory.js';
import type { Contents } from '../../state/store.js';
import type { Channel } from '../../state/succession.js';

/** One probe that fails does not call a restart off. */
const NODE_WAIT_MS = 5000;
const POLL_MS = 50;

interface Host {
  readonly store: MemoryStore;
  readonly pools: Record<Layer, NodePool>;
  startPools(): void;
  openState(options: { readonly restore: boolean }): Promise<void>;
}

/** What the old process tells the new one before its first probes. */
export interface Preview {
  /** With these the new process begins on the same chain and the same nodes. */
  readonly contents: Contents;
  /** The layers for which the old process has a node. */
  readonly serving: readonly Layer[];
}

export class StateTransfer {
  private previewed: Contents = {};

  constructor(
    private readonly app: Host,
    private readonly clock: Clock,
  ) {}

  preview(): Preview {
    const { pools, store } = this.app;
    const serving = Object.values(pools).filter(({ route }) => route.state === 'serving');
    return { contents: store.contents(), serving: serving.map(({ layer }) => layer) };
  }

  /** Starts the pools. Throws if this process would lack a node where the old one has one. */
  async prepare({ contents, serving }: Preview): Promise<void> {
    const { app, clock } = this;
    this.previewed = contents;
    app.store.load(contents);
    app.startPools();
    await this.settled();
    const deadline = clock.now() + NODE_WAIT_MS;
    for (const layer of serving) {
      const pool = app.pools[layer];
      while (pool.nodes.length > 0 && pool.route.state !== 'serving') {
        const reasons = pool.snapshot.nodes.map(({ name, reason }) => `${name}: ${reason}`);
        if (clock.now() > deadline) {
          throw new Error(`the new process can use no ${layer} node (${reasons.join('; ')})`);
        }
        await sleep(clock, POLL_MS);
      }
    }
  }

  /** From here on the old process is served by the new one's store, as a replica by Valkey. */
  async give(channel: Channel, deliver: (contents: Contents) => Promise<void>): Promise<void> {
    const { store } = this.app;
    await store.releaseFile();
    // No change may fall between the copy and the following.
    const delivered = deliver(store.contents());
    void store.follow(channel);
    await delivered;
  }

  /** `oldEnded` resolves when the old process has gone. */
  async take(contents: Contents, channel: Channel, oldEnded: Promise<void>): Promise<void> {
    const { app } = this;
    app.store.load(withDeletions(contents, this.previewed));
    this.previewed = {};
    const opened = app.openState({ restore: false });
    const served = app.store.serve(channel);
    void oldEnded.then(() => served.close());
    await opened;
    await this.settled();
  }

  /** Call once the new process has ended. */
  takeBack(): Promise<void> {
    return this.app.openState({ restore: false });
  }

  private async settled(): Promise<void> {
    await Promise.all(Object.values(this.app.pools).map((pool) => pool.settled()));
  }
}

/** Adds a deletion for each entry that only the earlier copy has. */
function withDeletions(contents: Contents, earlier: Contents): Contents {
  const tables = Object.entries(earlier).map(([name, entries]) => {
    const now = contents[name] ?? [];
    const kept = new Set(now.map(([key]) => key));
    const gone = entries.filter(([key]) => !kept.has(key));
    return [name, [...gone.map(([key]) => [key, undefined] as const), ...now]] as const;
  });
  return { ...contents, ...Object.fromEntries(tables) };
}
