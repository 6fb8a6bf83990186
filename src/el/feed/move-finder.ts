import type { Head } from '../../health/snapshot.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode, type Node } from '../../pool/pool.js';
import { ancestors } from './ancestors.js';
import type { Block } from './block.js';
import type { ChainWindow } from './chain-window.js';
import type { FeedParts } from './feed-parts.js';
import type { NodeReader } from './node-reader.js';
import { Trouble } from './trouble.js';

export type Move =
  /** The node has nothing that the window lacks. `doubt`: look again soon, even without a sign. */
  | { readonly kind: 'stay' | 'doubt' }
  /** Retract what is above `ancestor`, then append `branch`, oldest first: the tip is then `head`. */
  | {
      readonly kind: 'follow';
      readonly head: Block;
      readonly ancestor: number;
      readonly branch: readonly Block[];
    }
  | { readonly kind: 'break'; readonly cause: BreakCause; readonly reason: string };

/** A balancer's height wobbles. A node that stays lower for this long has gone back. */
const GONE_BACK_MS = 2500;
/** A longer chain that loses all but its genesis has been reset, not reorganised. */
const SHORT_CHAIN = 5;

/** Decides what a node's head means for the window, and fetches the blocks that lead to it. */
export class MoveFinder {
  private readonly probed = new WeakMap<Node, Head>();
  private readonly peaks = new WeakMap<Node, number>();
  private readonly fetched = new Map<string, Block>();
  /** The node that last had the window's tip for its head. */
  private holder: Node | null = null;
  private lowered: { readonly node: Node; readonly at: string; readonly since: number } | null =
    null;

  constructor(
    private readonly parts: FeedParts,
    private readonly window: ChainWindow,
    private readonly reader: NodeReader,
  ) {}

  noteProbe(node: Node, head: Head): void {
    this.probed.set(node, head);
    this.peaks.set(node, Math.max(this.peaks.get(node) ?? -1, head.number));
  }

  /** The window's tip is this node's head. */
  noteTip(node: Node): void {
    this.holder = node;
    this.lowered = null;
    this.fetched.clear();
  }

  /** A node that comes back lower, as after a restart, is behind like any other new node. */
  noteSwitch(): void {
    this.holder = null;
    this.lowered = null;
  }

  /** Throws `Trouble`. */
  async find(head: Block, signal: AbortSignal): Promise<Move> {
    const active = activeNode(this.parts.pool);
    if (active === null) throw new Trouble('no healthy node');
    if (head.node !== active) return this.byStandby(active, head, signal);
    try {
      const move = await this.toward(head, signal);
      const isFromGenesis = move.kind === 'follow' && move.ancestor === 0;
      return isFromGenesis && this.window.height > SHORT_CHAIN ? this.reset(head) : move;
    } catch (error) {
      // The head itself may be nonsense, and then its probes know better.
      if (this.debtor() === null || this.reader.others([active]).length === 0) throw error;
      const move = await this.reader
        .latest(signal, [active])
        .then((theirs) => this.byStandby(active, theirs, signal))
        .catch(() => null);
      if (move?.kind === 'follow') return move;
      throw error;
    }
  }

  /** The active node, if its probes show a block that the window lacks. */
  debtor(): Node | null {
    const active = activeNode(this.parts.pool);
    const head = active === null ? undefined : this.probed.get(active);
    if (head === undefined) return null;
    const known = this.window.hashAt(head.number);
    const isOther = known !== undefined && known !== (head.hash?.toLowerCase() ?? known);
    return isOther || head.number > this.window.height ? active : null;
  }

  private async toward(head: Block, signal: AbortSignal): Promise<Move> {
    const { window } = this;
    if (head.number < window.bottom) return this.below(head);
    if (window.hashAt(head.number) === head.hash) {
      if (head.number < window.height) return this.behind(head);
      this.noteTip(head.node);
      return { kind: 'stay' };
    }
    if (head.number - window.height > this.widestGap()) return this.tooWide(head);
    return this.link(head, signal);
  }

  /** The head is one of the window's blocks. Only the node that had the tip can take it back. */
  private behind(head: Block): Move {
    const { height } = this.window;
    if (head.node !== this.holder || this.isOutrun(head.node, height - 1)) return { kind: 'stay' };
    const isGoneBack = this.staysLow(head.node, head.hash) && this.probesBelow(head.node, height);
    if (!isGoneBack) return { kind: 'doubt' };
    return { kind: 'follow', head, ancestor: head.number, branch: [] };
  }

  /** The head is below all that the window knows, so no hash tells whether it is the same chain. */
  private below(head: Block): Move {
    const { node } = head;
    const { bottom, oldest } = this.window;
    // No block is younger than its descendant.
    const isYounger = (head.time ?? 0) > (oldest?.time ?? Infinity);
    const hasFallen = node === this.holder || (this.peaks.get(node) ?? -1) >= bottom;
    if (!isYounger && !hasFallen) return { kind: 'stay' };
    const isReset = (isYounger || this.staysLow(node, 'below')) && this.probesBelow(node, bottom);
    return isReset ? this.reset(head) : { kind: 'doubt' };
  }

  private reset({ node, number }: Block): Move {
    // The chain lives on elsewhere, and this node is about to be replaced for its lag.
    const { maxElLagBlocks } = this.parts.config().global;
    if (this.isOutrun(node, number + maxElLagBlocks)) return { kind: 'doubt' };
    const reason = `the chain was reset: block ${number} of ${node.name} does not connect to the blocks before`;
    return { kind: 'break', cause: 'chain_reset', reason };
  }

  private tooWide({ node, number }: Block): Move {
    const { height } = this.window;
    // One wild answer must not end every stream. A probe's head has been checked against others.
    if ((this.probed.get(node)?.number ?? -1) - height <= this.widestGap()) {
      this.parts.pool.probeSoon(node);
      throw new Trouble(`${node.name} gives block ${number} as its head, but not to its probes`);
    }
    const limit = this.parts.config().global.maxBackfillBlocks;
    const reason = `missed ${number - height} blocks after block ${height}, and max_backfill_blocks is ${limit}`;
    return { kind: 'break', cause: 'gap_too_wide', reason };
  }

  private async link(head: Block, signal: AbortSignal): Promise<Move> {
    const { window, reader, fetched } = this;
    if (fetched.size > 4 * this.widestGap() + 1000) fetched.clear();
    const walk = ancestors(head, { reader, neededFrom: window.height + 1, fetched, signal });
    const branch = [head];
    let lowest = head;
    while (window.hashAt(lowest.number - 1) !== lowest.parentHash) {
      const parent = lowest.number - 1 > window.bottom ? (await walk.next()).value : undefined;
      if (parent === undefined) return this.reset(head);
      branch.push(parent);
      lowest = parent;
    }
    return { kind: 'follow', head, ancestor: lowest.number - 1, branch: branch.reverse() };
  }

  /**
   * A standby stands in for the active node. It may be ahead or on another fork, so it only supplies
   * blocks at heights that the active node has shown, and causes a reorg only with that node's hash.
   */
  private async byStandby(active: Node, theirs: Block, signal: AbortSignal): Promise<Move> {
    const { window, reader } = this;
    const probed = this.probed.get(active);
    const shown = Math.max(probed?.number ?? -1, this.parts.shown.value);
    const number = Math.min(shown, theirs.number);
    if (number <= window.height) return { kind: 'stay' };
    const problem = `${active.name} does not give its head block`;
    if (number - window.height > this.widestGap()) throw new Trouble(problem);

    const block = await reader.byNumber(number, signal, [active]).catch(Trouble.soften);
    const hash = probed?.number === number ? probed.hash?.toLowerCase() : undefined;
    if ((hash ?? block.hash) === block.hash) {
      const move = await this.link(block, signal).catch(Trouble.soften);
      if (move.kind === 'follow' && (hash !== undefined || move.ancestor === window.height))
        return move;
    }
    throw new Trouble(`${problem}, and ${block.node.name} is on another fork`);
  }

  private staysLow(node: Node, at: string): boolean {
    const now = this.parts.clock.now();
    if (this.lowered?.node !== node || this.lowered.at !== at) {
      this.lowered = { node, at, since: now };
    }
    return now - this.lowered.since >= GONE_BACK_MS;
  }

  /** One wild answer must not take blocks back: the probes have to say so too. */
  private probesBelow(node: Node, height: number): boolean {
    const isBelow = (this.probed.get(node)?.number ?? Infinity) < height;
    if (!isBelow) this.parts.pool.probeSoon(node);
    return isBelow;
  }

  /** Another healthy node is above this height. */
  private isOutrun(node: Node, height: number): boolean {
    return this.parts.pool.snapshot.nodes.some(
      (view) => view.healthy && view.name !== node.name && (view.head?.number ?? -1) > height,
    );
  }

  /** The next block is not a gap, even where backfill is off. */
  private widestGap(): number {
    return Math.max(this.parts.config().global.maxBackfillBlocks, 1);
  }
}
