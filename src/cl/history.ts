// What a 404 for a beacon block means. Nodes use the same words for an empty slot, for a block that
// has not reached them yet, and for one from before their checkpoint that they have not backfilled.
// Only the first is an answer. The others are missing data, which another node may have.
//
// A block that clients have been shown may have died with its node. A request for it waits until
// the next node has it, unless a further node is known to have it already.

import type { Head } from '../health/snapshot.js';
import { sleep } from '../lib/clock.js';
import { ExpiringMap } from '../lib/expiring.js';
import { activeNode, type Node } from '../pool/pool.js';
import type { LayerDeps } from '../proxy/deps.js';
import { ACCEPT, type Classification, type Policy } from '../proxy/policy.js';
import { ClClient } from './client.js';

interface ShownBlock {
  readonly slot: number;
  readonly root: string;
  /** The node that showed it. */
  readonly node: Node;
  /** Each other node is waited for once, by all requests together. */
  readonly waits: Map<Node, Promise<null>>;
}

/** A node's blocks reach without a gap from its head down to some slot, which is between these. */
interface Backfill {
  readonly has: number;
  readonly lacks: number;
}

const BLOCK_ID =
  /^\/eth\/v\d+\/beacon\/(?:(?:(?:blinded_)?blocks|headers|rewards\/(?:blocks|sync_committee)|execution_payload_envelopes?|light_client\/bootstrap|blobs|blob_sidecars)\/|headers\/?\?slot=)(\d{1,15}|0x[\da-fA-F]{64})(?:[/?]|$)/;
const MEMORY = { ttlMs: 60_000, maxSize: 1024 };
/** How many slots below a 404 an older block is looked for. */
const LOOK_BACK = [1, 2, 4, 8, 16, 32];
const POLL_MS = 100;
const MISSING: Classification = { kind: 'missing_data', reason: 'lacks the block (HTTP 404)' };

export class BlockHistory {
  /** The root of the last new block that clients may have learnt of. */
  lastShown = '';
  private readonly client: ClClient;
  private readonly heads = new WeakMap<Node, number>();
  /** By root and by slot. */
  private readonly shown: ExpiringMap<ShownBlock>;
  /** By the node's name. */
  private readonly backfills: ExpiringMap<Backfill>;

  constructor(
    private readonly deps: LayerDeps,
    private readonly signal: AbortSignal,
  ) {
    this.client = new ClClient(deps);
    this.shown = new ExpiringMap(deps.clock, MEMORY);
    this.backfills = new ExpiringMap(deps.clock, MEMORY);
  }

  onHead(node: Node, { number, hash }: Head): void {
    this.heads.set(node, number);
    if (hash && node === activeNode(this.deps.pool)) this.show(node, number, hash.toLowerCase());
  }

  /** Clients may have learnt of this block. */
  show(node: Node, slot: number, root: string): void {
    if (this.shown.get(root)) return;
    this.lastShown = root;
    const block = { slot, root, node, waits: new Map<Node, Promise<null>>() };
    this.shown.set(root, block);
    this.shown.set(String(slot), block);
  }

  /** Adds these rules to the policy of a read, if it names a block. */
  extend(policy: Policy, path: string): Policy {
    const id = BLOCK_ID.exec(path)?.[1]?.toLowerCase();
    if (id === undefined) return policy;
    const tried: Node[] = [];
    return {
      ...policy,
      precondition: (node) => {
        tried.push(node);
        return this.awaitBlock(node, id, tried) ?? policy.precondition?.(node) ?? null;
      },
      classify: async (response, facts) => {
        const usual = (await policy.classify?.(response, facts)) ?? ACCEPT;
        if (response.status !== 404 || usual.kind !== 'accept') return usual;
        return (await this.mayLack(response.node, id)) ? MISSING : usual;
      },
    };
  }

  private async mayLack(node: Node, id: string): Promise<boolean> {
    if (this.deps.pool.nodes.length < 2) return false;
    if (id.startsWith('0x') || this.shown.get(id)) return true;
    const slot = Number(id);
    // Clients ask for the next slot all day, and no node has that.
    if (slot > this.headOf(node)) return slot <= this.deps.pool.snapshot.chainHead;
    return !(await this.hasBlockBelow(node, slot));
  }

  /** Genesis proves nothing: a node that began at a checkpoint has it too. */
  private async hasBlockBelow(node: Node, slot: number): Promise<boolean> {
    const known = this.backfills.get(node.name) ?? { has: Infinity, lacks: 0 };
    if (slot > known.has || slot <= known.lacks) return slot > known.has;
    for (const older of LOOK_BACK.map((back) => slot - back).filter((at) => at > 0)) {
      const has = await this.hasBlock(node, String(older));
      if (has === null) return false;
      if (!has) continue;
      this.backfills.set(node.name, { ...known, has: older });
      return true;
    }
    this.backfills.set(node.name, { ...known, lacks: slot });
    return false;
  }

  private awaitBlock(node: Node, id: string, tried: readonly Node[]): Promise<null> | null {
    const block = this.shown.get(id);
    if (!block) return null;
    const { route } = this.deps.pool;
    const untried =
      route.state === 'serving' ? route.nodes.filter((one) => !tried.includes(one)) : [];
    const hasReached = (one: Node): boolean => one === block.node || this.headOf(one) >= block.slot;
    if (hasReached(node) || untried.some(hasReached)) return null;
    const wait = block.waits.get(node) ?? this.poll(node, block.root);
    block.waits.set(node, wait);
    return wait;
  }

  private async poll(node: Node, root: string): Promise<null> {
    const { clock, config } = this.deps;
    const deadline = clock.now() + config().global.catchUpWaitMs;
    while (clock.now() < deadline && (await this.hasBlock(node, root)) === false) {
      await sleep(clock, POLL_MS, this.signal);
    }
    return null;
  }

  /** Null if the node does not tell. */
  private async hasBlock(node: Node, id: string): Promise<boolean | null> {
    const result = await this.client.get(`/eth/v1/beacon/headers/${id}`, {
      origin: 'feed',
      only: node,
      read: () => true,
      timeoutMs: this.deps.config().global.healthCheckTimeoutMs,
      signal: this.signal,
    });
    return result.ok || (result.error.status === 404 ? false : null);
  }

  private headOf(node: Node): number {
    return this.heads.get(node) ?? -1;
  }
}
