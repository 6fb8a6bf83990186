import { MAX_BELIEVED_LEAD } from '../health/state.js';
import { sleep } from '../lib/clock.js';
import { activeNode, type Node, type Prepare } from '../pool/pool.js';
import type { LayerDeps } from '../proxy/deps.js';
import { askHeight } from './ask-height.js';

const POLL_MS = 50;

interface Progress {
  height: number;
  /** When `height` was learnt. Only a question asked after that can lower it. */
  at: number;
  /** The node had its time to reach this height, and did not. */
  excusedUpTo: number;
  asking: Promise<boolean> | null;
  wait: { readonly target: number; readonly over: Promise<void> } | null;
}

/** The highest block that clients may have seen, and the wait for a node to reach it. */
export class HighWaterMark {
  /** -1 until a block was shown. */
  value = -1;
  private shownBy: Node | null = null;
  private shownAt = 0;
  /** What the active node showed binds every request; a standby's, only those about heights. */
  private bindsAll = false;
  private readonly progress = new WeakMap<Node, Progress>();
  private readonly stop = new AbortController();
  private readonly unwatch: () => void;

  constructor(private readonly parts: Pick<LayerDeps, 'pool' | 'clock' | 'config'>) {
    this.unwatch = parts.pool.watch({
      onHead: (node, { number }, askedAt) => {
        if (this.isActive(node)) this.raise(node, number, askedAt);
        else this.learn(node, number, askedAt);
      },
      onOtherChain: () => {
        this.value = -1;
        this.shownBy = null;
      },
    });
  }

  /** A client may have seen this height, which the node gave when asked at `askedAt`. */
  raise(node: Node, height: number, askedAt: number): void {
    if (height > this.parts.pool.snapshot.chainHead + MAX_BELIEVED_LEAD) return;
    this.learn(node, height, askedAt);
    if (height < this.value || (height === this.value && !this.isActive(node))) return;
    this.value = height;
    this.shownBy = node;
    this.shownAt = this.parts.clock.now();
    this.bindsAll = this.isActive(node);
  }

  /** The node's height as far as it is known; -1 if it is not. */
  heightOf(node: Node): number {
    return this.progress.get(node)?.height ?? -1;
  }

  /** The wait that a request owes this node, or null if there is none. */
  catchUp(node: Node, aboutHeights: boolean): Promise<void> | null {
    if (node === this.shownBy) return null;
    const { height, excusedUpTo } = this.progressOf(node);
    if (height >= this.value || excusedUpTo >= this.value) return null;
    return aboutHeights || this.bindsAll || !this.isActive(node) ? this.waitFor(node) : null;
  }

  /** Asks the node for its height now. False if it does not tell. Questions at one time merge. */
  ask(node: Node): Promise<boolean> {
    const progress = this.progressOf(node);
    const askedAt = this.parts.clock.now();
    progress.asking ??= askHeight(this.parts, node, this.stop.signal).then((height) => {
      progress.asking = null;
      if (height !== null) this.learn(node, height, askedAt);
      return height !== null;
    });
    return progress.asking;
  }

  readonly prepare: Prepare = async (node) => {
    const { route } = this.parts.pool;
    if (this.value >= 0 && this.progressOf(node).excusedUpTo < this.value) await this.waitFor(node);
    // At start-up the first probe came before the node was active.
    else if (this.value < 0 && route.state !== 'serving') this.adopt(node);
  };

  close(): void {
    this.unwatch();
    this.stop.abort();
  }

  private adopt(node: Node): void {
    const head = this.parts.pool.snapshot.nodes.find(({ name }) => name === node.name)?.head;
    if (!head) return;
    this.raise(node, head.number, this.parts.clock.now());
    this.bindsAll = true;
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
    const { clock, config } = this.parts;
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
    progress.height = height;
    progress.at = this.parts.clock.now();
    if (height >= progress.excusedUpTo) progress.excusedUpTo = -1;
    if (node === this.shownBy && height < this.value && askedAt >= this.shownAt)
      this.value = height;
  }

  private progressOf(node: Node): Progress {
    let progress = this.progress.get(node);
    if (progress === undefined) {
      progress = { height: -1, at: 0, excusedUpTo: -1, asking: null, wait: null };
      this.progress.set(node, progress);
    }
    return progress;
  }

  private isActive(node: Node): boolean {
    return activeNode(this.parts.pool) === node;
  }
}
