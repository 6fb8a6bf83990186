// Keeps one kind of validator state in a table of the store: the latest item for each validator,
// for as long as it is valid and within a bound in bytes. It splits clients' requests into items,
// and joins the items into requests again for a replay. Items also arrive through the table: from the
// state file, from a predecessor, or from another replica. Each arrival gets a serial number, by which
// a node's channel can tell how far it has come.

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
const FORK_NAME = /^\w{1,24}$/;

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

export interface StoreListener {
  /** Something had to be left out. */
  onLoss(): void;
  /** A client's request has been taken in. */
  onTaken(): void;
  /** These keys came through the table, as the arrival with the store's present `serial`. */
  onForeign(keys: readonly string[]): void;
}

interface Entry {
  readonly item: StoredItem;
  /** The arrival that first brought these bytes. A renewal leaves it as it is. */
  readonly serial: number;
}

export class StateStore {
  /** Of the latest arrival. */
  serial = 0;
  /** Of the latest arrival that brought something new. */
  changedSerial = 0;
  /** Entries that a node has accepted. */
  acceptedCount = 0;
  /** Oldest first. */
  private readonly entries = new Map<string, Entry>();
  private bytes = 0;
  private intake: { readonly steps: Iterator<unknown>; readonly timer: Timer } | null = null;
  private foreign: Set<string> | null = null;

  constructor(
    readonly kind: StateKind,
    private readonly table: Table<StoredItem> | null,
    private readonly clock: Clock,
    private readonly listener: StoreListener,
  ) {
    for (const [key, item] of table?.entries() ?? []) this.remember(key, item);
    table?.watch((key) => this.takeForeign(key));
  }

  get isEmpty(): boolean {
    return this.entries.size === 0 && this.intake === null;
  }

  /**
   * The work is done later and in slices, so that a large request holds up no other. Resolves when
   * the items are in the table.
   */
  add(arrival: Arrival): Promise<void> {
    this.finishIntake();
    this.serial++;
    return new Promise((resolve) => this.continueLater(this.take(arrival, resolve)));
  }

  has(key: string): boolean {
    return this.entries.has(key);
  }

  /** The accepted entries that had come by this arrival, without those of `except`. */
  countUpTo(serial: number, except: ReadonlySet<string>): number {
    if (serial >= this.changedSerial && except.size === 0) return this.acceptedCount;
    let count = 0;
    for (const [key, entry] of this.entries) {
      if (entry.item.source.isAccepted && entry.serial <= serial && !except.has(key)) count++;
    }
    return count;
  }

  /** Each item of the request that is an accepted entry now, with its place in the request. */
  *entriesIn(request: NodeRequest): Generator<{ readonly key: string; readonly index: number }> {
    this.finishIntake();
    let index = 0;
    for (const item of this.split(request)) {
      if (!item) return;
      if (this.entries.get(item.key)?.item.bytes === item.bytes) yield { key: item.key, index };
      index++;
    }
  }

  expire(headSlot: number, slotsPerEpoch: number): void {
    const epoch = Math.floor(headSlot / slotsPerEpoch);
    for (const [key, { item, serial }] of this.entries) {
      const { expiry } = item;
      let isOver: boolean;
      if (expiry) {
        isOver = expiry.kind === 'after_slot' ? headSlot > expiry.slot : epoch >= expiry.epoch;
      } else {
        // After a reset of the chain, the count starts again.
        const slot = Math.min(item.slot ?? headSlot, headSlot);
        if (slot !== item.slot) {
          this.entries.set(key, { item: { ...item, slot }, serial });
          // A replica whose nodes are behind must not shorten the item's life for the others.
          if (item.slot === null) this.table?.set(key, { ...item, slot });
        }
        isOver = epoch > Math.floor(slot / slotsPerEpoch) + this.kind.epochs;
      }
      if (isOver) this.remove(key);
    }
  }

  /** Requests that give a node what is kept now under these keys, or all of it. */
  *replay(keys: Iterable<string> = this.entries.keys()): Generator<NodeRequest> {
    this.finishIntake();
    const groups = new Map<string, StoredItem[]>();
    for (const key of keys) {
      const entry = this.entries.get(key)?.item;
      if (!entry) continue;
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
    this.finishIntake();
    this.table?.clear();
    this.entries.clear();
    this.bytes = this.acceptedCount = 0;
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

  private split({ headers, body }: NodeRequest): Iterable<StateItem | null> {
    return splitItems(this.kind, body ?? Buffer.alloc(0), isSsz(headers));
  }

  private *take(arrival: Arrival, onDone: () => void): Generator<void> {
    const { request, sentAt, isAccepted, rejected, slot } = arrival;
    // These routes take no query, and a client may have put a key in one.
    const [path = ''] = request.path.split('?');
    const version = headerValue(request.headers, 'eth-consensus-version');
    const type = isSsz(request.headers) ? 'application/octet-stream' : 'application/json';
    const headers = ['content-type', type];
    if (version && FORK_NAME.test(version)) headers.push('eth-consensus-version', version);
    // One bad item spoils a whole request, so unconfirmed ones stay among those they came with.
    const group = isAccepted ? [path, ...headers].join(' ') : String(sentAt);
    const source = { path, headers, group, isAccepted, sentAt };

    let index = 0;
    for (const entry of this.split(request)) {
      if (!entry || index === MAX_ENTRIES_PER_REQUEST) {
        this.listener.onLoss();
        break;
      }
      if (!rejected.has(index)) this.put(entry, source, slot);
      if (++index % ENTRIES_PER_TURN !== 0) continue;
      this.evict();
      yield;
    }
    this.evict();
    onDone();
    this.listener.onTaken();
  }

  private put({ key, form, bytes, expiry }: StateItem, source: Source, slot: number | null): void {
    const isNewer = (name: string): boolean =>
      (this.entries.get(name)?.item.source.sentAt ?? -Infinity) > source.sentAt;
    // A request that failed slowly must not undo what the validator has said since.
    if (!source.isAccepted && (isNewer(key) || isNewer(UNCONFIRMED + key))) return;
    const storedKey = source.isAccepted ? key : UNCONFIRMED + key;
    const item = { form, bytes, expiry, source, slot };
    this.remove(UNCONFIRMED + key);
    this.remember(storedKey, item);
    this.table?.set(storedKey, item);
  }

  /** The table tells of a batch key by key, and the listener hears of it once. */
  private takeForeign(key: string): void {
    if (!this.foreign) {
      this.finishIntake();
      const keys = (this.foreign = new Set<string>());
      queueMicrotask(() => {
        this.foreign = null;
        this.evict();
        this.listener.onForeign([...keys]);
      });
      this.serial++;
    }
    // The intake that has just been finished may have set this key again.
    const latest = this.table?.get(key);
    if (!latest) return this.forget(key);
    this.remember(key, latest);
    this.foreign.add(key);
  }

  private evict(): void {
    if (this.bytes <= this.kind.maxBytes) return;
    this.listener.onLoss();
    for (const key of this.entries.keys()) {
      if (this.bytes <= this.kind.maxBytes) return;
      this.remove(key);
    }
  }

  private remove(key: string): void {
    if (this.entries.has(key)) this.table?.delete(key);
    this.forget(key);
  }

  private remember(key: string, item: StoredItem): void {
    const old = this.entries.get(key);
    const serial = old?.item.bytes === item.bytes ? old.serial : (this.changedSerial = this.serial);
    this.forget(key);
    this.entries.set(key, { item, serial });
    this.bytes += sizeOf(key, item);
    this.acceptedCount += Number(item.source.isAccepted);
  }

  private forget(key: string): void {
    const item = this.entries.get(key)?.item;
    if (!item) return;
    this.entries.delete(key);
    this.bytes -= sizeOf(key, item);
    this.acceptedCount -= Number(item.source.isAccepted);
  }
}

function isSsz(headers: HeaderList): boolean {
  return /octet-stream/i.test(headerValue(headers, 'content-type') ?? '');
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
