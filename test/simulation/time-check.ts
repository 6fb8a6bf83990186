// No client sees the height, `safe` or `finalized` fall, unless the chain did. Each answer is held
// against the highest that any client had been given when its call was sent, as far as the answering
// process can know of it.

import type { Clock } from '../../src/lib/clock.js';
import { SHARING_WINDOW_MS, type Fleet, type Process } from './fleet.js';
import type { ServiceCheck } from './service-check.js';
import type { Truth } from './truth.js';
import type { Witness } from './witness.js';

/** How far below its head a simulated node puts each tag. */
export const TAG_DEPTHS = { latest: 0, safe: 4, finalized: 8 };
export type Tag = keyof typeof TAG_DEPTHS;

interface Sighting {
  readonly process: Process;
  readonly height: number;
  readonly at: number;
}

export class TimeCheck {
  private readonly seen: Record<Tag, Sighting[]> = { latest: [], safe: [], finalized: [] };

  /** The proxy lets go of a mark whose node a reload removes, since the chain may be another now. */
  hasLostNode = false;

  constructor(
    private readonly fleet: Fleet,
    private readonly clock: Clock,
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
  ) {}

  /** A height that an active node only claims has no block, and binds nobody. */
  see(process: Process, tag: Tag, height: number): void {
    const last = this.seen[tag].findLast((one) => one.process === process);
    if (height > this.truth.peak || height <= (last?.height ?? 0)) return;
    this.seen[tag].push({ process, height, at: this.clock.now() });
  }

  /** The highest that a client was told, and that this process must not go below. */
  seenAt(process: Process, tag: Tag): number {
    const known = this.seen[tag].filter((sighting) => this.isKnown(process, sighting));
    return Math.max(0, ...known.map(({ height }) => height));
  }

  /** Call as a call is sent, and call the result with the height that it got. */
  onCall(process: Process, tag: Tag): (height: number) => void {
    const { truth, witness } = this;
    const before = this.seenAt(process, tag);
    return (height) => {
      witness.count(`heights checked: ${tag}`);
      const holds =
        height >= before ||
        this.hasLostNode ||
        this.service.hasOnlyForks ||
        truth.hasLostBlockAbove(height + TAG_DEPTHS[tag]);
      witness.require(holds, () => `${tag} fell from ${before} to ${height} at ${process.name}`);
      if (height < before && holds) {
        this.seen[tag] = this.seen[tag].filter((one) => one.height <= height);
      }
      this.see(process, tag, height);
    };
  }

  /** A mark from before a crash, or before a replica began, counts only once a node shows it. */
  private isKnown(process: Process, sighting: Sighting): boolean {
    const { process: teller, at } = sighting;
    if (teller === process) return true;
    const { predecessor, servesSince } = process;
    if (teller === predecessor && at < servesSince - SHARING_WINDOW_MS) return true;
    const arrivesAt = at + SHARING_WINDOW_MS;
    const wereBothUp = process.routesSince <= at && arrivesAt < teller.endedAt;
    return wereBothUp && arrivesAt < this.clock.now() && this.fleet.wasInStepSince(at);
  }
}
