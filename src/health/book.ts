import type { Tier } from '../config/config.js';
import type { Answered } from './observation.js';
import type { Fault } from './reason.js';

export interface Moment {
  /** Milliseconds that never run backwards. */
  readonly now: number;
  /** Milliseconds since 1970. */
  readonly wall: number;
}

export interface Member {
  /** Not the name: during a reload, a changed node and its successor share that. */
  readonly id: number;
  readonly name: string;
  readonly tier: Tier;
  readonly url: string;
}

/** A node's latest answer, and how its head came to be there. */
export interface Report extends Answered {
  readonly askedAt: number;
  /** The latest block time that the node told, which may be that of an earlier head. */
  readonly toldTime: number | null;
  /** When this head was first seen. */
  readonly seen: Moment;
  /** When the head last rose; null if it has not since the start, or since a reset. */
  readonly roseAt: number | null;
}

/** All that is known about one node. */
export interface Entry extends Member {
  /** A reload removed it, and it serves until its successor is ready. */
  readonly removed: boolean;
  readonly drained: boolean;
  readonly socketProblem: string | null;

  /** Null if it never answered. */
  readonly report: Report | null;
  /** Probes in a row that got no head. */
  readonly silences: number;
  readonly probeMs: number | null;
  /** The open round still needs its probe. */
  readonly awaited: boolean;
  /** Its earliest head in the round: what the others' first checks are compared with. */
  readonly roundHead: number | null;

  readonly judged: boolean;
  readonly lag: number;
  /** Of the last check; null if that was good. */
  readonly fault: Fault | null;
  /** Checks in a row that ended like the last. */
  readonly streak: number;
  /** The verdict of the probes alone. */
  readonly passing: boolean;
  readonly passedOver: { readonly until: number; readonly detail: string } | null;

  readonly healthy: boolean;
  readonly since: Moment;
}

/** A switch whose node is being prepared. */
export interface Switch {
  readonly to: number;
  /** The old node is still the active one. Otherwise `to` already is, and requests wait for it. */
  readonly planned: boolean;
}

/** Probes that are judged together. */
export interface Round {
  readonly cause: 'startup' | 'reload';
}

/** One layer's whole state. Every change makes a new one. */
export interface Book {
  /** In the config's order; a removed node comes last. */
  readonly entries: readonly Entry[];
  readonly round: Round | null;
  readonly chain: string | null;
  /** False from the start, or a reload, until a node has told its chain. */
  readonly chainHeld: boolean;
  readonly active: number | null;
  readonly switching: Switch | null;
  readonly pinned: string | null;
}

export const EMPTY_BOOK: Book = {
  entries: [],
  round: null,
  chain: null,
  chainHeld: false,
  active: null,
  switching: null,
  pinned: null,
};

export function entryOf(book: Book, id: number | null): Entry | undefined {
  return book.entries.find((entry) => entry.id === id);
}

export function withEntry(book: Book, id: number, change: (entry: Entry) => Entry): Book {
  return { ...book, entries: book.entries.map((old) => (old.id === id ? change(old) : old)) };
}

/** Whether traffic may be sent to the node in the ordinary way. */
export function isAvailable(entry: Entry): boolean {
  return entry.healthy && !entry.drained && !entry.removed;
}

export function heightOf(entry: Entry): number {
  return entry.report?.head.number ?? 0;
}
