import { headerValue, type HeaderList } from '../../http/headers.js';
import type { Clock, Timer } from '../../lib/clock.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { splitEntries, type Entry, type StateKind } from './kinds.js';

/** What an entry costs beside its key and its bytes. */
const ENTRY_OVERHEAD = 200;
const MAX_ENTRIES_PER_REQUEST = 200_000;
const ENTRIES_PER_TURN = 2000;
/** Below the smallest body limit among the nodes, 1 MiB. */
const BATCH_BYTES = 512 * 1024;
/** Entries that no node has judged live under keys of their own, so they displace none. */
const UNJUDGED = '?';

/** What the entries of one request share. */
interface Origin {
  readonly path: string;
  readonly headers: HeaderList;
  /** Entries of one group can travel in one request. */
  readonly group: string;
  readonly isAccepted: boolean;
  readonly sentAt: number;
  /** The head when it came; null until there is a head to go by. */
  slot: number | null;
}

interface Kept extends Entry {
  readonly origin: Origin;
}

export interface Arrival {
  readonly request: NodeRequest;
  /** When the client sent it. Requests may end in another order. */
  readonly sentAt: number;
  /** False when no node judged it. */
  readonly isAccepted: boolean;
  /** The places of the items that the node turned down. */
  readonly rejected: ReadonlySet<number>;
  readonly slot: number | null;
}

/** The latest entries of one kind for each validator, while they are valid and within a bound. */
export class StateStore {
  /** Oldest first. */
  private readonly kept = new Map<string, Kept>();
  private bytes = 0;
  private arrivals = 0;
  private intake: { readonly steps: Iterator<unknown>; readonly timer: Timer } | null = null;

  constructor(
    readonly kind: StateKind,
    private readonly clock: Clock,
    /** Something had to be left out. */
    private readonly onLoss: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.kept.size === 0 && this.intake === null;
  }

  /** The work is done later and in slices, so that a large request holds up no other. */
  add(arrival: Arrival): void {
    this.finishIntake();
    this.continueLater(this.take(arrival));
  }

  expire(headSlot: number, slotsPerEpoch: number): void {
    const epoch = Math.floor(headSlot / slotsPerEpoch);
    const isOver = ({ expiry, origin }: Kept): boolean => {
      if (expiry?.kind === 'after_slot') return headSlot > expiry.slot;
      if (expiry?.kind === 'at_epoch') return epoch >= expiry.epoch;
      // After a reset of the chain, the count starts again.
      origin.slot = Math.min(origin.slot ?? headSlot, headSlot);
      return epoch > Math.floor(origin.slot / slotsPerEpoch) + this.kind.epochs;
    };
    this.kept.forEach((entry, key) => {
      if (isOver(entry)) this.remove(key);
    });
  }

  /** Requests that give a node all that is kept now. */
  *replay(): Generator<NodeRequest> {
    this.finishIntake();
    const groups = new Map<string, Kept[]>();
    for (const entry of this.kept.values()) {
      const name = entry.form === 'whole' ? entry.key : entry.origin.group;
      const group = groups.get(name) ?? [];
      group.push(entry);
      groups.set(name, group);
    }
    // An unjudged entry is newer than the accepted one for its validator, so it goes last.
    const rank = (group: readonly Kept[]): number => (group[0]?.origin.isAccepted ? 0 : 1);
    for (const group of [...groups.values()].sort((a, b) => rank(a) - rank(b))) {
      yield* batches(group);
    }
  }

  clear(): void {
    this.intake?.timer.cancel();
    this.intake = null;
    this.kept.clear();
    this.bytes = 0;
  }

  finishIntake(): void {
    if (!this.intake) return;
    const { steps, timer } = this.intake;
    timer.cancel();
    this.intake = null;
    while (!steps.next().done);
  }

  private continueLater(steps: Iterator<unknown>): void {
    const timer = this.clock.after(0, () => {
      this.intake = null;
      if (!steps.next().done) this.continueLater(steps);
    });
    this.intake = { steps, timer };
  }

  private *take({ request, sentAt, isAccepted, rejected, slot }: Arrival): Generator<void> {
    const type = headerValue(request.headers, 'content-type') ?? '';
    const isSsz = type.toLowerCase().includes('octet-stream');
    const version = headerValue(request.headers, 'eth-consensus-version');
    const headers = ['content-type', isSsz ? 'application/octet-stream' : 'application/json'];
    if (version) headers.push('eth-consensus-version', version);
    // One bad item spoils a whole request, so unjudged ones stay among those they came with.
    const group = isAccepted ? [request.path, ...headers].join(' ') : String(this.arrivals++);
    const origin = { path: request.path, headers, group, isAccepted, sentAt, slot };

    let index = 0;
    for (const entry of splitEntries(this.kind, request.body ?? Buffer.alloc(0), isSsz)) {
      if (!entry || index === MAX_ENTRIES_PER_REQUEST) {
        this.onLoss();
        break;
      }
      if (!rejected.has(index)) this.put(entry, origin);
      if (++index % ENTRIES_PER_TURN !== 0) continue;
      this.evict();
      yield;
    }
    this.evict();
  }

  private put({ key, form, bytes, expiry }: Entry, origin: Origin): void {
    const isNewer = (name: string): boolean =>
      (this.kept.get(name)?.origin.sentAt ?? -Infinity) > origin.sentAt;
    // A request that failed slowly must not undo what the validator has said since.
    if (!origin.isAccepted && (isNewer(key) || isNewer(UNJUDGED + key))) return;
    const entry = { key: origin.isAccepted ? key : UNJUDGED + key, form, bytes, expiry, origin };
    this.remove(UNJUDGED + key);
    this.remove(entry.key);
    this.kept.set(entry.key, entry);
    this.bytes += sizeOf(entry);
  }

  private evict(): void {
    if (this.bytes <= this.kind.maxBytes) return;
    this.onLoss();
    for (const key of this.kept.keys()) {
      if (this.bytes <= this.kind.maxBytes) return;
      this.remove(key);
    }
  }

  private remove(key: string): void {
    const entry = this.kept.get(key);
    if (entry) this.bytes -= sizeOf(entry);
    this.kept.delete(key);
  }
}

function sizeOf({ key, bytes }: Entry): number {
  return key.length + bytes.length + ENTRY_OVERHEAD;
}

function* batches(group: readonly Kept[]): Generator<NodeRequest> {
  let parts: string[] = [];
  let size = 0;
  for (const [index, { form, bytes, origin }] of group.entries()) {
    parts.push(bytes);
    size += bytes.length;
    if (size < BATCH_BYTES && index < group.length - 1) continue;
    const body = Buffer.from(form === 'json' ? `[${parts.join(',')}]` : parts.join(''), 'latin1');
    yield { method: 'POST', path: origin.path, headers: origin.headers, body };
    parts = [];
    size = 0;
  }
}
