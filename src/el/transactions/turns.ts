// Lets replicas share the work of a replay. They all find a node lacking at the same moment, so one
// takes the turn and announces each transaction that the node has got. The others wait while that
// goes forward, and then send what is left. Without the shared store each sends everything, which
// costs the node only an "already known".

import { sleep, within } from '../../lib/clock.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Table } from '../../state/store.js';

/** A store that is slower than this is not waited for. */
const CLAIM_MS = 100;
/** A replica that gets nothing done for this long loses its turn. */
const STALL_MS = 500;
const LOOK_EVERY_MS = 10;
/** An announcement is only news, and the node may lose its pool later. */
const ANNOUNCEMENT_MS = 10_000;
const MAX_ANNOUNCEMENTS = 20_000;

interface Turn {
  readonly node: string;
  /** How long requests wait for the replay. */
  readonly waitMs: number;
  /** How many transactions the node still lacks. */
  readonly lacking: () => number;
}

export class ReplayTurns {
  /** The replica that is sending, by the node's name. */
  private readonly senders: Table<string>;
  /** The wall time, by the transaction's hash and the node's name. */
  private readonly deliveries: Table<number>;

  constructor(
    private readonly deps: Pick<LayerDeps, 'store' | 'clock'>,
    private readonly closed: AbortSignal,
    onAnnounced: (node: string, hash: string) => void,
  ) {
    this.senders = deps.store.table('transactions.senders', { shared: true, exact: true });
    this.deliveries = deps.store.table('transactions.deliveries', { shared: true, exact: true });
    this.deliveries.watch((key, at) => {
      const space = key.indexOf(' ');
      if (at !== undefined) onAnnounced(key.slice(space + 1), key.slice(0, space));
    });
  }

  /** Runs `send` once no other replica is doing the same. */
  async inTurn(turn: Turn, send: () => Promise<void>): Promise<void> {
    if (this.isAlone) return send();
    const { store, clock } = this.deps;
    const { node } = turn;
    const claimed = this.claim(node);
    if ((await within(clock, Math.min(CLAIM_MS, turn.waitMs / 4), claimed)) === 'taken') {
      await this.waitForSender(turn);
      if (turn.lacking() > 0) this.senders.set(node, store.replica);
    }
    await send();
    void claimed.then(() => {
      if (this.senders.get(node) === store.replica) this.senders.delete(node);
    });
  }

  announce(node: string, hash: string): void {
    if (this.isAlone || this.deliveries.size >= MAX_ANNOUNCEMENTS) return;
    this.deliveries.set(`${hash} ${node}`, this.deps.clock.wall());
  }

  wasAnnounced(node: string, hash: string): boolean {
    return this.deliveries.get(`${hash} ${node}`) !== undefined;
  }

  expire(): void {
    const now = this.deps.clock.wall();
    for (const [key, at] of this.deliveries.entries()) {
      if (Math.abs(now - at) > ANNOUNCEMENT_MS) this.deliveries.delete(key);
    }
  }

  private get isAlone(): boolean {
    return this.deps.store.replicas().length === 1;
  }

  private async claim(node: string): Promise<'taken' | 'free'> {
    const read = await this.senders.read(node);
    if (read === null) return 'free';
    if (this.isTaken(node)) return 'taken';
    const result = await this.senders.swap(node, read.version, this.deps.store.replica);
    return result === 'conflict' ? 'taken' : 'free';
  }

  private isTaken(node: string): boolean {
    const { store } = this.deps;
    const sender = this.senders.get(node);
    return sender !== undefined && sender !== store.replica && store.replicas().includes(sender);
  }

  private async waitForSender({ node, waitMs, lacking }: Turn): Promise<void> {
    const { clock } = this.deps;
    let last = { left: lacking(), at: clock.now() };
    while (lacking() > 0 && this.isTaken(node) && !this.closed.aborted) {
      if (lacking() < last.left) last = { left: lacking(), at: clock.now() };
      if (clock.now() - last.at >= Math.min(STALL_MS, waitMs / 4)) return;
      await sleep(clock, LOOK_EVERY_MS, this.closed);
    }
  }
}
