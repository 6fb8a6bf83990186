// Follows the head of every healthy node while a validator is connected. Each node's `head` stream
// and its probes say where it stands, and headers say how those blocks are related (block-tree.ts).
// The result is the agreed head: duties go to nodes that have it, and event streams announce it
// with the event of the first node that verified it. A single node needs none of this.

import type { Head } from '../../health/state.js';
import { field } from '../../jsonrpc/json.js';
import { within } from '../../lib/clock.js';
import { withoutSpareMetered } from '../../pool/metered.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { StreamKeeper, type Stream } from '../../proxy/stream-keeper.js';
import { ClClient } from '../client.js';
import type { AgreedHeads } from '../events/hub.js';
import { readChainEvent, readEvent } from '../events/sse.js';
import { openEvents } from '../events/upstream.js';
import type { ChainSpec } from '../spec.js';
import { asRoot, asUint } from '../values.js';
import { BlockTree, type TreeBlock, type Views } from './block-tree.js';

/** A validator client asks for its duties in every epoch. */
const CONNECTED_EPOCHS = 2;
const RECONNECT = { firstMs: 100, maxMs: 10_000 };
/** A stream that has not brought a head this long after a probe showed it is replaced. */
const SUSPECT_MS = 1500;
const MAX_TRACED_BLOCKS = 32;
/** These are for a slot of 12 s. */
const TRACE_WAIT_MS = 200;
const HOLD_BACK_MS = 2000;

interface Followed {
  root: string | null;
  /** When its stream last moved its head. */
  movedAt: number;
  /** Its stream is open, so a new head would be known at once. */
  isHeard: boolean;
  /** When it last left a validator waiting for a vote. */
  silentAt: number;
  keeper: StreamKeeper<Stream> | null;
}

/** What is kept of a block until clients have heard of it. */
interface Arrival {
  readonly at: number;
  /** Nothing shows yet which chain the block is on. */
  isTracing: boolean;
  first: { readonly node: Node; readonly event: Buffer } | null;
}

export class NodeHeads implements AgreedHeads {
  readonly tree = new BlockTree();
  private readonly client: ClClient;
  private readonly nodes = new Map<Node, Followed>();
  private readonly arrivals = new WeakMap<TreeBlock, Arrival>();
  private announced: TreeBlock | null = null;
  private validatorAt = -Infinity;
  isFollowing = false;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly closed: AbortSignal,
    /** Gets the `head` event of each new agreed head. */
    private readonly onAgreed: (event: Buffer, node: Node) => void,
  ) {
    this.client = new ClClient(deps);
  }

  get hasValidator(): boolean {
    const { slots, slotMs } = this.spec;
    return this.deps.clock.now() - this.validatorAt < CONNECTED_EPOCHS * slots * slotMs;
  }

  /** A validator has made a request. */
  onValidator(): void {
    this.validatorAt = this.deps.clock.now();
    if (!this.isFollowing) this.follow();
  }

  /** Opens and closes streams to fit the route. During a switch they stay as they are. */
  follow(): void {
    const { route, nodes: configured } = this.deps.pool;
    if (route.state === 'waiting' && !this.closed.aborted) return;
    const healthy = route.state === 'serving' ? withoutSpareMetered(route.nodes) : [];
    this.isFollowing = healthy.length > 1 && this.hasValidator && !this.closed.aborted;
    const wanted = this.isFollowing ? healthy : [];
    for (const [node, followed] of this.nodes) {
      if (wanted.includes(node)) continue;
      followed.keeper?.stop();
      followed.keeper = null;
      if (!configured.includes(node)) this.nodes.delete(node);
    }
    for (const node of wanted) this.listenTo(node);
    this.announce();
  }

  /** A probe has shown a node's head. One that was sent before the node's last event may be older. */
  onProbe(node: Node, { number, hash }: Head, askedAt: number): void {
    if (this.isFollowing && !this.hasValidator) this.follow();
    const followed = this.followed(node);
    if (hash !== null && hash !== followed.root && askedAt > followed.movedAt) {
      followed.keeper?.expectWithin(SUSPECT_MS);
      this.move(node, this.tree.add(hash, number), null);
    }
    this.announce();
  }

  clear(): void {
    this.tree.clear();
    this.announced = null;
    for (const followed of this.nodes.values()) followed.root = null;
  }

  /** Each healthy node's head. `told` overrides what is known of some. */
  views(told?: ReadonlyMap<Node, string>): Views {
    const { route } = this.deps.pool;
    const healthy = route.state === 'serving' ? withoutSpareMetered(route.nodes) : [];
    return new Map(healthy.map((node) => [node, told?.get(node) ?? this.followed(node).root]));
  }

  agreed(): TreeBlock | undefined {
    return this.isFollowing ? this.tree.agreedHead(this.views()) : undefined;
  }

  hasAgreed(node: Node): boolean {
    return this.followed(node).root === this.agreed()?.root;
  }

  noteSilent(node: Node): void {
    this.followed(node).silentAt = this.deps.clock.now();
  }

  hears(node: Node): boolean {
    return this.nodes.get(node)?.isHeard ?? false;
  }

  /** The nodes in their order, but those with the agreed head first, and those on a fork last. */
  readonly rank = (nodes: readonly Node[]): readonly Node[] => {
    const agreed = this.agreed();
    if (!agreed) return nodes;
    const distance = (node: Node): number => {
      const head = this.tree.get(this.followed(node).root);
      if (head === agreed) return 0;
      return head && this.tree.shareBranch(head, agreed) === false ? 2 : 1;
    };
    return nodes.toSorted((a, b) => distance(a) - distance(b));
  };

  leader(): Node | undefined {
    return this.isFollowing ? this.rank([...this.views().keys()])[0] : undefined;
  }

  /**
   * Whether clients must not hear of the agreed head yet, because a validator asks for its vote at
   * once and would not get this block. That is so while only silent nodes have it. An epoch's first
   * block is the target too, so most nodes must have it.
   */
  isHeldBack(): boolean {
    const { spec } = this;
    const now = this.deps.clock.now();
    const head = this.agreed();
    const arrival = head && this.arrivals.get(head);
    if (!head || !arrival) return false;
    if (arrival.isTracing) return true;
    if (now - arrival.at >= spec.scaled(HOLD_BACK_MS)) return false;
    const answering = [...this.views().keys()]
      .map((node) => this.followed(node))
      .filter(({ silentAt }) => now - silentAt >= spec.slots * spec.slotMs);
    const has = answering.map(({ root }) => root === head.root);
    const weight = has.filter(Boolean).length + (has[0] ? 0.5 : 0);
    return has.length > 0 && weight <= (head.slot % spec.slots === 0 ? has.length / 2 : 0);
  }

  /** Asks a node for a block and its ancestors, down to the lowest of the nodes' heads. */
  async trace(node: Node, root: string): Promise<void> {
    const slots = [...this.views().values()].flatMap((head) => this.tree.get(head)?.slot ?? []);
    const lowest = Math.min(...slots);
    let next: string | null = root;
    for (let depth = 0; next !== null && depth < MAX_TRACED_BLOCKS; depth++) {
      const known = this.tree.get(next);
      const isEnough = known && (known.parentRoot !== null || known.slot <= lowest);
      const block: TreeBlock | null = isEnough ? known : await this.fetchBlock(node, next);
      next = block && block.slot > lowest ? block.parentRoot : null;
    }
  }

  private async fetchBlock(node: Node, root: string): Promise<TreeBlock | null> {
    const header = await this.client.get(`/eth/v1/beacon/headers/${root}`, {
      origin: 'feed',
      only: node,
      timeoutMs: this.spec.slotMs,
      signal: this.closed,
      read(json) {
        const message = field(json, 'data', 'header', 'message');
        const slot = asUint(field(message, 'slot'));
        return slot === null ? null : { slot, parent: asRoot(field(message, 'parent_root')) };
      },
    });
    return header.ok ? this.tree.add(root, header.value.slot, header.value.parent) : null;
  }

  private followed(node: Node): Followed {
    const followed = this.nodes.get(node) ?? {
      root: null,
      movedAt: -Infinity,
      isHeard: false,
      silentAt: -Infinity,
      keeper: null,
    };
    this.nodes.set(node, followed);
    return followed;
  }

  private listenTo(node: Node): void {
    const followed = this.followed(node);
    if (followed.keeper) return;
    const open = (): Stream => {
      const exchange = openEvents(this.deps.clock, node, '/eth/v1/events?topics=head', {
        onOpen: () => void (followed.isHeard = true),
        onEvents: (events) => events.forEach((event) => this.onEvent(node, event)),
        onEnd: (end) => followed.keeper?.ended(end),
      });
      const close = (): void => {
        followed.isHeard = false;
        exchange.abort();
      };
      return { close };
    };
    followed.keeper = new StreamKeeper(this.deps, { backoff: RECONNECT, node: () => node, open });
    followed.keeper.restart();
    const head = this.tree.get(followed.root);
    if (head) this.move(node, head, null);
  }

  private onEvent(node: Node, bytes: Buffer): void {
    const event = readChainEvent(bytes);
    const followed = this.followed(node);
    if (event?.topic !== 'head') return;
    followed.keeper?.heard();
    followed.keeper?.works();
    if (/"execution_optimistic"\s*:\s*true/.test(readEvent(bytes).data ?? '')) return;
    // A wrong slot far ahead would stay the newest head for good. A probe corrects a slow clock.
    const startsAt = this.spec.startOf(event.slot) ?? 0;
    const isNext = event.slot <= this.deps.pool.snapshot.chainHead + this.spec.slots;
    if (!isNext && startsAt > this.deps.clock.wall() + this.spec.slotMs) return;
    followed.movedAt = this.deps.clock.now();
    this.move(node, this.tree.add(event.root, event.slot), bytes);
  }

  private move(node: Node, block: TreeBlock, event: Buffer | null): void {
    const { clock } = this.deps;
    this.followed(node).root = block.root;
    if (!this.isFollowing || !this.views().has(node)) return;
    const arrival = this.arrivals.get(block) ?? { at: clock.now(), isTracing: true, first: null };
    this.arrivals.set(block, arrival);
    // A copy, so that the chunk that the event was cut from can go.
    if (event) arrival.first ??= { node, event: Buffer.from(event) };
    void within(clock, this.spec.scaled(TRACE_WAIT_MS), this.trace(node, block.root)).then(() => {
      arrival.isTracing = false;
      if (event && !this.tree.isAgreed(block, this.views()))
        this.deps.counters.disagreement('chain');
      this.announce();
    });
  }

  private announce(): void {
    const { announced, tree } = this;
    const head = this.agreed();
    const first = head && this.arrivals.get(head)?.first;
    if (!head || !first || this.isHeldBack()) return;
    // When the node that was ahead drops out, the others are only behind.
    if (announced && head.slot <= announced.slot && tree.shareBranch(head, announced) !== false) {
      return;
    }
    this.announced = head;
    this.deps.counters.dutyFirst(first.node.name, 'head', 'served');
    this.onAgreed(first.event, first.node);
  }
}
