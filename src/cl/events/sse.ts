// Reads server-sent events. The splitter cuts a byte stream into whole events and leaves their
// bytes as they are. The readers take out an event's fields, and find its block on the chain.

import { field, parseJson } from '../../jsonrpc/json.js';
import { asRoot, asUint } from '../values.js';

const LF = 0x0a;
const CR = 0x0d;
const BOM = Buffer.from([0xef, 0xbb, 0xbf]);
const LINE_FEED = Buffer.from([LF]);

/**
 * Cuts a `text/event-stream` into whole events, each with its own bytes up to and including the
 * blank line. A block of comments counts as an event.
 */
export class EventSplitter {
  /** The unfinished event is `held[0..size]`. */
  private held = Buffer.alloc(0);
  private size = 0;
  private bomBytesSeen = 0;
  private isLineEmpty = true;
  /** The last chunk ended in a CR, so an LF may follow as part of the same line end. */
  private isAfterCr = false;
  private endsLinesInCrlf = false;

  constructor(private readonly maxEventBytes: number) {}

  /** The events that this chunk completes; null once one is larger than the bound. */
  push(bytes: Buffer): Buffer[] | null {
    const chunk = this.withoutBom(bytes);
    if (chunk.length === 0) return [];
    const events: Buffer[] = [];
    let start = 0;
    let at = 0;
    if (this.isAfterCr) {
      this.endsLinesInCrlf = chunk[0] === LF;
      if (this.endsLinesInCrlf) at = 1;
      if (this.size === 0) start = at;
    }
    this.isAfterCr = chunk.at(-1) === CR;

    let cr = chunk.indexOf(CR, at);
    let lf = chunk.indexOf(LF, at);
    while (cr >= 0 || lf >= 0) {
      const end = cr < 0 || (lf >= 0 && lf < cr) ? lf : cr;
      const isBlank = this.isLineEmpty && end === at;
      const isCrlf = end === cr && lf === cr + 1;
      at = end + (isCrlf ? 2 : 1);
      const isOpenEnded = this.isAfterCr && at === chunk.length;
      if (!isOpenEnded) this.endsLinesInCrlf = isCrlf;
      this.isLineEmpty = true;
      if (isBlank) {
        if (this.size + at - start > this.maxEventBytes) return null;
        // A blank line with nothing before it is no event.
        if (this.size > 0 || end > start) {
          events.push(this.finish(chunk.subarray(start, at), isOpenEnded));
        }
        start = at;
      }
      if (cr >= 0 && cr < at) cr = chunk.indexOf(CR, at);
      if (lf >= 0 && lf < at) lf = chunk.indexOf(LF, at);
    }
    if (at < chunk.length) this.isLineEmpty = false;
    if (this.size + chunk.length - start > this.maxEventBytes) return null;
    this.hold(chunk.subarray(start));
    return events;
  }

  private finish(rest: Buffer, isOpenEnded: boolean): Buffer {
    // The event is complete, and must not wait for an LF that can only be about to come.
    const lacksLf = isOpenEnded && this.endsLinesInCrlf;
    if (this.size === 0 && !lacksLf) return rest;
    const parts = [this.held.subarray(0, this.size), rest];
    this.held = Buffer.alloc(0);
    this.size = 0;
    return Buffer.concat(lacksLf ? [...parts, LINE_FEED] : parts);
  }

  private hold(part: Buffer): void {
    if (this.size + part.length > this.held.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.size + part.length, this.held.length * 2));
      this.held.copy(larger, 0, 0, this.size);
      this.held = larger;
    }
    this.size += part.copy(this.held, this.size);
  }

  private withoutBom(chunk: Buffer): Buffer {
    const seen = this.bomBytesSeen;
    if (seen === BOM.length) return chunk;
    const opening = Buffer.concat([BOM.subarray(0, seen), chunk]);
    const length = Math.min(opening.length, BOM.length);
    const isBom = opening.subarray(0, length).equals(BOM.subarray(0, length));
    this.bomBytesSeen = isBom ? length : BOM.length;
    return isBom ? opening.subarray(length) : opening;
  }
}

export interface ServerEvent {
  /** Empty when the event has none. */
  readonly name: string;
  /** Null for a block without data, such as a comment. */
  readonly data: string | null;
}

/** The fields of one whole event. */
export function readEvent(bytes: Buffer): ServerEvent {
  let name = '';
  let data: string | null = null;
  for (const line of bytes.toString().split(/\r\n|\r|\n/)) {
    const colon = line.indexOf(':');
    const key = colon < 0 ? line : line.slice(0, colon);
    const value = colon < 0 ? '' : line.slice(colon + (line[colon + 1] === ' ' ? 2 : 1));
    if (key === 'event') name = value;
    else if (key === 'data') data = data === null ? value : `${data}\n${value}`;
  }
  return { name, data };
}

/** The topics that the proxy can rebuild. Every other one resumes without backfill. */
export const CHAIN_TOPICS: readonly string[] = [
  'block',
  'head',
  'head_v2',
  'chain_reorg',
  'finalized_checkpoint',
];

/** Real ones have some 500 bytes. Parsed, a huge one could take many times its size. */
const MAX_CHAIN_EVENT_BYTES = 256 * 1024;

export interface DependentRoots {
  readonly previous: string;
  readonly current: string;
}

/** Both forms of a head carry the same two roots, under other names. */
export const DEPENDENT_ROOTS = {
  head: { previous: 'previous_duty_dependent_root', current: 'current_duty_dependent_root' },
  head_v2: { previous: 'current_epoch_dependent_root', current: 'next_epoch_dependent_root' },
} as const;

export interface BlockEvent {
  readonly topic: 'block' | 'head' | 'head_v2';
  readonly slot: number;
  readonly root: string;
  /** Only a head has them. */
  readonly dependsOn: DependentRoots | null;
  /** Only `head_v2` has it. From Gloas on a head comes again when its payload has arrived. */
  readonly hasPayload: boolean;
  readonly bytes: Buffer;
}

export interface ReorgEvent {
  readonly topic: 'chain_reorg';
  /** The new head. */
  readonly root: string;
  readonly bytes: Buffer;
}

export type ChainEvent =
  | BlockEvent
  | ReorgEvent
  | { readonly topic: 'finalized_checkpoint'; readonly epoch: number; readonly bytes: Buffer };

/** Null for another topic, and for data that cannot be placed on a chain. */
export function readChainEvent(bytes: Buffer): ChainEvent | null {
  if (bytes.length > MAX_CHAIN_EVENT_BYTES) return null;
  const { name: topic, data } = readEvent(bytes);
  if (data === null || !CHAIN_TOPICS.includes(topic)) return null;
  const json = parseJson(Buffer.from(data));
  if (topic === 'block' || topic === 'head' || topic === 'head_v2') {
    const fields = topic === 'head_v2' ? field(json, 'data') : json;
    const slot = asUint(field(fields, 'slot'));
    const root = asRoot(field(fields, 'block'));
    const names = DEPENDENT_ROOTS[topic === 'head_v2' ? topic : 'head'];
    const previous = asRoot(field(fields, names.previous));
    const current = asRoot(field(fields, names.current));
    const dependsOn = previous && current ? { previous, current } : null;
    const hasPayload = (field(fields, 'payload_status') ?? 'full') === 'full';
    if (slot === null || root === null) return null;
    return { topic, slot, root, dependsOn, hasPayload, bytes };
  }
  if (topic === 'chain_reorg') {
    const root = asRoot(field(json, 'new_head_block'));
    return root === null ? null : { topic, root, bytes };
  }
  const epoch = asUint(field(json, 'epoch'));
  return epoch === null ? null : { topic: 'finalized_checkpoint', epoch, bytes };
}
