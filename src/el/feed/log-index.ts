import { bloomHas } from './bloom.js';
import type { Criteria } from './criteria.js';
import type { FeedLog } from './feed-log.js';
import { matches } from './matches.js';

/** Hashing more than this for one question would hold up the process: the answer is "maybe". */
const MAX_BLOOM_LOOKUPS = 2000;

/** Everyone who wants logs, by address: a log costs only as much as those who name its address. */
export class LogIndex<T> {
  private readonly criteria = new Map<T, Criteria>();
  private readonly byAddress = new Map<string, Map<T, Criteria>>();
  private readonly addressless = new Map<T, Criteria>();

  get size(): number {
    return this.criteria.size;
  }

  /** Someone wants the logs of every address. */
  get wantsAll(): boolean {
    return this.addressless.size > 0;
  }

  addresses(): string[] {
    return [...this.byAddress.keys()];
  }

  members(): Iterable<T> {
    return this.criteria.keys();
  }

  add(member: T, criteria: Criteria): void {
    this.criteria.set(member, criteria);
    if (criteria.addresses === null) this.addressless.set(member, criteria);
    for (const address of criteria.addresses ?? []) {
      const members = this.byAddress.get(address) ?? new Map<T, Criteria>();
      this.byAddress.set(address, members.set(member, criteria));
    }
  }

  delete(member: T): void {
    for (const address of this.criteria.get(member)?.addresses ?? []) {
      const members = this.byAddress.get(address);
      members?.delete(member);
      if (members?.size === 0) this.byAddress.delete(address);
    }
    this.addressless.delete(member);
    this.criteria.delete(member);
  }

  /** Visits each member that the log matches, once. A visit may delete members. */
  match(log: FeedLog, visit: (member: T) => void): void {
    const check = (criteria: Criteria, member: T): void => {
      if (matches(criteria, log)) visit(member);
    };
    this.byAddress.get(log.address)?.forEach(check);
    this.addressless.forEach(check);
  }

  /** Whether the bloom promises someone a log from these addresses; null stands for all. */
  expects(bloom: Buffer, addresses: readonly string[] | null): boolean {
    if (bloom.every((byte) => byte === 0)) return false;
    const known = new Map<string, boolean>();
    const has = (hex: string): boolean => {
      const found = known.get(hex) ?? (known.size >= MAX_BLOOM_LOOKUPS || bloomHas(bloom, hex));
      known.set(hex, found);
      return found;
    };
    const hasTopics = (members: ReadonlyMap<T, Criteria> | undefined): boolean =>
      [...(members?.values() ?? [])].some(({ topics }) =>
        topics.every((choices) => choices === null || [...choices].some(has)),
      );
    if (addresses === null && hasTopics(this.addressless)) return true;
    return (addresses ?? this.addresses()).some(
      (address) => has(address) && hasTopics(this.byAddress.get(address)),
    );
  }
}
