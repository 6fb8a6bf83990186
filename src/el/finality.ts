// The high-water marks of `safe` and `finalized`. A mark exists once a client has named its tag, and
// only from then on are nodes asked for that block: the node that answers such a call, and after each
// probe any node that is not known to have reached the mark. The pool is told which nodes are below
// one, so that a switch prefers the others. A mark from before a restart counts once a node names that
// block, or a later one, for the tag.

import { withoutSpareMetered } from '../pool/metered.js';
import type { Node } from '../pool/pool.js';
import type { LayerDeps } from '../proxy/deps.js';
import { Unusable } from '../proxy/errors.js';
import { ElClient } from './client.js';
import { StoredMark, type Mark } from './stored-mark.js';
import { heightIn } from './targets.js';

export const FINALITY_TAGS = ['safe', 'finalized'] as const;
export type FinalityTag = (typeof FINALITY_TAGS)[number];

/** A node that has restarted names an older block until its consensus client has told it better. */
const FOLLOW_FALL_MS = 60_000;
/** Where each block is final at once, a node that has just risen to near a mark is not behind it. */
const KEEPS_UP_MS = 5000;
/** A mark that rises more often leaves the standbys to their probes. */
const REFRESH_ALL_MS = 10_000;
const MAX_BLOCK_BYTES = 4 * 1024 * 1024;
const NO_TAGS: readonly FinalityTag[] = [];
// A search stops at each occurrence of the first byte, so it begins at a letter that is no hex digit.
const [SAFE, FINALIZED] = [Buffer.from('safe"'), Buffer.from('zed"')];

/** The tags that a JSON text names. */
export function tagsIn(json: Buffer | undefined): readonly FinalityTag[] {
  if (json === undefined || !(json.includes(SAFE) || json.includes(FINALIZED))) return NO_TAGS;
  return FINALITY_TAGS.filter((tag) => json.includes(`"${tag}"`));
}

interface TagState {
  /** Null until the node has been asked, and -1 if it has no such block. */
  height: number | null;
  asking: Promise<void> | null;
  /** Since when the node has been below a mark that it set itself. */
  fellAt: number | null;
  /** When the node last rose to within `max_el_lag_blocks` of the mark. */
  keptUpAt: number;
}

export class Finality {
  private readonly marks = new Map<FinalityTag, Mark>();
  private readonly stored: Record<FinalityTag, StoredMark>;
  private readonly unprovenSince = new WeakMap<Mark, number>();
  private states = new WeakMap<Node, Record<FinalityTag, TagState>>();
  private readonly refreshedAt = { safe: -Infinity, finalized: -Infinity };
  private hasStarted = false;
  private readonly client: ElClient;
  private readonly stop = new AbortController();

  constructor(private readonly deps: LayerDeps) {
    const stored = (tag: FinalityTag): StoredMark =>
      new StoredMark(deps, tag, (mark) => this.takeFromReplica(tag, mark));
    this.stored = { safe: stored('safe'), finalized: stored('finalized') };
    this.client = new ElClient(deps);
  }

  /** -1 until a client has named the tag. */
  mark(tag: FinalityTag): number {
    return this.marks.get(tag)?.height ?? -1;
  }

  isBehind(node: Node, tags: readonly FinalityTag[] = FINALITY_TAGS): boolean {
    return tags.some((tag) => {
      const { height, keptUpAt } = this.stateOf(node, tag);
      return (
        (height ?? Infinity) < this.mark(tag) && this.deps.clock.now() - keptUpAt > KEEPS_UP_MS
      );
    });
  }

  /** Asks the node for the tag's height now. Null if it never told. Questions at one time merge. */
  async ask(node: Node, tag: FinalityTag): Promise<number | null> {
    const state = this.stateOf(node, tag);
    const read = (block: Buffer): number | Unusable =>
      heightIn(block, 'block') ?? new Unusable(`no ${tag} block`);
    const { signal } = this.stop;
    const options = { origin: 'probe', only: node, signal, maxBytes: MAX_BLOCK_BYTES } as const;
    await (state.asking ??= this.client
      .call('eth_getBlockByNumber', [tag, false], { ...options, read, readError: () => -1 })
      .then((told) => {
        state.asking = null;
        if (told.ok && state === this.stateOf(node, tag)) this.learn(node, tag, told.value);
      }));
    return state.height;
  }

  /** A client was given an answer for which the tag stood at this height. */
  show(node: Node, tag: FinalityTag, height: number): void {
    const { clock, config, pool } = this.deps;
    if (height > pool.snapshot.chainHead + config().global.maxElLagBlocks) return;
    const isRise = height > this.mark(tag);
    if (isRise) this.set(tag, { height, node: node.name });
    this.learn(node, tag, height);
    if (!isRise || clock.now() - this.refreshedAt[tag] < REFRESH_ALL_MS) return;
    this.refreshedAt[tag] = clock.now();
    if (pool.route.state === 'serving') withoutSpareMetered(pool.route.nodes).forEach(this.refresh);
  }

  /** Asks a node for each mark that it is not known to have reached. */
  readonly refresh = (node: Node): void => {
    for (const tag of FINALITY_TAGS) {
      const wanted = Math.max(this.mark(tag), this.unproven(tag));
      if ((this.stateOf(node, tag).height ?? -1) < wanted) void this.ask(node, tag);
    }
  };

  /** The node may have restarted, and then it begins again from an older block. */
  onConnectionLost(node: Node): void {
    this.states.delete(node);
  }

  /** The chain has gone back to `height`. With -1, nothing that was learnt holds any more. */
  onRewind(height: number): void {
    for (const tag of FINALITY_TAGS) if (this.unproven(tag) > height) this.stored[tag].forget();
    const fallen = FINALITY_TAGS.filter((tag) => this.mark(tag) > height);
    if (fallen.length === 0) return;
    for (const tag of fallen) this.set(tag, { height: -1, node: null });
    this.states = new WeakMap();
    this.tellPool();
  }

  close(): void {
    this.stop.abort();
  }

  /** At start-up, waits for the nodes that are being asked about a mark from before the restart. */
  async prepare(): Promise<void> {
    if (this.hasStarted) return;
    this.hasStarted = true;
    const tags = FINALITY_TAGS.filter((tag) => this.unproven(tag) > this.mark(tag));
    const { nodes } = this.deps.pool;
    await Promise.all(
      tags.flatMap((tag) => nodes.flatMap((node) => this.stateOf(node, tag).asking ?? [])),
    );
  }

  private set(tag: FinalityTag, mark: Mark): void {
    this.marks.set(tag, mark);
    this.stored[tag].write(mark);
  }

  private takeFromReplica(tag: FinalityTag, mark: Mark): boolean {
    const { config, pool } = this.deps;
    if (mark.height > pool.snapshot.chainHead + config().global.maxElLagBlocks) return false;
    if (mark.height > this.mark(tag)) this.marks.set(tag, mark);
    return true;
  }

  /** The height of a stored mark that no node has named yet; -1 if there is none, or it is given up. */
  private unproven(tag: FinalityTag): number {
    const mark = this.stored[tag].unproven;
    if (mark === null) return -1;
    const now = this.deps.clock.now();
    if (!this.unprovenSince.has(mark)) this.unprovenSince.set(mark, now);
    return now - (this.unprovenSince.get(mark) ?? now) < FOLLOW_FALL_MS ? mark.height : -1;
  }

  private learn(node: Node, tag: FinalityTag, height: number): void {
    const restored = this.stored[tag].prove(height);
    if (restored && restored.height > this.mark(tag)) {
      this.marks.set(tag, { height: restored.height, node: node.name });
      this.tellPool();
    }
    const state = this.stateOf(node, tag);
    const mark = this.marks.get(tag);
    const now = this.deps.clock.now();
    const isNear = this.mark(tag) - height <= this.deps.config().global.maxElLagBlocks;
    if (isNear && height > (state.height ?? Infinity)) state.keptUpAt = now;
    state.height = height;
    const hasFallen = mark?.node === node.name && height >= 0 && height < mark.height;
    state.fellAt = hasFallen ? (state.fellAt ?? now) : null;
    if (now - (state.fellAt ?? now) >= FOLLOW_FALL_MS) {
      this.set(tag, { height, node: node.name });
      return this.tellPool();
    }
    this.deps.pool.noteFinality(node, this.isBehind(node));
  }

  private tellPool(): void {
    const { pool } = this.deps;
    for (const node of pool.nodes) pool.noteFinality(node, this.isBehind(node));
  }

  private stateOf(node: Node, tag: FinalityTag): TagState {
    let both = this.states.get(node);
    if (both === undefined) {
      const unknown = { height: null, asking: null, fellAt: null, keptUpAt: -Infinity };
      this.states.set(node, (both = { safe: { ...unknown }, finalized: { ...unknown } }));
    }
    return both[tag];
  }
}
