// A shared store in memory, which behaves as the script in Valkey does, on any clock.

import { sleep, type Clock } from '../../src/lib/clock.js';
import {
  NotSentError,
  PAGE,
  REPLICA_TTL_MS,
  type Remote,
  type SyncReply,
  type SyncRequest,
} from '../../src/state/remote.js';
import type { Channel } from '../../src/state/succession.js';
import { ABSENT, idOf, type Change } from '../../src/state/tables.js';

const copy = <T>(value: T): T => JSON.parse(JSON.stringify(value)) as T;

export interface StoreLink extends Remote {
  /** `cut` refuses calls. `deaf` carries them out and loses the replies. */
  state: 'up' | 'cut' | 'deaf';
}

export class SharedStore {
  /** Each way. */
  latencyMs = 1;
  maxDeletions = 100_000;
  calls = 0;
  /** In the order of their positions. */
  private readonly entries = new Map<string, { position: number; change: Change }>();
  private readonly deletions = new Set<string>();
  private readonly seen = new Map<string, number>();
  private epoch = 1;
  private position = 0;
  private floor = 0;
  private horizon = ABSENT;
  private isDown = false;
  private frozen: (() => void)[] | null = null;

  constructor(private readonly clock: Clock) {}

  /** One replica's connection, for `store.share`. */
  connect(): StoreLink {
    const link: StoreLink = {
      kind: 'valkey',
      state: 'up',
      sync: async (original) => {
        const request = copy(original);
        if (link.state === 'cut' || this.isDown) throw new NotSentError('connection refused');
        await sleep(this.clock, this.latencyMs);
        if (this.frozen) await new Promise<void>((resolve) => this.frozen?.push(resolve));
        if (this.isDown) throw new Error('connection lost');
        const reply = copy(this.answer(request));
        await sleep(this.clock, this.latencyMs);
        return link.state === 'up' ? reply : new Promise(() => {});
      },
      abandon() {},
      close() {},
    };
    return link;
  }

  get(table: string, key: string): unknown {
    return this.entries.get(idOf({ table, key }))?.change.value;
  }

  /** Calls wait, and are carried out at `resume`, even those that their senders have given up. */
  freeze(): void {
    this.frozen ??= [];
  }

  /** Refuses calls until `resume`, and comes back empty. */
  kill(): void {
    this.resume();
    this.isDown = true;
    this.empty();
  }

  resume(): void {
    this.isDown = false;
    for (const go of this.frozen ?? []) go();
    this.frozen = null;
  }

  empty(): void {
    for (const collection of [this.entries, this.deletions, this.seen]) collection.clear();
    this.epoch++;
    this.position = this.floor = this.horizon = 0;
  }

  private answer(request: SyncRequest): SyncReply {
    this.calls++;
    const epoch = String(this.epoch);
    const listing =
      request.epoch !== epoch || (!request.continues && request.position < this.floor);
    const from = listing ? 0 : request.position;
    const unseen =
      from === this.position ? [] : [...this.entries.values()].filter((one) => one.position > from);
    const page = unseen.slice(0, PAGE.count);
    const more = page.length < unseen.length;
    const changes = page.map(({ change }) => change);
    const mayWrite = !listing && !more;
    for (const write of mayWrite ? request.writes : []) {
      const held = this.entries.get(idOf(write))?.change;
      if (held && held.stamp >= write.stamp) changes.push(held);
      else this.put(write);
    }
    const swaps = (mayWrite ? request.swaps : []).map((swap) => {
      const held = this.entries.get(idOf(swap))?.change;
      const stamp = held?.value === undefined ? ABSENT : held.stamp;
      if (stamp !== swap.expected || (held && held.stamp >= swap.stamp)) {
        if (held) changes.push(held);
        return 'conflict' as const;
      }
      this.put(swap);
      return 'done' as const;
    });
    this.seen.set(request.replica, request.leaving ? -Infinity : this.clock.now());
    for (const [id, at] of this.seen)
      if (at < this.clock.now() - REPLICA_TTL_MS) this.seen.delete(id);
    const position = more ? (page.at(-1)?.position ?? 0) : this.position;
    const replicas = [...this.seen.keys()];
    const { horizon } = this;
    return { epoch, position, listing, more, changes, horizon, swaps, fresh: true, replicas };
  }

  private put({ table, key, stamp, value }: Change): void {
    const id = idOf({ table, key });
    this.entries.delete(id);
    this.deletions.delete(id);
    this.entries.set(id, { position: ++this.position, change: { table, key, stamp, value } });
    if (value === undefined) this.deletions.add(id);
    for (const oldest of this.deletions) {
      const entry = this.entries.get(oldest);
      if (this.deletions.size <= this.maxDeletions || !entry) break;
      this.floor = entry.position;
      this.horizon = Math.max(this.horizon, entry.change.stamp);
      this.entries.delete(oldest);
      this.deletions.delete(oldest);
    }
  }
}

/** The two ends of a channel between an old process and a new one, for `follow` and `serve`. */
export function channelPair(clock: Clock, latencyMs = 1): [Channel, Channel] {
  const receivers: ((message: unknown) => void)[] = [];
  const end = (own: number): Channel => ({
    send(message) {
      const sent = copy(message);
      clock.after(latencyMs, () => receivers[1 - own]?.(sent));
    },
    listen: (receiver) => void (receivers[own] = receiver),
  });
  return [end(0), end(1)];
}
