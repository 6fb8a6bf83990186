// The parts of a probe that both layers share: a failure, the peer count, and the blocks that are asked
// for to compare chains. Each gives the fields that it adds to the probe's answer.

import type { Answered, BlockId, Observation } from '../health/state.js';
import type { FetchError } from './errors.js';

const PEERS_EVERY = 5;
/** Many providers do not tell their peers, and charge for the call all the same. */
const UNTOLD_PEERS_EVERY = 60;

type Told<T> = { readonly ok: true; readonly value: T } | { readonly ok: false };

export function failedProbe(what: string, { reason, isUnreachable }: FetchError): Observation {
  return {
    kind: 'failed',
    detail: `${what} failed: ${reason}`,
    ...(isUnreachable && { isGone: true }),
  };
}

/** Asks for a node's peers at every fifth probe, and at every probe once it has lost them all. */
export class PeerCount {
  private count: number | null = null;
  private hadPeers = false;
  private probesToSkip = 0;

  async learn(
    ask: () => Promise<Told<number>>,
    refresh: boolean,
  ): Promise<Pick<Answered, 'peers'>> {
    if (refresh || this.probesToSkip-- <= 0) {
      const told = await ask();
      this.count = told.ok ? told.value : null;
      this.hadPeers ||= told.ok && told.value > 0;
      const isCutOff = this.hadPeers && this.count === 0;
      const every = isCutOff ? 1 : told.ok || this.hadPeers ? PEERS_EVERY : UNTOLD_PEERS_EVERY;
      this.probesToSkip = every - 1;
    }
    return this.count === null ? {} : { peers: this.count };
  }
}

/** Asks for the wanted blocks below `head`. `find` gives null for one that the node does not tell. */
export async function lookUp(
  wanted: readonly number[],
  head: number,
  find: (height: number) => Promise<BlockId | null>,
): Promise<Pick<Answered, 'lookups'>> {
  const heights = wanted.filter((height) => height < head);
  if (heights.length === 0) return {};
  const found = await Promise.all(heights.map(find));
  return { lookups: found.filter((block) => block !== null) };
}
