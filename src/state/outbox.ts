import { idOf, type Change } from './tables.js';

/** The other changes are bounded by their tables. */
const MAX_DELETIONS = 500_000;

/** The changes that have yet to be passed on: the latest for each key, oldest first. */
export class Outbox {
  private readonly changes = new Map<string, Change>();
  private deletions = 0;

  get size(): number {
    return this.changes.size;
  }

  get(id: string): Change | undefined {
    return this.changes.get(id);
  }

  values(): Iterable<Change> {
    return this.changes.values();
  }

  add(change: Change): void {
    const id = idOf(change);
    this.remove(id);
    this.changes.set(id, change);
    if (change.value !== undefined || ++this.deletions <= MAX_DELETIONS) return;
    for (const [oldId, { value }] of this.changes) {
      if (value === undefined) this.remove(oldId);
      if (this.deletions <= MAX_DELETIONS / 2) return;
    }
  }

  remove(id: string): void {
    const change = this.changes.get(id);
    if (change !== undefined && change.value === undefined) this.deletions--;
    this.changes.delete(id);
  }

  /** The oldest, up to about this much JSON. They stay until they are acknowledged. */
  batch(maxCount: number, maxLength: number): Change[] {
    const batch: Change[] = [];
    let length = 0;
    for (const change of this.changes.values()) {
      if (batch.length === maxCount || length >= maxLength) break;
      batch.push(change);
      length += JSON.stringify(change).length;
    }
    return batch;
  }

  /** A key that has changed again since stays. */
  acknowledge(changes: readonly Change[]): void {
    for (const change of changes) {
      const id = idOf(change);
      if (this.changes.get(id) === change) this.remove(id);
    }
  }
}
