// A beacon network that runs by slots: three scripted nodes, the gossip between them, and other
// people's proposers. Node "a" can have one fault. The network records what reaches its gossip and
// when, which is all that counts for a validator's rewards. It runs on any clock.

import { sleep, type Clock } from '../../../src/lib/clock.js';
import { checkpoint } from '../beacon-logic.js';
import { ancestor, Chain, type Block } from '../chain.js';
import { jsonAnswer, type HttpAnswer, type HttpRequest } from '../node-server.js';
import { BeaconNode } from '../nodes.js';

export const SLOT_MS = 12_000;
/** Two slots before an epoch begins, where the target of the votes changes. */
export const FIRST_SLOT = 126;
const WARM_UP_SLOTS = 2;
const OTHERS_PUBLISH_AT_MS = 1000;
const FORK_PUBLISHES_AT_MS = 500;
const IMPORT_MS = { a: 100, b: 150, c: 200 };

export const FAULTS = [
  'has no fault',
  'hangs on duty calls',
  'answers duty calls 3 s late',
  'gossips nowhere',
  'imports blocks 5 s into the slot',
  'is a slot behind',
  'is on its own fork',
  'is killed',
  'is frozen',
  'is 1.2 s late on every call',
  'has no peers',
] as const;
export type Fault = (typeof FAULTS)[number];

/** Who proposes in a slot. */
export type Proposer = 'validator' | 'other' | 'nobody';

export interface Gossip {
  readonly kind: string;
  readonly slot: number;
  /** A block's parent, or the head that a message votes for. */
  readonly root: string;
  /** Into the slot. */
  readonly ms: number;
}

const PUBLISHED: Readonly<Record<string, string>> = {
  '/eth/v2/beacon/blocks': 'block',
  '/eth/v2/beacon/pool/attestations': 'attestation',
  '/eth/v1/beacon/pool/sync_committees': 'sync message',
  '/eth/v2/validator/aggregate_and_proofs': 'aggregate',
  '/eth/v1/validator/contribution_and_proofs': 'contribution',
};

export function isDutyCall(method: string, path: string): boolean {
  return method === 'POST' || /\/validator\/|\/blocks\/head\/root/.test(path);
}

export class StakingNetwork {
  readonly chain: Chain;
  readonly nodes: readonly BeaconNode[];
  /** The first copy of each message. */
  readonly gossip: Gossip[] = [];
  /** The canonical head when each slot began. */
  readonly parents = new Map<number, Block>();
  fault: Fault = 'has no fault';
  onKill = (): void => {};
  readonly #clock: Clock;
  readonly #a: BeaconNode;

  constructor(clock: Clock, names: readonly string[] = ['a', 'b', 'c']) {
    this.#clock = clock;
    this.chain = new Chain({ height: FIRST_SLOT - WARM_UP_SLOTS - 1, now: () => clock.wall() });
    this.nodes = names.map((name) => new BeaconNode(name, this.chain));
    this.#a = this.nodes[0] as BeaconNode;
    for (const node of this.nodes) {
      node.view.stay();
      node.server.intercept((request) => this.answer(node, request));
    }
  }

  /** Resolves `ms` into the slot. */
  at(slot: number, ms: number): Promise<void> {
    return sleep(this.#clock, ms - this.#msInto(slot));
  }

  /** Runs the warm-up and a slot for each proposer. The fault begins just before the first. */
  async run(fault: Fault, proposers: readonly Proposer[]): Promise<void> {
    const warmUp = Array<Proposer>(WARM_UP_SLOTS).fill('other');
    for (const [index, proposer] of [...warmUp, ...proposers].entries()) {
      const slot = FIRST_SLOT - WARM_UP_SLOTS + index;
      await this.at(slot, -100);
      this.parents.set(slot, this.chain.head);
      if (slot === FIRST_SLOT - (fault === 'is a slot behind' ? 1 : 0)) this.#begin(fault);
      await this.at(slot, FORK_PUBLISHES_AT_MS);
      const { view } = this.#a;
      // A block with no rival is no fork yet, so the fork begins in a slot that has a proposer.
      const mayFork = proposer !== 'nobody' || view.head !== this.chain.head;
      if (this.fault === 'is on its own fork' && mayFork) view.stay(this.#build(view.head, slot));
      await this.at(slot, OTHERS_PUBLISH_AT_MS);
      if (proposer === 'other') this.#spread(this.#build(this.chain.head, slot));
    }
    await this.at(FIRST_SLOT + proposers.length, -100);
  }

  /** A node's answer to a duty call. Undefined leaves any other call to its ordinary logic. */
  async answer(node: BeaconNode, request: HttpRequest): Promise<HttpAnswer | undefined> {
    const fault = node === this.#a ? this.fault : 'has no fault';
    const { method, path, query, body } = request;
    if (fault === 'is 1.2 s late on every call') await sleep(this.#clock, 1200);
    if (path === '/eth/v1/node/peer_count') {
      return jsonAnswer({ data: { connected: fault === 'has no peers' ? '0' : '50' } });
    }
    if (!isDutyCall(method, path)) return undefined;
    if (fault === 'hangs on duty calls') await new Promise(() => {});
    if (fault === 'answers duty calls 3 s late') await sleep(this.#clock, 3000);

    const kind = PUBLISHED[path];
    if (kind && fault === 'has no peers') {
      return jsonAnswer({ code: 400, message: 'PublishError.NoPeersSubscribedToTopic' }, 400);
    }
    if (kind && fault !== 'gossips nowhere') this.#hear(kind, body);
    if (kind) return { status: 200 };

    const { head } = node.view;
    if (path.includes('/duties/')) return jsonAnswer({ data: [] });
    if (path.includes('/validator/blocks/')) {
      return jsonAnswer({ data: { slot: path.split('/').at(-1), parent_root: head.hash } });
    }
    if (path.endsWith('/attestation_data')) {
      return jsonAnswer({ data: this.attestationData(head, Number(query.get('slot'))) });
    }
    if (!/aggregate_attestation|sync_committee_contribution/.test(path)) return undefined;
    const isCollected = fault !== 'has no peers';
    return isCollected ? jsonAnswer({ data: {} }) : jsonAnswer({ code: 404, message: 'None' }, 404);
  }

  attestationData(head: Block, slot: number): Record<string, unknown> {
    const epoch = Math.floor(slot / this.chain.slotsPerEpoch);
    const source = checkpoint(this.chain, { ...head, slot }, 1);
    const target = ancestor(head, 'slot', epoch * this.chain.slotsPerEpoch);
    return {
      slot: String(slot),
      index: '0',
      beacon_block_root: head.hash,
      source: { epoch: String(source.epoch), root: source.block.hash },
      target: { epoch: String(epoch), root: target.hash },
    };
  }

  #begin(fault: Fault): void {
    this.fault = fault;
    if (fault === 'is frozen') this.#a.server.freeze();
    if (fault !== 'is killed') return;
    this.#a.server.kill();
    this.onKill();
  }

  #hear(kind: string, body: Buffer): void {
    const { message } = JSON.parse(body.toString()) as { message: { slot: string; root: string } };
    const slot = Number(message.slot);
    if (this.gossip.some((one) => one.kind === kind && one.slot === slot)) return;
    this.gossip.push({ kind, slot, root: message.root, ms: this.#msInto(slot) });
    const { head } = this.chain;
    const extendsHead = message.root === head.hash && slot > head.slot;
    if (kind === 'block' && extendsHead) this.#spread(this.#build(head, slot));
  }

  #build(parent: Block, slot: number): Block {
    this.chain.skipSlots(slot - parent.slot - 1);
    return this.chain.grow(parent);
  }

  #spread(block: Block): void {
    this.chain.setHead(block);
    for (const { name, view } of this.nodes) {
      const fault = view === this.#a.view ? this.fault : 'has no fault';
      if (fault === 'is on its own fork' || fault === 'has no peers') continue;
      const isLate = fault === 'imports blocks 5 s into the slot';
      const ms = isLate ? 5000 - this.#msInto(block.slot) : IMPORT_MS[name as 'a'];
      const imported = fault === 'is a slot behind' ? (block.parent ?? block) : block;
      this.#clock.after(ms, () => view.stay(imported));
    }
  }

  #msInto(slot: number): number {
    return this.#clock.wall() - this.chain.genesisTime * 1000 - slot * SLOT_MS;
  }
}
