import { abortable } from '../../lib/async.js';
import { PendingFilter, type PendingParts } from './pending-filter.js';

/** Moves the pending-transaction filters to the new node at a switch, not only at their next poll. */
export class PendingFilters {
  private readonly all = new Set<PendingFilter>();
  private readonly life = abortable();
  private readonly unwatch: () => void;
  private moves = 0;

  constructor(private readonly parts: PendingParts) {
    this.unwatch = parts.pool.watch({
      onRoute: () => void this.move(),
      onConnectionLost: (node) => this.all.forEach((filter) => filter.noteLost(node)),
    });
  }

  add(params: readonly unknown[]): PendingFilter {
    const filter = new PendingFilter(this.parts, params, this.life.signal);
    this.all.add(filter);
    return filter;
  }

  remove(filter: PendingFilter): void {
    this.all.delete(filter);
    filter.close();
  }

  close(): void {
    this.life.abort();
    this.unwatch();
  }

  /** One at a time: a node that has just taken over has enough to do. */
  private async move(): Promise<void> {
    const move = ++this.moves;
    for (const filter of this.all) {
      if (move !== this.moves || this.parts.pool.route.state !== 'serving') return;
      await filter.install();
    }
  }
}
