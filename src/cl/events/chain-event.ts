import { field, parseJson } from '../../jsonrpc/json.js';
import { asRoot, asUint } from '../values.js';
import { readEvent } from './read-event.js';

/** The topics that the proxy can rebuild. Every other one resumes without backfill. */
export const CHAIN_TOPICS: readonly string[] = ['block', 'head', 'finalized_checkpoint'];

/** Real ones have some 500 bytes. Parsed, a huge one could take many times its size. */
const MAX_CHAIN_EVENT_BYTES = 256 * 1024;

export interface DependentRoots {
  readonly previous: string;
  readonly current: string;
}

export interface BlockEvent {
  readonly topic: 'block' | 'head';
  readonly slot: number;
  readonly root: string;
  /** Only a head has them. */
  readonly dependsOn: DependentRoots | null;
  readonly bytes: Buffer;
}

export type ChainEvent =
  | BlockEvent
  | { readonly topic: 'finalized_checkpoint'; readonly epoch: number; readonly bytes: Buffer };

/** Null for another topic, and for data that cannot be placed on a chain. */
export function readChainEvent(bytes: Buffer): ChainEvent | null {
  if (bytes.length > MAX_CHAIN_EVENT_BYTES) return null;
  const { name: topic, data } = readEvent(bytes);
  if (data === null || !CHAIN_TOPICS.includes(topic)) return null;
  const json = parseJson(Buffer.from(data));
  if (topic === 'block' || topic === 'head') {
    const slot = asUint(field(json, 'slot'));
    const root = asRoot(field(json, 'block'));
    const previous = asRoot(field(json, 'previous_duty_dependent_root'));
    const current = asRoot(field(json, 'current_duty_dependent_root'));
    const dependsOn = previous && current ? { previous, current } : null;
    return slot === null || root === null ? null : { topic, slot, root, dependsOn, bytes };
  }
  const epoch = asUint(field(json, 'epoch'));
  return epoch === null ? null : { topic: 'finalized_checkpoint', epoch, bytes };
}
