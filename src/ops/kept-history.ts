// Keeps what the status page shows of the last hour in the store, so that the next process goes on
// from it. Each replica has its own. It is written whole, and so only now and then: soon after an
// event, once a minute otherwise, and when the process leaves.
import type { Layer } from '../config/config.js';
import type { Clock } from '../lib/clock.js';
import type { Store, Table } from '../state/store.js';
import type { LayerHistory, SavedHistory } from './history.js';
import type { StatusEvent } from './status.js';
import type { LayerTraffic, SavedTraffic } from './traffic.js';

const AFTER_EVENT_MS = 5000;
const EVERY_MS = 60_000;
const MAX_EVENTS = 100;
const KEY = 'last-hour';

interface Saved {
  readonly nodes: Record<Layer, SavedHistory>;
  readonly requests: Record<Layer, SavedTraffic>;
  readonly events: readonly StatusEvent[];
}

interface Sources {
  readonly store: Store;
  readonly clock: Clock;
  readonly history: Record<Layer, LayerHistory>;
  readonly traffic: Record<Layer, LayerTraffic>;
  readonly log: { readonly events: readonly StatusEvent[] };
}

export class KeptHistory {
  private readonly table: Table<Saved>;
  private earlierEvents: readonly StatusEvent[] = [];
  private last: { readonly at: number; readonly event?: StatusEvent | undefined };

  constructor(private readonly sources: Sources) {
    const { store, clock, history, traffic } = sources;
    this.last = { at: clock.now() };
    this.table = store.table('history');
    this.table.watch((_, saved) => {
      for (const layer of ['el', 'cl'] as const) {
        history[layer].inherit(saved?.nodes[layer] ?? null);
        traffic[layer].inherit(saved?.requests[layer] ?? null);
      }
      this.earlierEvents = [...(saved?.events ?? [])];
    });
    store.beforeLeaving(() => this.save());
  }

  /** Those of this process and of earlier ones, oldest first. */
  get events(): StatusEvent[] {
    return [...this.earlierEvents, ...this.sources.log.events]
      .sort((a, b) => Date.parse(a.time) - Date.parse(b.time))
      .slice(-MAX_EVENTS);
  }

  saveIfDue(): void {
    const { store, clock, log } = this.sources;
    const waitMs = log.events.at(-1) === this.last.event ? EVERY_MS : AFTER_EVENT_MS;
    if (clock.now() - this.last.at >= waitMs && store.file !== null) this.save();
  }

  private save(): void {
    const { clock, history, traffic, log } = this.sources;
    this.last = { at: clock.now(), event: log.events.at(-1) };
    this.table.set(KEY, {
      nodes: { el: history.el.save(), cl: history.cl.save() },
      requests: { el: traffic.el.save(), cl: traffic.cl.save() },
      events: this.events,
    });
  }
}
