// Where each filter stands. The cursors are in the store, so any process that shares it can answer a
// poll. One that has changes to give claims the cursor first, with a compare-and-set, and moves it once
// its reply is written. So two polls never give the same changes, and a reply that is cut loses none.
//
// A claim is renewed while its reply is on its way. One that is not is taken for that of a process
// that has died, and the next poll repeats that reply.

import type { Timer } from '../../lib/clock.js';
import type { Table } from '../../state/store.js';
import type { Place } from '../chain-streams.js';
import type { FeedDeps } from './query.js';

const RENEW_MS = 1000;
const LEASE_MS = 3000;

interface StoredCursor {
  readonly place: Place;
  /** The replica whose reply is on its way. */
  readonly claimedBy?: string | undefined;
  /** The replica that made the filter without the shared store, and moves it alone until that is back. */
  readonly keptBy?: string | undefined;
}

/** A cursor that a poll may move, unless another does so first. */
export interface FreeCursor {
  readonly kind: 'free';
  readonly id: string;
  readonly stored: StoredCursor;
  /** Null if this replica keeps it alone. */
  readonly version: string | null;
}

export type CursorState =
  | FreeCursor
  /** Another poll has it for now. */
  | { readonly kind: 'busy' }
  | { readonly kind: 'unreachable' }
  /** The replica that kept it alone has not come back. */
  | { readonly kind: 'lost' }
  | { readonly kind: 'gone' };

/** Ends a claim, and moves the cursor if it is given a place. */
export type Release = (to: Place | null) => void;

export class FilterCursors {
  private readonly table: Table<StoredCursor>;
  /** This process's claims, each with the timer that renews it. */
  private readonly claims = new Map<string, Timer | null>();
  private readonly firstSeen = new WeakMap<StoredCursor, number>();

  constructor(
    private readonly deps: Pick<FeedDeps, 'store' | 'clock'>,
    hasFilter: (id: string) => boolean,
  ) {
    const { store, clock } = deps;
    this.table = store.table('el.cursors', { shared: true, exact: true });
    this.table.watch((id, stored) => {
      if (stored === undefined) return;
      this.firstSeen.set(stored, clock.wall());
      if (!hasFilter(id)) this.table.delete(id);
      // A claim that got no answer may still have been made.
      else if (stored.claimedBy === store.replica && !this.claims.has(id)) this.release(id, null);
    });
    store.watchSharing(() => this.shareKept());
  }

  *places(): Generator<Place> {
    for (const [, { place }] of this.table.entries()) yield place;
  }

  create(id: string, place: Place): void {
    const { sharing, replica } = this.deps.store;
    this.table.set(id, { place, keptBy: sharing?.reachable === false ? replica : undefined });
  }

  delete(id: string): void {
    this.table.delete(id);
  }

  /** No other replica can answer its polls. */
  isKeptHere(id: string): boolean {
    return this.table.get(id)?.keptBy === this.deps.store.replica;
  }

  async read(id: string): Promise<CursorState> {
    const { replica } = this.deps.store;
    const own = this.table.get(id);
    const found =
      own?.keptBy === replica ? { value: own, version: null } : await this.table.read(id);
    if (found === null) return { kind: 'unreachable' };
    const { value: stored, version } = found;
    if (stored === undefined) return { kind: 'gone' };
    const holder = stored.keptBy ?? stored.claimedBy ?? replica;
    if (this.claims.has(id) || (holder !== replica && !this.hasLapsed(stored))) {
      return { kind: 'busy' };
    }
    if ((stored.keptBy ?? replica) !== replica) return { kind: 'lost' };
    return { kind: 'free', id, stored, version };
  }

  /** Moves it over blocks that hold nothing for it. If that fails, the next poll passes them again. */
  pass(cursor: FreeCursor, to: Place): void {
    const { place, keptBy } = cursor.stored;
    if (place.position.hash !== to.position.hash) void this.swap(cursor, { place: to, keptBy });
  }

  /** Null if the cursor has changed since it was read, or the store did not answer. */
  async claim(cursor: FreeCursor): Promise<Release | null> {
    const { id, stored } = cursor;
    if (this.claims.has(id)) return null;
    this.claims.set(id, null);
    if (await this.swap(cursor, { ...stored, claimedBy: this.deps.store.replica })) {
      this.renewLater(id);
      return (to) => this.release(id, to);
    }
    this.release(id, null);
    return null;
  }

  close(): void {
    for (const timer of this.claims.values()) timer?.cancel();
  }

  private async swap({ id, stored, version }: FreeCursor, next: StoredCursor): Promise<boolean> {
    if (version !== null) return (await this.table.swap(id, version, next)) === 'done';
    if (this.table.get(id) !== stored) return false;
    this.table.set(id, next);
    return true;
  }

  private release(id: string, to: Place | null): void {
    this.claims.get(id)?.cancel();
    this.claims.delete(id);
    const stored = this.claimed(id);
    if (stored === null) return;
    this.table.set(id, { place: to ?? stored.place, keptBy: stored.keptBy });
    // A round trip sends the change at once, since the client's next poll may be at another replica.
    void this.table.read(id);
  }

  private renewLater(id: string): void {
    const { clock, store } = this.deps;
    const renew = (): void => {
      const stored = this.claimed(id);
      // A renewal that arrived late could undo the polls that were made meanwhile.
      if (stored !== null && store.sharing?.reachable !== false) this.table.set(id, { ...stored });
      this.renewLater(id);
    };
    this.claims.set(id, clock.after(RENEW_MS, renew));
  }

  private claimed(id: string): StoredCursor | null {
    const stored = this.table.get(id);
    return stored?.claimedBy === this.deps.store.replica ? stored : null;
  }

  /** Nobody could renew anything while the shared store was away, so that time does not count. */
  private hasLapsed(stored: StoredCursor): boolean {
    const { clock, store } = this.deps;
    const seenAt = this.firstSeen.get(stored) ?? clock.wall();
    this.firstSeen.set(stored, seenAt);
    return clock.wall() - Math.max(seenAt, store.sharing?.since ?? 0) >= LEASE_MS;
  }

  private shareKept(): void {
    const { sharing, replica } = this.deps.store;
    if (sharing?.reachable === false) return;
    for (const [id, stored] of [...this.table.entries()]) {
      if (stored.keptBy === replica) this.table.set(id, { ...stored, keptBy: undefined });
    }
  }
}
