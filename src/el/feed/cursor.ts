import type { Criteria } from './criteria.js';
import type { FeedLog } from './feed-log.js';

/** What a client asks of the feed. */
export interface Wish {
  /** Null asks for blocks, not logs. */
  readonly criteria: Criteria | null;
  /** Null for a filter, which is polled. */
  readonly push: ((result: Buffer) => void) | null;
  readonly end: (reason: string) => void;
}

/** A subscription's or a filter's place in the chain. The blocks up to it are always canonical. */
export interface Cursor extends Wish {
  /** It has been given nothing of this block and those below. A reorg lowers it to the fork point. */
  floor: number;
  /** A filter has been given the blocks above its floor, up to this one. */
  position: number;
  /** A filter's: the logs of orphaned blocks that it was given and has not yet taken back. */
  orphaned: (readonly FeedLog[])[];
  /** Grows when anything above changes, so that a poll can tell that it has been overtaken. */
  version: number;
}
