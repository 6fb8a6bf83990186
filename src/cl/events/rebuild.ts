import type { BlockEvent } from './chain-event.js';
import type { BlockHeader, Chain, Checkpoint } from './chain-reader.js';
import type { OrGap } from './gap.js';
import { parentOf } from './parent-of.js';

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
 * node's last `head` event: on the same branch, it spares a walk of up to two epochs.
 */
export async function rebuildHead(
  chain: Chain,
  head: BlockHeader,
  slotsPerEpoch: number,
  earlier: BlockEvent | null,
): Promise<OrGap<Buffer>> {
  const rootBefore = (slot: number): Promise<OrGap<string>> =>
    lastRootBefore(chain, head, slot, earlier && shortcut(earlier, slot, slotsPerEpoch));
  const epochStart = head.slot - (head.slot % slotsPerEpoch);
  const current = await rootBefore(epochStart);
  if (current.kind !== 'found') return current;
  const previous = await rootBefore(epochStart - slotsPerEpoch);
  if (previous.kind !== 'found') return previous;
  const value = event('head', {
    slot: String(head.slot),
    block: head.root,
    state: head.stateRoot,
    epoch_transition: epochStart > 0 && current.value === head.parentRoot,
    previous_duty_dependent_root: previous.value,
    current_duty_dependent_root: current.value,
    execution_optimistic: head.isOptimistic,
  });
  return { kind: 'found', value };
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
 * The root of the head's last ancestor before `slot`, or of genesis. It goes by parents: asking by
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
