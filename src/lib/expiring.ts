import type { Clock } from './clock.js';

/** A map that forgets each entry after a while, and the oldest when it is full. */
export class ExpiringMap<T> {
  private readonly entries = new Map<string, { readonly value: T; readonly until: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly limits: { readonly ttlMs: number; readonly maxSize: number },
  ) {}

  get(key: string): T | undefined {
    const entry = this.entries.get(key);
    if (entry === undefined || this.clock.now() < entry.until) return entry?.value;
    this.entries.delete(key);
    return undefined;
  }

  set(key: string, value: T): void {
    const { entries, limits } = this;
    entries.delete(key);
    if (entries.size >= limits.maxSize) entries.delete(entries.keys().next().value ?? '');
    entries.set(key, { value, until: this.clock.now() + limits.ttlMs });
  }

  delete(key: string): void {
    this.entries.delete(key);
  }
}
