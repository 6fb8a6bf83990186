// Rebuilds the events that a stream has missed. `ChainReader` fetches block headers and the
// finalized checkpoint from the nodes, and the functions below it write the events as a node would.

import { field } from '../../jsonrpc/json.js';
import type { BreakCause } from '../../lib/counters.js';
import type { Node } from '../../pool/pool.js';
import { Unusable } from '../../proxy/errors.js';
import type { ClClient } from '../client.js';
import { readHeader } from '../probe.js';
import { asRoot, asUint } from '../values.js';
import { DEPENDENT_ROOTS, type BlockEvent } from './sse.js';

/** Worth another try: every node lacks the data (`missing`), or none answered (`failed`). */
interface Unavailable {
  readonly kind: 'missing' | 'failed';
  readonly reason: string;
  readonly retryAfterMs?: number | null;
}

/** Why a stream could not be brought up to date. */
export type Gap =
  Unavailable | { readonly kind: 'broken'; readonly cause: BreakCause; readonly reason: string };

type OrUnavailable<T> = { readonly kind: 'found'; readonly value: T } | Unavailable;
export type OrGap<T> = OrUnavailable<T> | Gap;

export interface BlockHeader {
  readonly slot: number;
  readonly root: string;
  readonly parentRoot: string;
  readonly stateRoot: string;
  readonly isOptimistic: boolean;
}

export interface Checkpoint {
  readonly epoch: number;
  readonly root: string;
}

/** What `head_v2` says beyond `head`. */
export interface HeadDetails {
  readonly fork: string;
  readonly hasPayload: boolean;
}

interface Fork {
  readonly name: string;
  readonly epoch: number;
  readonly version: number;
}

/** What catching up needs to know from the nodes. */
export interface Chain {
  head(): Promise<OrUnavailable<BlockHeader>>;
  header(root: string): Promise<OrUnavailable<BlockHeader>>;
  finalized(): Promise<OrUnavailable<Checkpoint>>;
  details(root: string, epoch: number): Promise<OrUnavailable<HeadDetails>>;
}

const MAX_HEADERS = 4096;
/** A header is quick on a sound node, and the streams wait behind it. */
const HEADER_TIMEOUT_MS = { least: 2000, most: 32_000 };
const MAX_ENVELOPE_BYTES = 32 * 1024 * 1024;

/** Reads the chain for all streams together, each header once. */
export class ChainReader implements Chain {
  private readonly headers = new Map<string, Promise<OrUnavailable<BlockHeader>>>();
  /** Grows with each failure and shrinks with each answer, so that slow nodes still serve. */
  private headerTimeoutMs = HEADER_TIMEOUT_MS.least;

  constructor(
    private readonly client: ClClient,
    private readonly signal: AbortSignal,
    /** The node to ask first, if not the active one. */
    private readonly first?: () => Node | undefined,
  ) {}

  async head(): Promise<OrUnavailable<BlockHeader>> {
    const got = await this.getHeader('head', readWholeHeader);
    if (got.kind === 'found') this.remember(got.value.root, Promise.resolve(got));
    return got;
  }

  async header(root: string): Promise<OrUnavailable<BlockHeader>> {
    const known = this.headers.get(root);
    if (known) return known;
    const request = this.getHeader(root, (json) => {
      const header = readWholeHeader(json);
      return header?.root === root ? header : null;
    });
    this.remember(root, request);
    const got = await request;
    if (got.kind !== 'found' && this.headers.get(root) === request) this.headers.delete(root);
    return got;
  }

  finalized(): Promise<OrUnavailable<Checkpoint>> {
    return this.get('/eth/v1/beacon/states/head/finality_checkpoints', (json) => {
      const epoch = asUint(field(json, 'data', 'finalized', 'epoch'));
      const root = asRoot(field(json, 'data', 'finalized', 'root'));
      return epoch === null || root === null ? null : { epoch, root };
    });
  }

  async details(root: string, epoch: number): Promise<OrUnavailable<HeadDetails>> {
    const forks = await this.get('/eth/v1/config/spec', readForks);
    if (forks.kind !== 'found') return forks;
    const past = forks.value.filter((fork) => fork.epoch <= epoch);
    const fork = past.at(-1)?.name ?? 'phase0';
    // Before Gloas a block holds its payload.
    if (!past.some(({ name }) => name === 'gloas')) {
      return { kind: 'found', value: { fork, hasPayload: true } };
    }
    const envelope = await this.client.get(`/eth/v1/beacon/execution_payload_envelopes/${root}`, {
      origin: 'feed',
      read: (json) => (field(json, 'data') ? true : null),
      maxBytes: MAX_ENVELOPE_BYTES,
      signal: this.signal,
    });
    if (envelope.ok || envelope.error.status === 404) {
      return { kind: 'found', value: { fork, hasPayload: envelope.ok } };
    }
    return { kind: 'failed', reason: envelope.error.message };
  }

  private async getHeader(
    id: string,
    read: (json: unknown) => BlockHeader | null,
  ): Promise<OrUnavailable<BlockHeader>> {
    const { least, most } = HEADER_TIMEOUT_MS;
    const timeoutMs = this.headerTimeoutMs;
    const got = await this.get(`/eth/v1/beacon/headers/${id}`, read, timeoutMs);
    const factor = { found: 0.9, missing: 1, failed: 2 }[got.kind];
    this.headerTimeoutMs = Math.min(Math.max(least, Math.round(timeoutMs * factor)), most);
    return got;
  }

  private async get<T>(
    path: string,
    read: (json: unknown) => T | null,
    timeoutMs?: number,
  ): Promise<OrUnavailable<T>> {
    const result = await this.client.get(path, {
      origin: 'feed',
      read,
      signal: this.signal,
      first: this.first?.(),
      timeoutMs,
    });
    if (result.ok) return { kind: 'found', value: result.value };
    const { permanent, message, retryAfterMs } = result.error;
    return { kind: permanent ? 'missing' : 'failed', reason: message, retryAfterMs };
  }

  private remember(root: string, header: Promise<OrUnavailable<BlockHeader>>): void {
    this.headers.set(root, header);
    const [oldest] = this.headers.size > MAX_HEADERS ? this.headers.keys() : [];
    if (oldest) this.headers.delete(oldest);
  }
}

function readWholeHeader(json: unknown): BlockHeader | null {
  const header = readHeader(json);
  if (header instanceof Unusable) return null;
  const { slot, root, parentRoot, isOptimistic } = header;
  const stateRoot = asRoot(field(json, 'data', 'header', 'message', 'state_root'));
  if (root === null || parentRoot === null || stateRoot === null) return null;
  return { slot, root, parentRoot, stateRoot, isOptimistic };
}

/** Oldest first. Test networks start many forks at once, which their versions put in order. */
function readForks(json: unknown): Fork[] | null {
  const spec = field(json, 'data');
  const forks = Object.keys(spec ?? {}).flatMap((key) => {
    const name = /^(\w+)_FORK_EPOCH$/.exec(key)?.[1];
    const epoch = asUint(field(spec, key));
    const version = Number(field(spec, `${name}_FORK_VERSION`));
    return name && epoch !== null && version >= 0
      ? [{ name: name.toLowerCase(), epoch, version }]
      : [];
  });
  return forks.length > 0 ? forks.sort((a, b) => a.epoch - b.epoch || a.version - b.version) : null;
}

/** Slots fall with every step, so no walk over parents can loop. */
export async function parentOf(chain: Chain, child: BlockHeader): Promise<OrGap<BlockHeader>> {
  const parent = await chain.header(child.parentRoot);
  if (parent.kind !== 'found' || parent.value.slot < child.slot) return parent;
  const reason = `the block at slot ${child.slot} names a parent that is not older`;
  return { kind: 'broken', cause: 'gap_unfillable', reason };
}

/** Two epochs on any real chain; a node's own figure must not make the walk endless. */
const MAX_WALK = 1024;

export function rebuildBlock(block: BlockHeader): Buffer {
  return event('block', {
    slot: String(block.slot),
    block: block.root,
    execution_optimistic: block.isOptimistic,
  });
}

/**
 * The event that the node sent, or would have sent, when this block became its head. `earlier` is a
 * node's last `head` event: on the same branch, it spares a walk of up to two epochs. With
 * `details` the event is a `head_v2`.
 */
export async function rebuildHead(
  chain: Chain,
  head: BlockHeader,
  slotsPerEpoch: number,
  earlier: BlockEvent | null,
  details: HeadDetails | null,
): Promise<OrGap<Buffer>> {
  const rootBefore = (slot: number): Promise<OrGap<string>> =>
    lastRootBefore(chain, head, slot, earlier && shortcut(earlier, slot, slotsPerEpoch));
  const epochStart = head.slot - (head.slot % slotsPerEpoch);
  const current = await rootBefore(epochStart);
  if (current.kind !== 'found') return current;
  const previous = await rootBefore(epochStart - slotsPerEpoch);
  if (previous.kind !== 'found') return previous;
  const names = DEPENDENT_ROOTS[details ? 'head_v2' : 'head'];
  const data = {
    slot: String(head.slot),
    block: head.root,
    state: head.stateRoot,
    ...(details && { payload_status: details.hasPayload ? 'full' : 'empty' }),
    epoch_transition: epochStart > 0 && current.value === head.parentRoot,
    [names.previous]: previous.value,
    [names.current]: current.value,
    execution_optimistic: head.isOptimistic,
  };
  const value = details ? event('head_v2', { version: details.fork, data }) : event('head', data);
  return { kind: 'found', value };
}

export function rebuildReorg(
  old: BlockHeader,
  head: BlockHeader,
  forkSlot: number,
  slotsPerEpoch: number,
): Buffer {
  return event('chain_reorg', {
    slot: String(head.slot),
    depth: String(old.slot - forkSlot),
    old_head_block: old.root,
    new_head_block: head.root,
    old_head_state: old.stateRoot,
    new_head_state: head.stateRoot,
    epoch: String(Math.floor(head.slot / slotsPerEpoch)),
    execution_optimistic: head.isOptimistic,
  });
}

export function rebuildFinalized({ epoch }: Checkpoint, block: BlockHeader): Buffer {
  return event('finalized_checkpoint', {
    block: block.root,
    state: block.stateRoot,
    epoch: String(epoch),
    execution_optimistic: block.isOptimistic,
  });
}

/** A walk that comes to the block `from` ends at the root `to`. */
interface Shortcut {
  readonly from: string;
  readonly to: string;
}

function shortcut(head: BlockEvent, slot: number, slotsPerEpoch: number): Shortcut | null {
  if (!head.dependsOn) return null;
  const epochsBack = Math.floor(head.slot / slotsPerEpoch) - slot / slotsPerEpoch;
  const to = [head.dependsOn.current, head.dependsOn.previous][epochsBack];
  return to ? { from: head.root, to } : null;
}

/**
 * The root of the head's last ancestor before `slot`, or of genesis. It goes by parents: request by
 * slot cannot tell an empty slot from a pruned one, and may be answered from another fork.
 */
async function lastRootBefore(
  chain: Chain,
  head: BlockHeader,
  slot: number,
  known: Shortcut | null,
): Promise<OrGap<string>> {
  let block = head;
  for (let steps = 0; steps < MAX_WALK; steps++) {
    if (block.slot < slot || block.slot === 0) return { kind: 'found', value: block.root };
    if (block.slot === Math.max(slot, 1)) return { kind: 'found', value: block.parentRoot };
    if (block.parentRoot === known?.from) return { kind: 'found', value: known.to };
    const parent = await parentOf(chain, block);
    if (parent.kind !== 'found') return parent;
    block = parent.value;
  }
  return { kind: 'missing', reason: `no epoch begins within ${MAX_WALK} blocks of the head` };
}

function event(name: string, data: object): Buffer {
  return Buffer.from(`event: ${name}\ndata: ${JSON.stringify(data)}\n\n`);
}
