// Keeps one kind of validator state in a table of the store: the latest item for each validator,
// for as long as it is valid and within a bound in bytes. It splits clients' requests into items,
// and joins the items into requests again for a replay.

import { headerValue, type HeaderList } from '../../http/headers.js';
import type { Clock, Timer } from '../../lib/clock.js';
import type { Table } from '../../state/store.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { splitItems, type StateItem, type StateKind } from './kinds.js';

/** What an entry costs beside its key and its bytes. */
const ENTRY_OVERHEAD = 200;
const MAX_ENTRIES_PER_REQUEST = 200_000;
const ENTRIES_PER_TURN = 2000;
/** Below the smallest body limit among the nodes, 1 MiB. */
const BATCH_BYTES = 512 * 1024;
/** Items that no node has accepted yet get this key prefix, so they replace no accepted item. */
const UNCONFIRMED = '?';

/** What the entries of one request share. */
interface Source {
  readonly path: string;
  readonly headers: HeaderList;
  /** Entries of one group can travel in one request. */
  readonly group: string;
  readonly isAccepted: boolean;
  readonly sentAt: number;
}

export interface StoredItem extends Omit<StateItem, 'key'> {
  readonly source: Source;
  /** The head when it came; null until there is a head to go by. */
  readonly slot: number | null;
}

export interface Arrival {
  readonly request: NodeRequest;
  /** The wall time at which the client sent it. Requests may end in another order. */
  readonly sentAt: number;
  /** False when no node processed it. */
  readonly isAccepted: boolean;
  /** The indexes of the items that the node turned down. */
  readonly rejected: ReadonlySet<number>;
  readonly slot: number | null;
}

export class StateStore {
  private bytes = 0;
  private intake: { readonly steps: Iterator<unknown>; readonly timer: Timer } | null = null;

  constructor(
    readonly kind: StateKind,
    /** Oldest first. */
    private readonly kept: Table<StoredItem>,
    private readonly clock: Clock,
    /** Something had to be left out. */
    private readonly onLoss: () => void,
  ) {
    for (const [key, item] of kept.entries()) this.bytes += sizeOf(key, item);
  }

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
    for (const [key, item] of this.kept.entries()) {
      const { expiry } = item;
      let isOver: boolean;
      if (expiry) {
        isOver = expiry.kind === 'after_slot' ? headSlot > expiry.slot : epoch >= expiry.epoch;
      } else {
        // After a reset of the chain, the count starts again.
        const slot = Math.min(item.slot ?? headSlot, headSlot);
        if (slot !== item.slot) this.kept.set(key, { ...item, slot });
        isOver = epoch > Math.floor(slot / slotsPerEpoch) + this.kind.epochs;
      }
      if (isOver) this.remove(key);
    }
  }

  /** Requests that give a node all that is kept now. */
  *replay(): Generator<NodeRequest> {
    this.finishIntake();
    const groups = new Map<string, StoredItem[]>();
    for (const [key, entry] of this.kept.entries()) {
      const name = entry.form === 'whole' ? key : entry.source.group;
      const group = groups.get(name) ?? [];
      group.push(entry);
      groups.set(name, group);
    }
    // An unconfirmed entry is newer than the accepted one for its validator, so it goes last.
    const rank = (group: readonly StoredItem[]): number => (group[0]?.source.isAccepted ? 0 : 1);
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
    // One bad item spoils a whole request, so unconfirmed ones stay among those they came with.
    const group = isAccepted ? [request.path, ...headers].join(' ') : String(sentAt);
    const source = { path: request.path, headers, group, isAccepted, sentAt };

    let index = 0;
    for (const entry of splitItems(this.kind, request.body ?? Buffer.alloc(0), isSsz)) {
      if (!entry || index === MAX_ENTRIES_PER_REQUEST) {
        this.onLoss();
        break;
      }
      if (!rejected.has(index)) this.put(entry, source, slot);
      if (++index % ENTRIES_PER_TURN !== 0) continue;
      this.evict();
      yield;
    }
    this.evict();
  }

  private put({ key, form, bytes, expiry }: StateItem, source: Source, slot: number | null): void {
    const isNewer = (name: string): boolean =>
      (this.kept.get(name)?.source.sentAt ?? -Infinity) > source.sentAt;
    // A request that failed slowly must not undo what the validator has said since.
    if (!source.isAccepted && (isNewer(key) || isNewer(UNCONFIRMED + key))) return;
    const storedKey = source.isAccepted ? key : UNCONFIRMED + key;
    const item = { form, bytes, expiry, source, slot };
    this.remove(UNCONFIRMED + key);
    this.remove(storedKey);
    this.kept.set(storedKey, item);
    this.bytes += sizeOf(storedKey, item);
  }

  private evict(): void {
    if (this.bytes <= this.kind.maxBytes) return;
    this.onLoss();
    for (const [key] of this.kept.entries()) {
      if (this.bytes <= this.kind.maxBytes) return;
      this.remove(key);
    }
  }

  private remove(key: string): void {
    const entry = this.kept.get(key);
    if (entry) this.bytes -= sizeOf(key, entry);
    this.kept.delete(key);
  }
}

function sizeOf(key: string, { bytes }: StoredItem): number {
  return key.length + bytes.length + ENTRY_OVERHEAD;
}

function* batches(group: readonly StoredItem[]): Generator<NodeRequest> {
  let parts: string[] = [];
  let size = 0;
  for (const [index, { form, bytes, source }] of group.entries()) {
    parts.push(bytes);
    size += bytes.length;
    if (size < BATCH_BYTES && index < group.length - 1) continue;
    const body = Buffer.from(form === 'json' ? `[${parts.join(',')}]` : parts.join(''), 'latin1');
    yield { method: 'POST', path: source.path, headers: source.headers, body };
    parts = [];
    size = 0;
  }
}
