// When a planned switch may happen. A validator's duties are spread over the first three quarters of a
// slot: the proposal, the votes, and the aggregates that the node has collected. So while a validator
// is connected, the switch waits for the slot's end. A fault of the node that serves ends the wait.

import { sleep } from '../../lib/clock.js';
import type { Pool } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { ChainSpec } from '../spec.js';
import type { NodeHeads } from './heads.js';

/** Into a slot of 12 s. The last half second is left for the streams to move before the next block. */
const QUIET = { fromMs: 9500, untilMs: 11_500 };
const LOOK_EVERY_MS = 100;
const SOUND = new Set(['healthy', 'drained']);

export async function awaitQuietEnd(
  { clock, config, pool }: LayerDeps,
  spec: ChainSpec,
  heads: NodeHeads,
  signal: AbortSignal,
): Promise<void> {
  // A process that is too busy to wake within the quiet part must not wait for ever.
  const giveUpAt = clock.now() + spec.slotMs;
  while (!signal.aborted && clock.now() < giveUpAt) {
    const genesisAt = spec.startOf(0);
    const mayWait = config().validators.switchAtSlotEnd && heads.hasValidator && servesWell(pool);
    if (!mayWait || genesisAt === null || clock.wall() < genesisAt) return;
    const intoSlotMs = (clock.wall() - genesisAt) % spec.slotMs;
    if (intoSlotMs >= spec.scaled(QUIET.fromMs) && intoSlotMs <= spec.scaled(QUIET.untilMs)) return;
    await sleep(clock, spec.scaled(LOOK_EVERY_MS), signal);
  }
}

/** A node that a reload has removed is not listed, and serves for as long as it is healthy. */
function servesWell({ route, snapshot }: Pool): boolean {
  const active = snapshot.nodes.find((node) => node.active);
  return route.state === 'serving' && (active === undefined || SOUND.has(active.cause));
}
