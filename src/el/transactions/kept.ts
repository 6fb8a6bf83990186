// The raw transactions that a node accepted, in the store under their hashes. One leaves when it is
// mined, replaced or half an hour old, or when a newer one needs its room. Senders and nonces are
// read in the background, because recovering a sender costs far more than passing the call on.
//
// Replicas share the tables, so entries also come and go through them. What is worked out from an
// entry stays in this process: writing it back could revive one that another replica has removed.

import { sleep } from '../../lib/clock.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Table } from '../../state/store.js';
import { accountNonceOf, type AccountNonce } from './decode.js';

const MAX_AGE_MS = 30 * 60_000;
/** What an entry costs beside its text. */
const ENTRY_BYTES = 512;
/** With this pause after each transaction, reading takes at most a fifth of a core. */
const READ_PAUSE_MS = 10;
const WARNING_EVERY_MS = 60_000;

export interface Kept {
  readonly raw: string;
  /** Wall time. */
  readonly acceptedAt: number;
  /** The name of the node that accepted it. */
  readonly acceptedBy: string;
}

interface Mined extends Kept {
  readonly block: number;
}

export interface KeptListener {
  onAdded(hash: string, kept: Kept): void;
  onRemoved(hash: string): void;
}

const sizeOf = ({ raw }: Kept): number => raw.length + ENTRY_BYTES;
const keyOf = ({ sender, nonce }: AccountNonce): string => `${sender}/${nonce}`;

export class KeptTransactions {
  private readonly waiting: Table<Kept>;
  /** Those of the last few blocks, which a reorg would bring back. */
  private readonly mined: Table<Mined>;
  /** What each entry of the two tables counts towards `bytes`, oldest first. */
  private readonly sizes = { waiting: new Map<string, number>(), mined: new Map<string, number>() };
  /** Absent until a transaction has been read, and for a type that cannot be read. */
  private readonly nonces = new Map<string, AccountNonce>();
  private readonly byNonce = new Map<string, string>();
  private readonly unread = new Set<string>();
  private isReading = false;
  private bytes = 0;
  private warnedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly listener: KeptListener,
    private readonly closed: AbortSignal,
  ) {
    this.waiting = deps.store.table('transactions.waiting', { shared: true });
    this.mined = deps.store.table('transactions.mined', { shared: true });
    this.waiting.watch((hash, kept) => (kept ? this.track(hash, kept) : this.untrack(hash)));
    this.mined.watch((hash, kept) => this.count('mined', hash, kept));
  }

  /** How many wait to be mined. */
  get size(): number {
    return this.waiting.size;
  }

  get isEmpty(): boolean {
    return this.waiting.size === 0 && this.mined.size === 0;
  }

  get(hash: string): Kept | undefined {
    return this.waiting.get(hash);
  }

  hashes(): string[] {
    return Array.from(this.waiting.entries(), ([hash]) => hash);
  }

  add(hash: string, kept: Kept): void {
    if (this.waiting.get(hash) || this.mined.get(hash)) return;
    if (sizeOf(kept) > this.limit) return this.warnOfLoss();
    this.waiting.set(hash, kept);
    this.track(hash, kept);
  }

  remove(hash: string, cause: 'mined' | 'replaced' | 'expired' | 'no_room' | null): void {
    if (cause !== null && this.waiting.get(hash)) this.deps.counters.releasedTransaction(cause);
    this.waiting.delete(hash);
    this.untrack(hash);
  }

  markMined(hash: string, block: number): void {
    const kept = this.waiting.get(hash);
    if (kept === undefined) return;
    this.remove(hash, 'mined');
    this.mined.set(hash, { ...kept, block });
    this.count('mined', hash, kept);
  }

  /** What was mined above this block waits again. */
  unmineAbove(number: number): void {
    for (const [hash, { block, ...kept }] of [...this.mined.entries()]) {
      if (block <= number) continue;
      this.forgetMined(hash);
      this.add(hash, kept);
    }
  }

  forgetMinedUpTo(number: number): void {
    for (const [hash, { block }] of [...this.mined.entries()]) {
      if (block <= number) this.forgetMined(hash);
    }
  }

  expire(): void {
    const oldest = this.deps.clock.wall() - MAX_AGE_MS;
    for (const [hash, { acceptedAt }] of [...this.waiting.entries()]) {
      if (acceptedAt <= oldest) this.remove(hash, 'expired');
    }
  }

  clear(): void {
    for (const hash of this.hashes()) this.remove(hash, null);
    this.forgetMinedUpTo(Infinity);
  }

  /**
   * One list for each account, in nonce order, without what has been replaced. Transactions that
   * cannot be read share a list, in the order of their acceptance.
   */
  async byAccount(hashes: Iterable<string>): Promise<string[][]> {
    const wanted = [...hashes];
    for (const hash of [...this.unread]) await this.read(hash, 0);
    const accounts = new Map<string | undefined, { hash: string; order: number }[]>();
    for (const hash of wanted) {
      const kept = this.waiting.get(hash);
      if (kept === undefined) continue;
      const known = this.nonces.get(hash);
      const list = accounts.get(known?.sender) ?? [];
      accounts.set(known?.sender, list);
      list.push({ hash, order: known?.nonce ?? kept.acceptedAt });
    }
    return [...accounts.values()].map((list) =>
      list.sort((a, b) => a.order - b.order).map(({ hash }) => hash),
    );
  }

  private get limit(): number {
    return this.deps.config().limits.maxKeptTransactionsSize;
  }

  /** Two replicas may have been given the same transaction, so it may be tracked already. */
  private track(hash: string, kept: Kept): void {
    if (this.sizes.waiting.has(hash)) return;
    this.count('waiting', hash, kept);
    this.deps.counters.keptTransaction(1);
    this.unread.add(hash);
    this.listener.onAdded(hash, kept);
    this.makeRoom();
    if (!this.isReading) void this.readAll();
  }

  private untrack(hash: string): void {
    if (!this.sizes.waiting.has(hash)) return;
    this.count('waiting', hash, undefined);
    this.deps.counters.keptTransaction(-1);
    this.unread.delete(hash);
    const known = this.nonces.get(hash);
    this.nonces.delete(hash);
    if (known && this.byNonce.get(keyOf(known)) === hash) this.byNonce.delete(keyOf(known));
    this.listener.onRemoved(hash);
  }

  private count(table: 'waiting' | 'mined', hash: string, kept: Kept | undefined): void {
    const sizes = this.sizes[table];
    this.bytes += (kept ? sizeOf(kept) : 0) - (sizes.get(hash) ?? 0);
    if (kept) sizes.set(hash, sizeOf(kept));
    else sizes.delete(hash);
  }

  private makeRoom(): void {
    for (const hash of this.sizes.mined.keys()) {
      if (this.bytes <= this.limit) return;
      this.forgetMined(hash);
    }
    for (const hash of this.sizes.waiting.keys()) {
      if (this.bytes <= this.limit) return;
      this.remove(hash, 'no_room');
      this.warnOfLoss();
    }
  }

  private async readAll(): Promise<void> {
    this.isReading = true;
    for (const hash of this.unread) await this.read(hash, READ_PAUSE_MS);
    this.isReading = false;
  }

  private async read(hash: string, pauseMs: number): Promise<void> {
    if (this.unread.has(hash)) await sleep(this.deps.clock, pauseMs, this.closed);
    const kept = this.unread.has(hash) && !this.closed.aborted && this.waiting.get(hash);
    if (!kept) return;
    const accountNonce = await accountNonceOf(kept.raw);
    if (this.unread.delete(hash) && accountNonce) this.settle(hash, kept, accountNonce);
  }

  /** Of two transactions with one sender and nonce, the one that was accepted later stays. */
  private settle(hash: string, kept: Kept, accountNonce: AccountNonce): void {
    const rival = this.byNonce.get(keyOf(accountNonce)) ?? '';
    const rivalAt = this.waiting.get(rival)?.acceptedAt ?? -Infinity;
    if (rivalAt > kept.acceptedAt) return this.remove(hash, 'replaced');
    this.remove(rival, 'replaced');
    this.nonces.set(hash, accountNonce);
    this.byNonce.set(keyOf(accountNonce), hash);
  }

  private forgetMined(hash: string): void {
    this.mined.delete(hash);
    this.count('mined', hash, undefined);
  }

  private warnOfLoss(): void {
    const { clock, log } = this.deps;
    if (clock.now() - this.warnedAt < WARNING_EVERY_MS) return;
    this.warnedAt = clock.now();
    log.warn(
      { layer: 'el' },
      'some transactions find no room, and will not be replayed (limits.max_kept_transactions_size)',
    );
  }
}
