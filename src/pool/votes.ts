// How replicas agree on a layer's active node. Each keeps one vote in the store, for the node that it
// would use if the agreed one were active here, and each counts the same votes. So there is no leader
// and no record to lose: a replica that hears nobody is alone, and chooses as one process does.
//
// The most votes win, and in a tie the node that has had a vote for longest. One replica with a bad
// link therefore never moves another. A process that has ended leaves its vote behind, and the next
// one starts on that node.

import { isDeepStrictEqual } from 'node:util';
import type { Layer } from '../config/config.js';
import type { Clock, Timer } from '../lib/clock.js';
import type { Store, Table } from '../state/store.js';

/**
 * After an outage of the store the replicas return one by one, and until each has, its vote is missing
 * or old. A count waits this long for them all.
 */
const RETURN_MS = 1500;

export interface Vote {
  /** Null while the replica can use no node. */
  readonly node: string | null;
  readonly chain: string | null;
  /** The nodes in the replica's config. */
  readonly members?: readonly string[];
  /** The wall time since which some replica has voted for this node without a break. */
  readonly since: number;
}

/** The nodes that have a vote, the winner first. */
export function tally(votes: readonly Vote[]): string[] {
  const names = [...new Set(votes.flatMap(({ node }) => node ?? []))].sort();
  const count = (name: string): number => votes.filter(({ node }) => node === name).length;
  return names.sort((a, b) => count(b) - count(a) || firstVote(votes, a) - firstVote(votes, b));
}

function firstVote(votes: readonly Vote[], name: string | null): number {
  return Math.min(...votes.filter(({ node }) => node === name).map(({ since }) => since));
}

export class Votes {
  private readonly table: Table<Vote>;
  private own: Vote | null = null;
  /** The vote of the process before or after this one, until this one has followed it. */
  private handedOver: Vote | null = null;
  private wasCutOff = false;
  private returning: Timer | null = null;

  /** `onChange` is called when `count` may give something new. */
  constructor(
    private readonly deps: { readonly layer: Layer; readonly store: Store; readonly clock: Clock },
    onChange: () => void,
  ) {
    const { layer, store, clock } = deps;
    this.table = store.table(`${layer}.votes`, { shared: true });
    this.table.watch((replica, vote) => {
      if (replica === store.replica) this.publish();
      else if (vote && store.sharing?.kind !== 'valkey') this.handedOver = vote;
      onChange();
    });
    store.watchSharing(() => {
      const isCutOff = store.sharing?.kind === 'valkey' && !store.sharing.reachable;
      if (this.wasCutOff && !isCutOff) {
        this.returning?.cancel();
        this.returning = clock.after(RETURN_MS, () => {
          this.returning = null;
          onChange();
        });
      }
      this.wasCutOff = isCutOff;
      onChange();
    });
  }

  close(): void {
    this.returning?.cancel();
  }

  /** The nodes to follow, in their order. Empty when this process decides by itself. */
  count(chain: string | null): string[] {
    if (this.own && this.returning) return [];
    const others = this.votesOfOthers(chain);
    if (others.length > 0) return tally(this.own ? [...others, this.own] : others);
    if (this.handedOver) return tally([this.handedOver]);
    if (this.own) return [];
    const left = [...this.table.entries()].map(([, vote]) => vote);
    return tally(left.sort((a, b) => b.since - a.since).slice(0, 1));
  }

  /** `isSettled` says that no switch is under way. */
  cast({ node, chain, members = [] }: Omit<Vote, 'since'>, isSettled: boolean): void {
    if (isSettled) this.handedOver = null;
    const { own } = this;
    if (node === (own?.node ?? null) && chain === (own?.chain ?? chain)) {
      if (own === null || isDeepStrictEqual(own.members, members)) return;
      this.own = { ...own, members };
      return this.publish();
    }
    const since = firstVote(this.votesOfOthers(chain), node);
    this.own = { node, chain, members, since: since < Infinity ? since : this.deps.clock.wall() };
    this.publish();
    this.forgetTheDead();
  }

  /** Whether another replica has this node in its config, or that cannot be known just now. */
  mayBeElsewhere(name: string): boolean {
    if (this.wasCutOff || this.returning) return true;
    return this.votesOfOthers(null).some(({ members }) => members?.includes(name));
  }

  private votesOfOthers(chain: string | null): Vote[] {
    const { store } = this.deps;
    return store
      .replicas()
      .flatMap((replica) => (replica === store.replica ? [] : (this.table.get(replica) ?? [])))
      .filter((vote) => chain === null || vote.chain === null || vote.chain === chain);
  }

  /** A process that has been replaced has no say. */
  private publish(): void {
    const { store } = this.deps;
    if (this.own && store.sharing?.kind !== 'successor') this.table.set(store.replica, this.own);
  }

  /** A replica that was only cut off hears of the deletion, and publishes its vote again. */
  private forgetTheDead(): void {
    const { store } = this.deps;
    if (store.sharing?.reachable === false || store.sharing?.kind === 'successor') return;
    const live = store.replicas();
    for (const [replica] of [...this.table.entries()]) {
      if (!live.includes(replica)) this.table.delete(replica);
    }
  }
}
