// Tells the other processes that share the store which drained nodes this one has let go of. A drain
// holds for every replica, and so `drain --wait` must cover the requests of all of them.

import type { Clock, Timer } from '../lib/clock.js';
import type { Store, Table } from '../state/store.js';

const LOOK_EVERY_MS = 250;
/** A process that a restart has replaced is no replica, and shows by its reports that it still runs. */
const REPORT = { everyMs: 2000, validMs: 5000, keptMs: 60_000 };

interface Report {
  /** Wall time. */
  readonly at: number;
  /** The nodes, as `layer/name`, that are drained here and have nothing running. */
  readonly idle: readonly string[];
}

export class ReplicaDrains {
  private readonly reports: Table<Report>;
  private timer: Timer | null = null;
  private isClosed = false;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly idleNodes: () => string[],
  ) {
    this.reports = store.table('drains.idle', { shared: true });
    this.reports.watch(() => this.forgetTheDead());
    store.watchSharing(() => this.report());
  }

  /** The other processes, and those of them that may still use the node. Null if that is unknown. */
  othersOn(node: string): { readonly all: number; readonly busy: readonly string[] } | null {
    const { store, reports, clock } = this;
    if (store.sharing?.reachable === false) return null;
    const heard = [...reports.entries()].filter(([, { at }]) => clock.wall() - at < REPORT.validMs);
    const others = new Set([...store.replicas(), ...heard.map(([replica]) => replica)]);
    others.delete(store.replica);
    const busy = [...others].filter((replica) => !reports.get(replica)?.idle.includes(node));
    return { all: others.size, busy };
  }

  close(): void {
    this.isClosed = true;
    this.timer?.cancel();
  }

  private report(): void {
    const { store, reports, clock } = this;
    this.timer?.cancel();
    if (store.sharing === null || this.isClosed) return;
    this.timer = clock.after(LOOK_EVERY_MS, () => this.report());
    const [last, idle, at] = [reports.get(store.replica), this.idleNodes(), clock.wall()];
    if (last && at - last.at < REPORT.everyMs && last.idle.join('\n') === idle.join('\n')) return;
    reports.set(store.replica, { at, idle });
    this.forgetTheDead();
  }

  private forgetTheDead(): void {
    const { store, reports, clock } = this;
    const [live, at] = [store.replicas(), clock.wall()];
    for (const [replica, report] of [...reports.entries()]) {
      if (at - report.at > REPORT.keptMs && !live.includes(replica)) reports.delete(replica);
    }
  }
}
