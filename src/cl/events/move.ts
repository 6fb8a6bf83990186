// What an event feed needs to move to another process. The new process opens its stream from the
// node first, and holds the events back. The old one then stops, and says where its clients stand.
// Events of the chain go on from the tracker's position. Other events have no position, so the old
// process lists those that it sent while both streams were open, and the new one leaves them out.

import { createHash } from 'node:crypto';
import type { Clock } from '../../lib/clock.js';
import { readChainEvent } from './sse.js';
import type { TrackerPosition } from './tracker.js';

/** Raise it with any change to `FeedPosition` that an older version would misread. */
export const FEED_FORMAT = 1;

export interface FeedPosition {
  /** Null when no topic can be rebuilt. */
  readonly tracker: TrackerPosition | null;
  /** The digests of the events that were sent since the move began. */
  readonly sent: readonly string[];
}

/** Time for the old process to pass on the events from before the new stream opened. */
export const SETTLE_MS = 300;
/** How far the new process's stream may lag behind the old one's. */
const LAG_MS = 10_000;
const MAX_DIGESTS = 100_000;
const MAX_HELD_BYTES = 16 * 1024 * 1024;

function digestOf(event: Buffer): string {
  return createHash('sha256').update(event).digest('base64').slice(0, 16);
}

/** What the old process has sent since the move began. */
export class SentEvents {
  readonly digests: string[] = [];
  isComplete = true;

  add(event: Buffer): void {
    if (this.digests.length < MAX_DIGESTS) this.digests.push(digestOf(event));
    else this.isComplete = false;
  }
}

/** What the new process has received before its clients arrive. */
export class HeldEvents {
  /** Aborts when the node has answered with a stream. */
  readonly opened = new AbortController();
  private readonly deliveries: (() => void)[] = [];
  private bytes = 0;

  add(events: readonly Buffer[], deliver: () => void): 'full' | 'room' {
    this.deliveries.push(deliver);
    for (const { length } of events) this.bytes += length;
    return this.bytes > MAX_HELD_BYTES ? 'full' : 'room';
  }

  replay(): void {
    for (const deliver of this.deliveries) deliver();
  }
}

/** Leaves out each event that the old process has sent, as often as it sent it. */
export class RepeatFilter {
  private readonly counts = new Map<string, number>();
  private readonly until: number;

  constructor(
    private readonly clock: Clock,
    sent: readonly string[],
  ) {
    this.until = clock.now() + LAG_MS;
    for (const digest of sent) this.counts.set(digest, (this.counts.get(digest) ?? 0) + 1);
  }

  filter(events: readonly Buffer[]): readonly Buffer[] {
    if (this.counts.size > 0 && this.clock.now() > this.until) this.counts.clear();
    // The cursors must see every event of the chain, and drop the repeats themselves.
    const isNew = (event: Buffer): boolean => !this.take(event) || readChainEvent(event) !== null;
    return this.counts.size === 0 ? events : events.filter(isNew);
  }

  private take(event: Buffer): boolean {
    const digest = digestOf(event);
    const count = this.counts.get(digest) ?? 0;
    if (count > 1) this.counts.set(digest, count - 1);
    else this.counts.delete(digest);
    return count > 0;
  }
}
