import type { Config } from '../../config/config.js';
import type { Call } from '../../jsonrpc/request.js';
import type { Node } from '../../pool/pool.js';
import type { HighWaterMark } from '../consistency.js';
import { logReach } from './log-reach.js';

/** The calls that a node must not answer, each with the reason. */
export type Unfit = ReadonlyMap<Call, string>;

export function isAboutHeights(method: string): boolean {
  return method === 'eth_blockNumber' || method === 'eth_getLogs';
}

/** Keeps reads from going back in time: holds calls for a node that is behind what was shown. */
export class HeightGate {
  constructor(
    private readonly shown: HighWaterMark,
    private readonly config: () => Config,
  ) {}

  /** `calls` are the request's calls that are about heights. Null lets the request pass at once. */
  check(node: Node, isActive: boolean, calls: readonly Call[]): Promise<Unfit> | null {
    const { shown } = this;
    const wait = shown.catchUp(node, calls.length > 0);
    const inDoubt = calls.length > 0 && (!isActive || shown.heightOf(node) < shown.value);
    const queries = inDoubt ? calls.filter(({ method }) => method === 'eth_getLogs') : [];
    if (wait === null && queries.length === 0) return null;
    return this.findUnfit(node, queries, shown.value, wait);
  }

  private async findUnfit(
    node: Node,
    queries: readonly Call[],
    shownThen: number,
    wait: Promise<void> | null,
  ): Promise<Unfit> {
    await (wait ?? this.shown.ask(node));
    const shown = Math.min(shownThen, this.shown.value);
    const height = this.shown.heightOf(node);
    const { maxBackfillBlocks, maxElLagBlocks } = this.config().global;
    // A healthy node that is further back than any lag or backfill is on a chain that was reset.
    const latest = shown - height > Math.max(maxBackfillBlocks, maxElLagBlocks) ? height : shown;
    const unfit = new Map<Call, string>();
    for (const query of height < shown ? queries : []) {
      const reach = logReach(query, shown, latest);
      if (reach > height) unfit.set(query, `at block ${height}, and the logs go to block ${reach}`);
    }
    return unfit;
  }
}
