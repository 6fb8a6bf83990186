// Keeps reads from going back in time. The high-water mark is the highest block that a client may have
// seen. A request waits for a node that is below it, and a log query that the node could only answer
// in part is not sent there. A height whose block nobody has seen holds the mark only until a probe
// has looked, and the mark falls when the fork that held it is abandoned. It also falls with the
// node that raised it: at once after a long fall, and after a short one if the node stays there.

import type { Head, NodeView } from '../health/snapshot.js';
import { MAX_BELIEVED_LEAD } from '../health/state.js';
import type { Call } from '../jsonrpc/messages.js';
import { sleep } from '../lib/clock.js';
import { activeNode, type Node, type Prepare } from '../pool/pool.js';
import type { ClientDeps } from '../proxy/client.js';
import type { LayerDeps } from '../proxy/deps.js';
import { Unusable } from '../proxy/errors.js';
import { ElClient } from './client.js';
import { readHeight } from './hex.js';
import { StoredMark, type Mark } from './stored-mark.js';
import { blockOf, rangeEnd } from './targets.js';

const POLL_MS = 50;
/** A balancer shows a lower height whenever it picks a slower backend, but not this often in a row. */
const REWIND_CHECKS = { count: 20, everyMs: 100 };
/** For this long after a rewind, an answer that may be from before it does not count. */
const REWIND_SHADOW_MS = 1000;
/**
 * As shares of `catch_up_wait_ms`: a node that follows the mark within `lag` is only slightly late,
 * and reads then wait for it for up to `wait`.
 */
const SLIGHTLY_LATE = { lag: 0.5, wait: 0.75 };
const NO_CALLS: readonly Call[] = [];

/** The calls that a node must not answer, each with the reason. */
export type Unfit = ReadonlyMap<Call, string>;

export function isAboutHeights(method: string): boolean {
  return method === 'eth_blockNumber' || method === 'eth_getLogs';
}

interface Progress {
  height: number;
  /** When `height` was learnt. Only a question asked after that can lower it. */
  at: number;
  /** The node had its time to reach this height, and did not. */
  excusedUpTo: number;
  asking: Promise<boolean> | null;
  askedAt: number;
  /** The mark and the time at which reads began to pass the node over. */
  passedOver: { readonly mark: number; readonly at: number } | null;
  /** Until then reads wait for the node, and do not pass it over. */
  awaitedUntil: number;
  wait: { readonly target: number; readonly over: Promise<void> } | null;
}

/** The highest block that clients may have seen, and the wait for a node to reach it. */
export class HighWaterMark {
  /** -1 until a block was shown. */
  value = -1;
  private raisedBy: Node | null = null;
  private raisedAt = 0;
  /** The part of `value` whose block is known. The rest is a node's claim. */
  private proven = -1;
  /** What the active node showed binds every request; a standby's, only those about heights. */
  private bindsAll = false;
  /** A short fall of the node that raised the mark, which is not believed yet. */
  private unconfirmedFall: { height: number } | null = null;
  /** When a client last rewound the chain, and the height from which the mark last fell. */
  private rewound = { at: -Infinity, from: -1 };
  /** The mark came from the store, and no node has been prepared since. */
  private isRestored = false;
  private readonly stored: StoredMark;
  private readonly progress = new WeakMap<Node, Progress>();
  private readonly stop = new AbortController();
  private readonly client: ElClient;

  /** `onRewind` is told the height that the chain went back to; -1 if a client rewound it. */
  constructor(
    private readonly deps: ClientDeps & Pick<LayerDeps, 'pool' | 'store'>,
    private readonly onRewind: (height: number) => void = () => {},
  ) {
    this.client = new ElClient(deps);
    this.stored = new StoredMark(deps, 'latest', (mark) => this.takeFromReplica(mark));
  }

  onHead(node: Node, { number }: Head, askedAt: number): void {
    const restored = this.stored.prove(number);
    if (restored && restored.height > this.value) {
      this.raise(node, restored.height, askedAt);
      this.bindsAll = this.isRestored = true;
    }
    if (this.isActive(node)) this.raise(node, number, askedAt);
    else this.learn(node, number, askedAt);
    if (node === this.raisedBy) this.proven = Math.max(this.proven, Math.min(number, this.value));
    this.dropIfAbandoned();
  }

  onOtherChain(): void {
    this.proven = -1;
    this.set(-1, null);
  }

  /** Null lets the call go to the node at once. A promise resolves to null, or to why it must not. */
  precondition(node: Node, call: Call): Promise<string | null> | null {
    const checked = this.check(node, isAboutHeights(call.method) ? [call] : NO_CALLS);
    return checked && checked.then((unfit) => unfit.get(call) ?? null);
  }

  /** `calls` are a request's calls that are about heights. Null lets the request pass at once. */
  check(node: Node, calls: readonly Call[]): Promise<Unfit> | null {
    const wait = this.catchUp(node, calls.length > 0);
    const mayBeBehind =
      calls.length > 0 && (!this.isActive(node) || this.heightOf(node) < this.value);
    const queries = mayBeBehind ? calls.filter(({ method }) => method === 'eth_getLogs') : [];
    if (wait === null && queries.length === 0) return null;
    return this.findUnfit(node, queries, wait);
  }

  /** A client may have seen this block, which the node gave when asked at `askedAt`. */
  raise(node: Node, height: number, askedAt: number): void {
    if (this.lift(node, height, askedAt)) this.proven = Math.max(this.proven, height);
  }

  /** A client was given this height without its block, as by `eth_blockNumber`. */
  claim(node: Node, height: number, askedAt: number): void {
    const before = this.value;
    this.lift(node, this.credible(node, height), askedAt);
    if (this.value > before && this.isFarAhead(this.value)) this.deps.pool.probeSoon(node);
  }

  /** A client was given a block, or a part of one. By its hash it may have asked for an orphan. */
  show(node: Node, height: number, byHash: boolean): void {
    if (height <= this.value || (byHash && height <= this.rewound.from)) return;
    this.claim(node, height, -Infinity);
  }

  /** A client has had the node move its head, so the mark is wherever the node is now. */
  async followRewind(node: Node): Promise<void> {
    const progress = this.progressOf(node);
    await progress.asking;
    const at = this.deps.clock.now();
    this.rewound = { at, from: this.value };
    this.set(this.value, null);
    const height = (await this.ask(node)) ? progress.height : -1;
    this.proven = height;
    this.raisedAt = at;
    this.set(height, node);
    this.onRewind(-1);
    this.deps.pool.probeSoon(node);
  }

  hasReached(node: Node): boolean {
    return node === this.raisedBy || this.heightOf(node) >= this.value;
  }

  /** Whether reads go to this node in its turn: it has reached the mark, or is about to. */
  isReady(node: Node): boolean {
    return this.hasReached(node) || this.awaitedMs(node) > 0;
  }

  /** Whether a client must not be shown this height from this node. */
  binds(node: Node, height: number): boolean {
    if (height >= this.value || this.isReset(this.value, height)) return false;
    const { config, pool } = this.deps;
    if (config().global.serveStale && this.viewOf(node)?.healthy === false) return false;
    // A reload that took the mark's node away may have brought another chain with the same id.
    const isOrphan = this.raisedBy === null || !pool.nodes.includes(this.raisedBy);
    return !isOrphan || this.progressOf(node).excusedUpTo < this.value;
  }

  /** Asks a node that reads are passing over, but not for each of them. */
  recheck(node: Node): void {
    if (this.hasReached(node)) return;
    const progress = this.progressOf(node);
    const now = this.deps.clock.now();
    progress.passedOver ??= { mark: this.value, at: now };
    if (now - progress.askedAt >= POLL_MS) void this.ask(node);
  }

  /** Ends the wait for `node` with a reason to pass it over, once one of `others` shows the mark. */
  unlessOvertaken(
    wait: Promise<string | null>,
    node: Node,
    others: readonly Node[],
  ): Promise<string | null> {
    if (others.length === 0 || this.hasReached(node)) return wait;
    const target = this.value;
    const isBehind = (one: Node): boolean => this.heightOf(one) < Math.min(target, this.value);
    return new Promise((resolve) => {
      void wait.then(resolve);
      const compare = async (other: Node): Promise<void> => {
        if (!(await this.ask(other)) || isBehind(other) || !isBehind(node)) return;
        resolve(`at block ${this.heightOf(node)}, and clients have seen block ${target}`);
      };
      void this.ask(node).then(async (told) => {
        const awaitedMs = this.awaitedMs(node);
        if (awaitedMs > 0) await sleep(this.deps.clock, awaitedMs, this.stop.signal);
        if (told && isBehind(node)) for (const other of others) void compare(other);
      });
    });
  }

  /** The node's height as far as it is known; -1 if it is not. */
  heightOf(node: Node): number {
    return this.progress.get(node)?.height ?? -1;
  }

  /** The wait that a request owes this node, or null if there is none. */
  catchUp(node: Node, aboutHeights: boolean): Promise<void> | null {
    if (node === this.raisedBy) return null;
    const { height, excusedUpTo } = this.progressOf(node);
    if (height >= this.value || excusedUpTo >= this.value) return null;
    const isBound = aboutHeights || this.bindsAll || !this.isActive(node);
    return isBound || this.awaitedMs(node) > 0 ? this.waitFor(node) : null;
  }

  /** Asks the node for its height now. False if it does not tell. Questions at one time merge. */
  ask(node: Node): Promise<boolean> {
    const progress = this.progressOf(node);
    const askedAt = (progress.askedAt = this.deps.clock.now());
    const read = (result: Buffer): number | Unusable =>
      readHeight(result) ?? new Unusable('no height');
    const { signal } = this.stop;
    const options = { origin: 'probe', only: node, read, signal, maxBytes: 65_536 } as const;
    progress.asking ??= this.client.call('eth_blockNumber', [], options).then((height) => {
      progress.asking = null;
      if (height.ok) this.learn(node, this.credible(node, height.value), askedAt);
      return height.ok;
    });
    return progress.asking;
  }

  readonly prepare: Prepare = async (node) => {
    const { route } = this.deps.pool;
    this.dropIfAbandoned();
    if (this.isRestored && route.state !== 'serving') this.adopt(node);
    this.isRestored = false;
    if (this.value >= 0 && this.progressOf(node).excusedUpTo < this.value) {
      // While no node serves, requests wait too. Reads can go to another node that has the mark.
      const canCover = (other: Node): boolean => {
        const view = this.viewOf(other);
        return other !== node && view?.healthy === true && view.checkOk && !view.drained;
      };
      const others = route.state === 'serving' ? [] : this.deps.pool.nodes.filter(canCover);
      await this.unlessOvertaken(
        this.waitFor(node).then(() => null),
        node,
        others,
      );
    }
    // At start-up the first probe came before the node was active.
    else if (this.value < 0 && route.state !== 'serving') this.adopt(node);
  };

  close(): void {
    this.stop.abort();
  }

  /** The log queries that reach past the node's head: it might cut their lists short. */
  private async findUnfit(
    node: Node,
    queries: readonly Call[],
    wait: Promise<void> | null,
  ): Promise<Unfit> {
    const markBefore = this.value;
    await (wait ?? this.ask(node));
    const mark = Math.min(markBefore, this.value);
    const height = this.heightOf(node);
    const latest = this.isReset(mark, height) ? height : mark;
    const unfit = new Map<Call, string>();
    for (const query of height < mark ? queries : []) {
      const reach = logReach(query, mark, latest);
      if (reach > height) unfit.set(query, `at block ${height}, and the logs go to block ${reach}`);
    }
    return unfit;
  }

  /** A healthy node that is further back than any lag or backfill is on a chain that was reset. */
  private isReset(mark: number, height: number): boolean {
    const { maxBackfillBlocks, maxElLagBlocks } = this.deps.config().global;
    return mark - height > Math.max(maxBackfillBlocks, maxElLagBlocks);
  }

  private set(height: number, node: Node | null): void {
    this.unconfirmedFall = null;
    if (height === this.value && node === this.raisedBy) return;
    this.value = height;
    this.raisedBy = node;
    this.stored.write({ height, node: node?.name ?? null });
  }

  /** Another replica's word counts like a height that the node gave here without its block. */
  private takeFromReplica({ height, node: name }: Mark): boolean {
    if (height <= this.value) return true;
    const node = this.deps.pool.nodes.find((one) => one.name === name);
    if (node === undefined || !this.viewOf(node)?.healthy || this.isFarAhead(height)) return false;
    this.claim(node, height, -Infinity);
    return this.value >= height;
  }

  private adopt(node: Node): void {
    const height = this.viewOf(node)?.countedHead ?? null;
    if (height === null) return;
    this.raise(node, height, this.deps.clock.now());
    this.bindsAll = true;
  }

  /** False if the height does not count. */
  private lift(node: Node, height: number, askedAt: number): boolean {
    if (height > this.deps.pool.snapshot.chainHead + MAX_BELIEVED_LEAD) return false;
    if (isOnDeadFork(this.viewOf(node))) return false;
    const { at } = this.rewound;
    if (askedAt < at && this.deps.clock.now() - at < REWIND_SHADOW_MS) return false;
    this.learn(node, height, askedAt);
    if (height < this.value || (height === this.value && !this.isActive(node))) return true;
    this.set(height, node);
    this.raisedAt = this.deps.clock.now();
    this.bindsAll = this.isActive(node);
    return true;
  }

  /** A node whose last probe showed a height without its block is believed only as far as its blocks. */
  private credible(node: Node, height: number): number {
    const { head = null, countedHead = null } = this.viewOf(node) ?? {};
    if (head === null || countedHead === null) return height;
    const isFalse = head.number - countedHead > this.deps.config().global.maxElLagBlocks;
    return isFalse && this.isFarAhead(height) ? Math.max(countedHead, this.heightOf(node)) : height;
  }

  /** A height that is a little ahead of the last probes is normal. This one is further. */
  private isFarAhead(height: number): boolean {
    const { pool, config } = this.deps;
    const known = Math.max(this.proven, pool.snapshot.chainHead);
    return height > known + config().global.maxElLagBlocks;
  }

  /** Lowers a mark that stands on an abandoned fork, or on a claim that no probe can check. */
  private dropIfAbandoned(): void {
    if (this.raisedBy === null) return;
    const { chainHead, nodes } = this.deps.pool.snapshot;
    const holder = this.viewOf(this.raisedBy);
    if (isOnDeadFork(holder)) {
      const serving = nodes.find(({ active }) => active)?.countedHead ?? chainHead;
      if (holder !== undefined && this.mayBeVindicated(holder, serving)) return;
      this.set(Math.min(this.value, serving), null);
    } else if (!holder?.checkOk && this.isFarAhead(this.value)) {
      this.set(Math.max(this.proven, chainHead), null);
    } else return;
    this.proven = this.value;
  }

  /** Whether the mark's node is outvoted only because it has not had its say. */
  private mayBeVindicated(holder: NodeView, serving: number): boolean {
    if (holder.onLosingFork) return false;
    // The dispute may rest on a hash from before a reorg, which only a new probe can correct.
    const isUnheard = !holder.checkOk || (holder.countedHead ?? -1) < this.value;
    return isUnheard && this.value - serving <= this.deps.config().global.maxElLagBlocks;
  }

  private viewOf(node: Node): NodeView | undefined {
    return this.deps.pool.snapshot.nodes.find(({ name }) => name === node.name);
  }

  private waitFor(node: Node): Promise<void> {
    const progress = this.progressOf(node);
    if (progress.wait === null || progress.wait.target < this.value) {
      const target = this.value;
      const over = this.poll(node, target).then(() => {
        if (progress.wait?.over === over) progress.wait = null;
      });
      progress.wait = { target, over };
    }
    return progress.wait.over;
  }

  private async poll(node: Node, target: number): Promise<void> {
    const { clock, config } = this.deps;
    const progress = this.progressOf(node);
    const over = new AbortController();
    const timeUp = sleep(clock, config().global.catchUpWaitMs, over.signal).then(() =>
      over.abort(),
    );
    const isBehind = (): boolean => progress.height < Math.min(target, this.value);
    // A node that does not answer is not waited for: the attempt on it will say why.
    while ((await Promise.race([this.ask(node), timeUp])) === true && isBehind()) {
      await sleep(clock, POLL_MS, over.signal);
      if (over.signal.aborted) break;
    }
    if (over.signal.aborted && isBehind()) progress.excusedUpTo = this.value;
    over.abort();
  }

  private learn(node: Node, height: number, askedAt: number): void {
    const progress = this.progressOf(node);
    if (height < progress.height && askedAt < progress.at) return;
    if (node === this.raisedBy && height >= this.value) this.unconfirmedFall = null;
    else if (node === this.raisedBy && askedAt >= this.raisedAt) {
      const isShort = this.value - height <= this.deps.config().global.maxElLagBlocks;
      if (isShort) return void this.confirmFall(node, height);
      this.fall(node, height);
    }
    progress.height = height;
    progress.at = this.deps.clock.now();
    if (height >= progress.excusedUpTo) progress.excusedUpTo = -1;
    this.awaitIfSlightlyLate(progress);
  }

  /**
   * On a fast chain, a node that covers raises the mark again before the late one has reached it, and
   * would keep the reads for ever. While they wait for the late node, the mark stands still.
   */
  private awaitIfSlightlyLate(progress: Progress): void {
    const { passedOver, height, at } = progress;
    if (passedOver === null || height < Math.min(passedOver.mark, this.value)) return;
    progress.passedOver = null;
    const { catchUpWaitMs } = this.deps.config().global;
    if (height < this.value && at - passedOver.at <= catchUpWaitMs * SLIGHTLY_LATE.lag)
      progress.awaitedUntil = at + catchUpWaitMs * SLIGHTLY_LATE.wait;
  }

  private awaitedMs(node: Node): number {
    return Math.ceil(this.progressOf(node).awaitedUntil - this.deps.clock.now());
  }

  /** Asks the node again and again. Any answer at the mark shows that it did not fall. */
  private async confirmFall(node: Node, height: number): Promise<void> {
    if (this.unconfirmedFall !== null) return void (this.unconfirmedFall.height = height);
    const unconfirmedFall = (this.unconfirmedFall = { height });
    for (let checks = 0; checks < REWIND_CHECKS.count; checks++) {
      await sleep(this.deps.clock, REWIND_CHECKS.everyMs, this.stop.signal);
      const hasTold = this.unconfirmedFall === unconfirmedFall && (await this.ask(node));
      if (this.unconfirmedFall !== unconfirmedFall) return;
      if (!hasTold) return void (this.unconfirmedFall = null);
    }
    this.fall(node, unconfirmedFall.height);
  }

  private fall(node: Node, height: number): void {
    this.rewound = { ...this.rewound, from: this.value };
    this.progressOf(node).height = height;
    this.proven = Math.min(this.proven, height);
    this.set(height, node);
    this.onRewind(height);
  }

  private progressOf(node: Node): Progress {
    let progress = this.progress.get(node);
    if (progress === undefined) {
      progress = {
        height: -1,
        at: 0,
        excusedUpTo: -1,
        asking: null,
        askedAt: -Infinity,
        passedOver: null,
        awaitedUntil: -Infinity,
        wait: null,
      };
      this.progress.set(node, progress);
    }
    return progress;
  }

  private isActive(node: Node): boolean {
    return activeNode(this.deps.pool) === node;
  }
}

/** The active node may be the first to see a reorg, so its chain counts until it has lost. */
function isOnDeadFork(view: NodeView | undefined): boolean {
  if (view === undefined) return false;
  return (
    view.onLosingFork || (view.isUnconfirmed && !view.checkOk) || (view.outvoted && !view.active)
  );
}

/**
 * The highest block up to `mark` that an `eth_getLogs` call covers: a node without it may cut the
 * list short and say nothing. -1 when the call names its blocks by hash or by tags alone.
 */
function logReach(call: Call, mark: number, latest: number): number {
  const [from, to] = [blockOf(call), rangeEnd(call)];
  if (typeof from === 'number' && from > mark) return -1;
  if (typeof to === 'number') return Math.min(to, mark);
  if (to === 'safe' || to === 'finalized') return -1;
  return typeof from === 'number' || from === 'safe' || from === 'finalized' ? latest : -1;
}
