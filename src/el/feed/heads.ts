// What the nodes say about their heads without being asked by the feed: the pool's probes of every
// node, and one `newHeads` subscription on the active node. The two check each other, so that a
// socket that stays open but has gone mute is noticed and replaced.

import type { Head } from '../../health/snapshot.js';
import { parseJson, type JsonObject } from '../../jsonrpc/json.js';
import { patientTimeout, type Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import { MAX_BLOCK_BYTES, readBlock, type Block } from './blocks.js';
import type { FeedDeps } from './query.js';

interface HeadListener {
  /** The subscription has opened. Blocks may have passed while there was none. */
  onOpen(): void;
  onAnnounced(block: Block): void;
}

/** What a node's probes have found. */
interface ProbedHead {
  readonly number: number;
  /** In lower case. */
  readonly hash: string | undefined;
  /** The highest number so far. */
  readonly peak: number;
}

interface Subscription {
  readonly node: Node;
  readonly openedAt: number;
  /** Blocks above this one must be announced. Null until a head is known from after the opening. */
  height: number | null;
}

/** A socket is mute if it has not announced a block this long after the node reported it. */
const MUTE_MS = 1500;

export class NodeHeads {
  private readonly heads = new WeakMap<Node, ProbedHead>();
  private readonly unsubscribe: () => void;
  private subscription: Subscription | null = null;
  private muteTimer: Timer | null = null;
  /** This node was mute and has announced nothing since, so its new socket is not trusted yet. */
  private muted: Node | null = null;

  constructor(
    private readonly deps: FeedDeps,
    listener: HeadListener,
  ) {
    this.unsubscribe = deps.nodeSubscriptions.open('eth_subscribe', '["newHeads"]', {
      onOpen: (node) => {
        this.forgetSubscription();
        this.subscription = { node, openedAt: deps.clock.now(), height: null };
        listener.onOpen();
      },
      onResult: (result, node) => {
        const fields = result.length > MAX_BLOCK_BYTES ? undefined : parseJson(result);
        const block = readBlock(fields, node);
        if (typeof block === 'string') {
          deps.log.debug({ layer: 'el', node: node.name }, `ignored a notification: ${block}`);
          return;
        }
        this.stopMuteTimer();
        this.muted = null;
        if (this.subscription?.node === node) this.subscription.height = block.number;
        listener.onAnnounced(block);
      },
      onRefused: () => this.forgetSubscription(),
    });
  }

  probed(node: Node): ProbedHead | undefined {
    return this.heads.get(node);
  }

  recordProbe(node: Node, { number, hash }: Head): void {
    const peak = Math.max(this.heads.get(node)?.peak ?? -1, number);
    this.heads.set(node, { number, hash: hash?.toLowerCase(), peak });
  }

  /** Whether the node can be expected to announce its next head. */
  announces(node: Node): boolean {
    return this.subscription?.node === node && this.muted !== node;
  }

  /** The node has reported this height over HTTP, so its socket must announce it soon. */
  expectAnnouncement(node: Node, number: number, askedAt: number): void {
    const { subscription } = this;
    if (subscription?.node !== node || askedAt < subscription.openedAt) return;
    subscription.height ??= number;
    if (number <= subscription.height) return;
    this.muteTimer ??= patientTimeout(this.deps.clock, MUTE_MS, () => {
      this.forgetSubscription();
      this.muted = node;
      this.deps.nodeSubscriptions.reportMute(node);
    });
  }

  /** After a switch, the socket to any other node is closed or about to be. */
  onSwitch(active: Node | null): void {
    if (active === null) this.stopMuteTimer();
    else if (this.subscription?.node !== active) this.forgetSubscription();
  }

  close(): void {
    this.forgetSubscription();
    this.unsubscribe();
  }

  private forgetSubscription(): void {
    this.subscription = null;
    this.stopMuteTimer();
  }

  private stopMuteTimer(): void {
    this.muteTimer?.cancel();
    this.muteTimer = null;
  }
}

/** What a block has and geth's notification lacks. Forks add header fields, so all others are kept. */
const BODY_KEYS = ['transactions', 'uncles', 'withdrawals', 'size', 'totalDifficulty'];

/**
 * Makes announced and fetched headers look alike. Some nodes announce more than geth does: if a
 * notification comes before the first header goes out, its fields are kept. Then the shape stays.
 */
export class HeaderShape {
  private dropped: readonly string[] | null = null;
  private fetchedKeys: readonly string[] = [];

  noteAnnounced(fields: JsonObject): void {
    this.dropped ??= BODY_KEYS.filter((key) => !(key in fields));
  }

  noteFetched(fields: JsonObject): void {
    this.fetchedKeys = Object.keys(fields);
  }

  fromFetched(fields: JsonObject): Buffer {
    this.noteFetched(fields);
    return write(fields, new Set(this.keys()));
  }

  /** Null when the notification's fields are not those of a fetched block: fetch it then. */
  fromAnnounced(fields: JsonObject): Buffer | null {
    const keys = new Set(this.keys());
    // geth announces the fields of forks to come as null, and leaves them out of a block.
    const isSpare = (key: string): boolean => fields[key] === null || BODY_KEYS.includes(key);
    const fits =
      [...keys].every((key) => key in fields) &&
      Object.keys(fields).every((key) => keys.has(key) || isSpare(key));
    return fits ? write(fields, keys) : null;
  }

  private keys(): string[] {
    const dropped = (this.dropped ??= BODY_KEYS);
    return this.fetchedKeys.filter((key) => !dropped.includes(key));
  }
}

function write(fields: JsonObject, keys: ReadonlySet<string>): Buffer {
  const kept = Object.entries(fields).filter(([key]) => keys.has(key));
  return Buffer.from(JSON.stringify(Object.fromEntries(kept)));
}
