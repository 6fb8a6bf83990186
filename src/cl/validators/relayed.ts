// Which nodes have been given the builder registrations. A node passes each one on to the relays, so
// of several replicas only one may replay them. They keep a record for each node in a shared table:
// a replica claims it before a replay, completes it afterwards, and deletes it when the node misses
// a registration. While the store cannot be reached, each replica acts alone.

import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Table } from '../../state/store.js';
import type { Ledger, Turn } from './channel.js';

/** The record of a node that has left the config is dropped after this long. */
const FORGET_AFTER_MS = 2 * 86_400_000;

export interface Relayed {
  /** The wall time at which the replay began. */
  readonly at: number;
  /** The replica that is sending it; null once it is complete. */
  readonly sender: string | null;
}

export function relayedTable({ store }: LayerDeps): Table<Relayed> {
  return store.table('validators.relayed', { shared: true });
}

/** A node that a reload has moved to another address has nothing of the old one's. */
export function relayedKey({ name, config }: Node): string {
  return `${name} ${config.http.origin}`;
}

export class RelayRecord implements Ledger {
  private readonly table: Table<Relayed>;
  private readonly key: string;
  private readonly createdAt: number;
  private lostAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    node: Node,
  ) {
    this.table = relayedTable(deps);
    this.key = relayedKey(node);
    this.createdAt = deps.clock.wall();
  }

  /** The node may have restarted. That may be this replica's link alone, so the others are not told. */
  onConnectionLost(): void {
    this.lostAt = this.deps.clock.wall();
  }

  /** The first registrations have come, so there is nothing earlier that the node could lack. */
  onFirst(): void {
    this.table.set(this.key, { at: this.deps.clock.wall(), sender: null });
  }

  async claim(): Promise<Turn> {
    const { clock, store } = this.deps;
    const known = await this.table.read(this.key);
    if (known === null) return 'send';
    const others = store.replicas().filter((replica) => replica !== store.replica);
    // With no other replica, nobody has watched the node before this process began to.
    const unwatchedUntil = others.length > 0 ? this.lostAt : Math.max(this.lostAt, this.createdAt);
    if (known.value && known.value.at > unwatchedUntil) {
      if (known.value.sender === null) return 'done';
      if (others.includes(known.value.sender)) return 'later';
    }
    const claim = { at: clock.wall(), sender: store.replica };
    const result = await this.table.swap(this.key, known.version, claim);
    return result === 'conflict' ? 'later' : 'send';
  }

  onDelivered(what: 'replay' | 'copy'): void {
    const { clock, pool, store } = this.deps;
    const record = this.table.get(this.key);
    if (what !== 'replay' || record?.sender !== store.replica) return;
    this.table.set(this.key, { at: record.at, sender: null });
    const configured = pool.nodes.map(relayedKey);
    for (const [key, { at }] of [...this.table.entries()]) {
      if (!configured.includes(key) && clock.wall() - at > FORGET_AFTER_MS) this.table.delete(key);
    }
  }

  onMissed(): void {
    if (this.table.get(this.key)) this.table.delete(this.key);
  }
}
