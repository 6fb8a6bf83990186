// The tracker keeps the window on the active node's chain, and publishes each change to the cursors.
// A notification, a probe or a switch makes it sync: it fetches the node's head, and compares that
// with the window. These are the cases.
//
// 1. The head is the window's tip. Nothing happens.
// 2. The head descends from the tip. The blocks between are fetched, appended and published. If a
//    notification brings the tip's child, as it usually does, that costs no query at all, once
//    the node has shown that it announces a block under the hash that its calls give.
// 3. The head is on another branch, which is a reorg. Its parents are fetched until one is in the
//    window: the common ancestor. The blocks above the ancestor are retracted, and their logs are
//    sent again with `removed: true`. Then the new branch is appended and published.
// 4. The head is an earlier block. Usually the node is only behind, and the tracker waits for it. But
//    if the node that had the tip stays lower, it has rewound: a reorg with an empty new branch.
// 5. The head does not connect to the window, or is too far ahead, or no node gives the blocks
//    between. Every cursor is ended with the reason, because a visible error beats a silent gap.
//
// The window is the list of the latest blocks. A cursor is a subscription's or a filter's place in it.
// The mark is the high-water mark, the highest block that a client may have seen: `mark.raise` reports
// a node's head to it, and it falls only if the node that raised it has since gone back.
//
// `compare` tells the cases apart, and `follow` carries out 2, 3 and 4. If the active node fails to
// give its head, a standby supplies blocks, but only up to a height that the active node has reported.

import type { Head } from '../../health/snapshot.js';
import { abortable } from '../../lib/async.js';
import { sleep, type Timer } from '../../lib/clock.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode, type Node } from '../../pool/pool.js';
import { BlockFetcher, type Block } from './blocks.js';
import type { Cursors } from './cursors.js';
import { GIVEN_DEPTH } from './given.js';
import { HeaderShape, NodeHeads } from './heads.js';
import type { LogFetcher } from './logs.js';
import { QueryError, rethrowAsTransient, Retry, type FeedDeps } from './query.js';
import type { ChainWindow } from './window.js';

/** What the comparison of a node's head with the window has led to. */
type Outcome =
  /** The window now has all that the node has. */
  | { readonly kind: 'synced' }
  /** The node may have rewound or been reset. Only time will tell. */
  | { readonly kind: 'unsure' }
  | { readonly kind: 'broken'; readonly cause: BreakCause; readonly reason: string };

/** One run of `sync`. A switch aborts it. */
interface SyncContext {
  readonly startedAt: number;
  readonly signal: AbortSignal;
}

interface SyncResult {
  /** Why the window is not known to be level with the node, or null if it is. */
  readonly problem: string | null;
  /** Sync again after this long, even if nothing asks for it. */
  readonly againMs: number | null;
}

/** An announced block that a sync has to bring. */
interface AwaitedBlock {
  readonly block: Block;
  /** Its hash may be of no use, so any block at its height will do. */
  readonly isByHeight: boolean;
  syncsLeft: number;
}

/** Called with a sync's `problem` at its very end, before the window can move again. */
type Waiter = (problem: string | null) => void;

const SYNCED: Outcome = { kind: 'synced' };
const UNSURE: Outcome = { kind: 'unsure' };
const STOPPED = 'the feed has stopped';

/** A balancer's height wobbles, so a node must stay lower for this long to count as rewound. */
const REWOUND_MS = 2500;
/** A slow node gives few answers in that time, and those may all come from one backend. */
const REWOUND_ANSWERS = 8;
const UNSURE_MS = 250;
/** A chain longer than this that loses all but its genesis has been reset, not reorganised. */
export const SHORT_CHAIN = 5;
/** A node may announce a block before its calls know it, so it is asked again. */
const ANNOUNCED = { syncs: 8, pauseMs: 100 };
const MAX_ANNOUNCED = 1024;
/** The blocks from before the start that are fetched, so that a reorg there finds its ancestor. */
const HISTORY = { depth: 8, tries: 10 };
/** How long syncs may fail before a waiter is told. It is enough for a switch. */
const WAITER_MS = 5000;
/** The pause between syncs, so that many notifications or new clients cause one query. */
const PAUSE = { shortestMs: 10, longestMs: 50 };
/** With more cursors than this, a backfill lets each block drain before it publishes the next. */
const MANY_CURSORS = 100;

export class Tracker {
  /** The greatest height so far. If the window is lower now, the blocks between were orphaned. */
  peak = -1;
  private readonly blocks: BlockFetcher;
  private readonly heads: NodeHeads;
  private readonly retry: Retry;
  private readonly shape = new HeaderShape();
  private readonly lifetime = abortable();

  /** The node that last had the window's tip for its head. Only it can rewind the window. */
  private tipNode: Node | null = null;
  /** Since when a node's head has stayed at one lower block. */
  private lowered: { node: Node; at: string; since: number; answers: number } | null = null;
  /** The blocks of a branch that is not connected yet, by hash, kept for the next try. */
  private readonly fetched = new Map<string, Block>();
  /** Notifications that wait for the running sync to end. */
  private readonly announced: Block[] = [];
  /** The last announced block that could not simply be appended. */
  private awaited: AwaitedBlock | null = null;
  /** Nodes whose announced hash has matched a fetched block. On some chains it never does. */
  private readonly announceTrueHashes = new WeakSet<Node>();
  private readonly history = { lowest: 0, triesLeft: 0, isFetching: false };
  private reaching: Promise<void> | null = null;

  private running: AbortController | null = null;
  private pause: Timer | null = null;
  private isSyncDue = false;
  /** With the time at which each began to wait. */
  private readonly waiters = new Map<Waiter, number>();

  constructor(
    private readonly deps: FeedDeps,
    private readonly window: ChainWindow,
    private readonly cursors: Cursors,
    private readonly logs: LogFetcher,
    /** A block's parent, if an earlier process or another replica has recorded it. */
    private readonly recordedParent: (hash: string) => string | undefined,
  ) {
    this.blocks = new BlockFetcher(deps.queries);
    this.retry = new Retry(deps.clock);
    this.heads = new NodeHeads(deps, {
      onOpen: () => this.requestSync(),
      onAnnounced: (block) => {
        this.shape.noteAnnounced(block.fields);
        if (this.announced.push(block) > MAX_ANNOUNCED) this.announced.shift();
        this.runIfIdle();
      },
    });
  }

  // Following the chain

  /** Fetches the head, and brings the window to it. Never rejects. */
  private async sync(signal: AbortSignal): Promise<SyncResult> {
    const { pool, clock } = this.deps;
    if (pool.route.state === 'down') return { problem: pool.route.reason, againMs: null };
    try {
      const context = { startedAt: clock.now(), signal };
      const head = await this.blocks.latest(signal);
      this.heads.expectAnnouncement(head.node, head.number, context.startedAt);
      if (this.window.tip === undefined) return await this.start(head, context);
      void this.fetchHistory();
      const outcome = await this.compareOrUseStandby(head, context);
      if (signal.aborted) throw new QueryError('cancelled');
      this.retry.reset();
      return this.conclude(outcome);
    } catch (thrown) {
      const error = QueryError.from(thrown);
      return { problem: error.message, againMs: signal.aborted ? null : this.backOff(error) };
    }
  }

  /** Tells the cases at the top of this file apart, for the active node's head. */
  private async compare(head: Block, context: SyncContext): Promise<Outcome> {
    const { window } = this;
    const { node, number, hash } = head;
    // Case 5, unless the node is only far behind.
    if (number < window.bottom) return this.belowWindow(head);
    if (number - window.height > this.widestGap()) return this.tooFarAhead(head);
    if (window.hashAt(number) === hash) {
      // Case 1.
      if (number === window.height) {
        this.setTipNode(node);
        return SYNCED;
      }
      // Case 4. A confirmed rewind goes on to `follow`, which retracts and appends nothing.
      const isOnlyBehind = node !== this.tipNode || this.isAnotherAbove(node, window.height - 1);
      if (isOnlyBehind) return SYNCED;
      const hasRewound = this.staysAt(node, hash) && this.probesAreBelow(node, window.height);
      if (!hasRewound) return UNSURE;
    }
    // Cases 2 and 3, or 5 if there is no common ancestor.
    return (await this.follow(head, context, { mayReorg: true })) ? SYNCED : this.chainReset(head);
  }

  /**
   * Makes `head` the window's tip. If it does not connect, this changes nothing and gives false. If
   * a block of its branch cannot be had, it changes nothing and throws `QueryError`.
   */
  private async follow(
    head: Block,
    { startedAt, signal }: SyncContext,
    { mayReorg }: { mayReorg: boolean },
  ): Promise<boolean> {
    const { window, cursors, logs, fetched } = this;
    const { pool, mark, clock, counters, log } = this.deps;

    // Find the common ancestor: walk down from the head until a block's parent is in the window.
    // Blocks from earlier tries are kept, up to several times what one branch can need.
    if (fetched.size > 4 * this.widestGap() + 1000) fetched.clear();
    const parents = this.blocks.ancestors(head, window.height + 1, signal, fetched);
    const branch: Block[] = [];
    let ancestor = { number: head.number, hash: head.hash };
    while (window.hashAt(ancestor.number) !== ancestor.hash) {
      if (branch.length > 0 && ancestor.number <= window.bottom) return false;
      const block = branch.length === 0 ? head : (await parents.next()).value;
      if (block === undefined) return false;
      branch.push(block);
      ancestor = { number: block.number - 1, hash: block.parentHash };
    }
    if (signal.aborted) throw new QueryError('cancelled');
    const isReorg = ancestor.number < window.height;
    if (isReorg && !mayReorg) return false;
    if (ancestor.number === 0 && window.height > SHORT_CHAIN) return false;

    // Clients are about to see this height. A standby's block may not be its head, so it must not
    // be taken as a sign that the chain has become shorter.
    this.setTipNode(head.node);
    if (head.node === activeNode(pool) || head.number > mark.value) {
      mark.raise(head.node, head.number, startedAt);
    }

    // Retract the blocks above the ancestor. Each cursor moves back, and takes back the logs that
    // it was given: a subscription now, and a filter at its next poll.
    if (isReorg) {
      const orphans = window.retract(ancestor.number);
      log.info(
        { layer: 'el', ancestor: ancestor.number, depth: orphans.length },
        `reorg: the blocks above ${ancestor.number} are orphaned`,
      );
      logs.rewind(ancestor.number);
      cursors.retract(ancestor, orphans);
      logs.advance();
    }

    // Append and publish the new branch, oldest first.
    const isBackfill = branch.length > 1;
    if (isBackfill) counters.backfilled('el', branch.length - 1);
    for (const block of branch.reverse()) {
      if (signal.aborted) break;
      this.append(block, this.headerOf(block.fields));
      if (isBackfill && cursors.size > MANY_CURSORS) await sleep(clock, 0);
    }
    return true;
  }

  /** The header is published at once. The log fetcher publishes the logs when it has them. */
  private append(block: Block, header: Buffer): void {
    this.window.append(block, this.deps.clock.now());
    this.peak = Math.max(this.peak, block.number);
    this.cursors.publishHeader(block, header);
    this.logs.advance();
  }

  /** Appends each announced block that is the tip's child and complete. Any other needs a sync. */
  private appendAnnounced(): void {
    for (const block of this.announced.splice(0)) {
      if (this.lifetime.signal.aborted) return;
      if (block.node !== activeNode(this.deps.pool)) continue;
      if (this.hasAnnounced(block)) continue;
      const isTrusted = this.announceTrueHashes.has(block.node);
      const { tip } = this.window;
      const isNext = block.parentHash === tip?.hash && block.number === tip.number + 1;
      const header = isNext && isTrusted ? this.shape.fromAnnounced(block.fields) : null;
      if (header === null) {
        const isByHeight = !isTrusted && block.number > this.window.height;
        this.awaited = { block, isByHeight, syncsLeft: ANNOUNCED.syncs };
        this.isSyncDue = true;
      } else {
        this.setTipNode(block.node);
        this.retry.reset();
        // A notification may be of any age, so it must never lower the mark.
        this.deps.mark.raise(block.node, block.number, -Infinity);
        this.append(block, header);
      }
    }
  }

  /** Whether the window has this announced block, which also vouches for its node's hashes. */
  private hasAnnounced({ number, hash, node }: Block): boolean {
    const isKnown = this.window.hashAt(number) === hash;
    if (isKnown) this.announceTrueHashes.add(node);
    return isKnown;
  }

  /** Decides when to sync again, and ends the cursors if the chain is broken for good. */
  private conclude(outcome: Outcome): SyncResult {
    const { window, history } = this;
    if (outcome.kind === 'unsure') return { problem: null, againMs: UNSURE_MS };
    if (outcome.kind === 'synced') {
      return { problem: null, againMs: this.retriesAnnounced() ? ANNOUNCED.pauseMs : null };
    }
    // History that is still to come may hold the ancestor, and notifications may bridge the gap.
    const mayConnect =
      outcome.cause === 'chain_reset'
        ? history.isFetching || history.triesLeft > 0
        : this.announced.some((block) => block.parentHash === window.tip?.hash);
    if (!mayConnect) this.endCursorsAndReset(outcome.cause, outcome.reason);
    return { problem: outcome.reason, againMs: mayConnect ? ANNOUNCED.pauseMs : 0 };
  }

  /** A node may announce a block before its calls give it. This uses up one of the tries for it. */
  private retriesAnnounced(): boolean {
    const { awaited, window } = this;
    if (awaited === null || awaited.syncsLeft <= 0 || this.hasAnnounced(awaited.block))
      return false;
    if (awaited.block.number < window.height + (awaited.isByHeight ? 1 : 0)) return false;
    awaited.syncsLeft--;
    return true;
  }

  /** Gives the pause after a failed sync, and ends the cursors once syncs have failed for too long. */
  private backOff(error: QueryError): number {
    const { retry } = this;
    const { height } = this.window;
    // One or two failures in a row are ordinary, and the third is worth a line.
    if (retry.backoff.failures === 2) {
      this.deps.log.warn({ layer: 'el', height }, `the feed is held up: ${error.message}`);
    }
    if (!retry.isExhausted(error, this.nodeWithNewBlock())) return retry.backoff.next();
    retry.reset();
    this.endCursorsAndReset(
      'gap_unfillable',
      `no node gives the blocks after ${height}: ${error.message}`,
    );
    return 0;
  }

  /** The next sync starts afresh. A caller from outside must cancel the sync that is running. */
  endCursorsAndReset(cause: BreakCause, reason: string): void {
    this.window.clear();
    this.cursors.end(() => true, cause, reason);
    this.logs.startAt(-1);
  }

  // Heads that do not connect

  /** The head is below the whole window, so no hash tells whether it is on the same chain. */
  private belowWindow(head: Block): Outcome {
    const { node } = head;
    const { bottom, oldest } = this.window;
    // On one chain, a lower block cannot have a later timestamp.
    const isLater = (head.time ?? 0) > (oldest?.time ?? Infinity);
    const hasFallen = node === this.tipNode || (this.heads.probed(node)?.peak ?? -1) >= bottom;
    if (!isLater && !hasFallen) return SYNCED;
    const isReset = (isLater || this.staysAt(node, 'below')) && this.probesAreBelow(node, bottom);
    return isReset ? this.chainReset(head) : UNSURE;
  }

  private chainReset({ node, number }: Block): Outcome {
    // If another node still has the chain, this one is about to be replaced for its lag.
    if (this.isAnotherAbove(node, number + this.deps.config().global.maxElLagBlocks)) return UNSURE;
    const reason = `the chain was reset: block ${number} of ${node.name} does not connect to the blocks before`;
    return { kind: 'broken', cause: 'chain_reset', reason };
  }

  private tooFarAhead({ node, number }: Block): Outcome {
    const { height } = this.window;
    // One wrong response must not end every stream. A probe's head is checked against other nodes.
    if ((this.heads.probed(node)?.number ?? -1) - height <= this.widestGap()) {
      this.deps.pool.probeSoon(node);
      throw new QueryError(`${node.name} gives block ${number} as its head, but not to its probes`);
    }
    const limit = this.deps.config().global.maxBackfillBlocks;
    const reason = `missed ${number - height} blocks after block ${height}, and max_backfill_blocks is ${limit}`;
    return { kind: 'broken', cause: 'gap_too_wide', reason };
  }

  // Standbys

  /** Turns to a standby if the active node gave no head, or one whose parents cannot be had. */
  private async compareOrUseStandby(head: Block, context: SyncContext): Promise<Outcome> {
    const active = activeNode(this.deps.pool);
    if (active === null) throw new QueryError('no healthy node');
    if (head.node !== active) {
      // If the standby has nothing new, the active node's next probe asks for another sync.
      await this.followStandby(active, head, context);
      return SYNCED;
    }
    try {
      return await this.compare(head, context);
    } catch (error) {
      const hasStandby = this.deps.queries.healthyNodes([active]).length > 0;
      if (!hasStandby || this.nodeWithNewBlock() === null) throw error;
      const hasFollowed = await this.blocks
        .latest(context.signal, [active])
        .then((standbyHead) => this.followStandby(active, standbyHead, context))
        .catch(() => false);
      if (!hasFollowed) throw error;
      return SYNCED;
    }
  }

  /**
   * A standby may be ahead or on another fork. So it supplies blocks only up to a height that the
   * active node has reported, and causes a reorg only if that node's probe has the same hash. Gives
   * false if there is no such block to supply.
   */
  private async followStandby(active: Node, head: Block, context: SyncContext): Promise<boolean> {
    const { height } = this.window;
    const probed = this.heads.probed(active);
    const number = Math.min(Math.max(probed?.number ?? -1, this.deps.mark.value), head.number);
    if (number <= height) return false;
    const problem = `${active.name} does not give its head block`;
    if (number - height > this.widestGap()) throw new QueryError(problem);

    const { signal } = context;
    const block = await this.blocks.byNumber(number, signal, [active]).catch(rethrowAsTransient);
    const probedHash = probed?.number === number ? probed.hash : undefined;
    if (probedHash === undefined || probedHash === block.hash) {
      const mayReorg = probedHash !== undefined;
      if (await this.follow(block, context, { mayReorg }).catch(rethrowAsTransient)) return true;
    }
    throw new QueryError(`${problem}, and ${block.node.name} is on another fork`);
  }

  // The start

  /** Puts the first block into the window. It is published to nobody. */
  private async start(head: Block, { startedAt, signal }: SyncContext): Promise<SyncResult> {
    const { pool, mark, clock } = this.deps;
    const isActive = head.node === activeNode(pool);
    if (isActive) mark.raise(head.node, head.number, startedAt);
    // Clients subscribe, read the height and query up to it, so a start above the mark is a gap.
    const isAboveMark = !isActive && mark.value >= 0 && head.number > mark.value;
    const first = isAboveMark ? await this.blocks.byNumber(mark.value, signal) : head;
    this.shape.noteFetched(first.fields);
    if (!isAboveMark) this.setTipNode(first.node);
    this.window.append(first, clock.now());
    // No filter is owed a block that clients saw before the start.
    this.peak = Math.max(mark.value, first.number);
    this.logs.startAt(first.number);

    // Genesis stays unknown, so that a chain that shares nothing else with this one is a reset.
    this.history.lowest = Math.max(first.number - HISTORY.depth, 2);
    this.history.triesLeft = HISTORY.tries;
    void this.fetchHistory();
    return { problem: null, againMs: isActive ? null : UNSURE_MS };
  }

  /** Makes one try at the blocks from before the start, if they are still missing. */
  private async fetchHistory(): Promise<void> {
    const { window, history } = this;
    if (history.isFetching || history.triesLeft === 0) return;
    history.triesLeft--;
    history.isFetching = true;
    try {
      await this.prependDownTo(history.lowest);
      if (window.bottom < history.lowest) history.triesLeft = 0;
    } catch {
      // If no later try gets them, a reorg below the start ends the streams visibly.
    } finally {
      history.isFetching = false;
      this.addRecordedHistory();
    }
  }

  /** Cursors from elsewhere are older than the window, and must follow as deep a reorg as they did there. */
  addRecordedHistory(): void {
    const { window } = this;
    const lowest = Math.max(window.height - GIVEN_DEPTH, 2);
    for (let child; (child = window.oldest) && child.number > lowest;) {
      const { number, parentHash: hash, node } = child;
      const parentHash = this.recordedParent(hash);
      if (parentHash === undefined) return;
      const parent = { number: number - 1, hash, parentHash, node, time: null, bloom: null };
      window.prepend(parent, this.deps.clock.now());
    }
  }

  /** Extends the window down to the child of this block. Throws `QueryError`. */
  async reachBack(number: number): Promise<void> {
    const { window } = this;
    if (number >= window.bottom) return;
    const lag = window.height - number;
    if (lag > window.capacity) {
      throw new QueryError(`it is ${lag} blocks behind`, { permanent: true });
    }
    this.reaching ??= this.prependDownTo(number + 1).finally(() => (this.reaching = null));
    await this.reaching;
  }

  private async prependDownTo(lowest: number): Promise<void> {
    const { oldest } = this.window;
    if (oldest === undefined) throw new QueryError('the feed has no block');
    if (oldest.number <= lowest) return;
    for await (const block of this.blocks.ancestors(oldest, lowest, this.lifetime.signal)) {
      this.window.prepend(block, this.deps.clock.now());
      if (block.number <= lowest) break;
    }
  }

  /** A fetched block as `newHeads` gives it. */
  headerOf(fields: Block['fields']): Buffer {
    return this.shape.fromFetched(fields);
  }

  // When to sync. One sync runs at a time, and all requests that come meanwhile share the next.

  onProbe(node: Node, head: Head, askedAt: number): void {
    this.heads.recordProbe(node, head);
    if (node !== activeNode(this.deps.pool)) return;
    this.heads.expectAnnouncement(node, head.number, askedAt);
    void this.fetchHistory();
    const { tip } = this.window;
    const isTip =
      head.number === tip?.number && (head.hash?.toLowerCase() ?? tip.hash) === tip.hash;
    // A probe learns a hash only when the height moves, so it misses a reorg that keeps the height.
    if (!isTip || !this.heads.announces(node)) this.requestSync();
  }

  /** Gives up the running sync, and starts another at once. */
  onSwitch(active: Node | null): void {
    this.heads.onSwitch(active);
    // A node that comes back lower, as after a restart, is behind like any other new node.
    this.tipNode = null;
    this.lowered = null;
    this.retry.reset();
    this.cancelSync();
    this.requestSync();
  }

  requestSync(): void {
    this.isSyncDue = true;
    this.runIfIdle();
  }

  /** Calls back after a sync that begins later than this call. Returns what cancels that. */
  afterNextSync(waiter: Waiter): () => void {
    this.waiters.set(waiter, this.deps.clock.now());
    this.requestSync();
    return () => this.waiters.delete(waiter);
  }

  /** Resolves with the problem of a sync that begins later than this call, or with null. */
  nextSync(): Promise<string | null> {
    if (this.lifetime.signal.aborted) return Promise.resolve(STOPPED);
    return new Promise((resolve) => this.afterNextSync(resolve));
  }

  close(): void {
    this.lifetime.abort();
    this.cancelSync();
    for (const waiter of this.waiters.keys()) waiter(STOPPED);
    this.waiters.clear();
    this.heads.close();
  }

  private runIfIdle(): void {
    const isIdle = (): boolean => this.running === null && !this.lifetime.signal.aborted;
    if (isIdle()) this.appendAnnounced();
    if (isIdle() && this.isSyncDue && this.pause === null) void this.run();
  }

  private async run(): Promise<void> {
    const waiters = [...this.waiters.keys()];
    const { signal } = (this.running = abortable());
    this.isSyncDue = false;
    const { problem, againMs } = await this.sync(signal);
    if (!signal.aborted) {
      for (const waiter of waiters) this.notify(waiter, problem);
      if (againMs !== null) this.isSyncDue = true;
      // A lone client that subscribes many times, each time awaiting the reply, is not slowed down.
      const gatherMs =
        waiters.length === 1 ? 0 : Math.min(PAUSE.shortestMs + waiters.length, PAUSE.longestMs);
      this.startPause(Math.max(againMs ?? 0, gatherMs));
    }
    this.running = null;
    this.runIfIdle();
  }

  private notify(waiter: Waiter, problem: string | null): void {
    const { clock, pool } = this.deps;
    const since = this.waiters.get(waiter);
    if (since === undefined) return;
    if (problem !== null && clock.now() - since < WAITER_MS && pool.route.state !== 'down') {
      this.isSyncDue = true;
    } else {
      this.waiters.delete(waiter);
      waiter(problem);
    }
  }

  private startPause(ms: number): void {
    if (ms === 0 || this.lifetime.signal.aborted) return;
    this.pause = this.deps.clock.after(ms, () => {
      this.pause = null;
      this.runIfIdle();
    });
  }

  private cancelSync(): void {
    this.running?.abort();
    this.pause?.cancel();
    this.pause = null;
  }

  // What is known of the nodes

  private setTipNode(node: Node): void {
    this.tipNode = node;
    this.lowered = null;
    this.fetched.clear();
  }

  /** The active node, if its probes have found a block that the window lacks. */
  private nodeWithNewBlock(): Node | null {
    const active = activeNode(this.deps.pool);
    const head = active === null ? undefined : this.heads.probed(active);
    if (head === undefined) return null;
    const known = this.window.hashAt(head.number);
    const isOtherFork = known !== undefined && known !== (head.hash ?? known);
    return isOtherFork || head.number > this.window.height ? active : null;
  }

  /** Whether the node's head has been `at` for `REWOUND_MS`. The first call starts the count. */
  private staysAt(node: Node, at: string): boolean {
    const now = this.deps.clock.now();
    if (this.lowered?.node !== node || this.lowered.at !== at) {
      this.lowered = { node, at, since: now, answers: 0 };
    }
    return ++this.lowered.answers >= REWOUND_ANSWERS && now - this.lowered.since >= REWOUND_MS;
  }

  /** One wrong response must not take blocks back, so the node's probes have to agree. */
  private probesAreBelow(node: Node, height: number): boolean {
    const isBelow = (this.heads.probed(node)?.number ?? Infinity) < height;
    if (!isBelow) this.deps.pool.probeSoon(node);
    return isBelow;
  }

  /** Whether a healthy node other than this one is above the height. */
  private isAnotherAbove(node: Node, height: number): boolean {
    return this.deps.pool.snapshot.nodes.some(
      (view) => view.healthy && view.name !== node.name && (view.head?.number ?? -1) > height,
    );
  }

  /** The next block is not a gap, even where backfill is off. */
  private widestGap(): number {
    return Math.max(this.deps.config().global.maxBackfillBlocks, 1);
  }
}
