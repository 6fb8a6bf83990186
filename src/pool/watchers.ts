import type { Log } from '../lib/log.js';
import type { PoolWatcher } from './pool.js';

export type Notice = (watcher: PoolWatcher) => void;

/** Tells watchers things in the order they happened, also when one of them makes more happen. */
export class Watchers {
  private readonly watchers = new Set<PoolWatcher>();
  private readonly queue: Notice[] = [];

  constructor(private readonly log: Log) {}

  add(watcher: PoolWatcher): () => void {
    this.watchers.add(watcher);
    return () => void this.watchers.delete(watcher);
  }

  tell(notices: readonly Notice[]): void {
    const isTelling = this.queue.length > 0;
    this.queue.push(...notices);
    if (isTelling) return;
    for (const notice of this.queue) {
      for (const watcher of this.watchers) {
        try {
          notice(watcher);
        } catch (error) {
          // Probing and switching must go on, and the other watchers must still hear of it.
          this.log.error({ err: error }, 'a watcher of the pool failed');
        }
      }
    }
    this.queue.length = 0;
  }
}
