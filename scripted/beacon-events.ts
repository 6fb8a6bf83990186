import { ancestor, type Block } from './block.js';
import type { Chain } from './chain.js';

type EventData = Record<string, unknown>;

export interface Checkpoint {
  readonly epoch: number;
  readonly block: Block;
}

const epochOf = (chain: Chain, block: Block): number =>
  Math.floor(block.slot / chain.slotsPerEpoch);

/** The checkpoint that many epochs before the head's: 1 is justified, 2 is finalized. */
export function checkpoint(chain: Chain, head: Block, epochsBack = 2): Checkpoint {
  const epoch = Math.max(0, epochOf(chain, head) - epochsBack);
  return { epoch, block: ancestor(head, 'slot', epoch * chain.slotsPerEpoch) };
}

export function blockEvent(block: Block): EventData {
  return { slot: String(block.slot), block: block.hash, execution_optimistic: false };
}

export function headEvent(chain: Chain, block: Block): EventData {
  const epoch = epochOf(chain, block);
  const lastBefore = (start: number): string =>
    ancestor(block, 'slot', start * chain.slotsPerEpoch - 1).hash;
  return {
    slot: String(block.slot),
    block: block.hash,
    state: block.stateRoot,
    epoch_transition: block.parent !== null && epochOf(chain, block.parent) < epoch,
    previous_duty_dependent_root: lastBefore(epoch - 1),
    current_duty_dependent_root: lastBefore(epoch),
    execution_optimistic: false,
  };
}

export function finalizedEvent({ epoch, block }: Checkpoint): EventData {
  return {
    block: block.hash,
    state: block.stateRoot,
    epoch: String(epoch),
    execution_optimistic: false,
  };
}
