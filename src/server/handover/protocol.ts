// What two processes say to each other during a restart. They may be of different versions, so the
// new one begins by naming its formats. A connection whose format differs stays with the old process.
// If `steps` differs, the restart is called off.

import type { IncomingHttpHeaders } from 'node:http';
import { FEED_FORMAT, type FeedPosition } from '../../cl/events/move.js';
import type { Address } from '../../config/config.js';
import { SESSION_FORMAT, type MoveNotes, type SessionState } from '../../el/ws/move.js';
import type { Contents } from '../../state/store.js';
import type { Preview } from './state.js';

export interface Formats {
  /** These calls, the store's contents, and the messages between the two stores. */
  readonly steps: number;
  readonly sockets: number;
  readonly streams: number;
}

/** Raise a number with any change that the version before would misread. */
export const FORMATS: Formats = { steps: 1, sockets: SESSION_FORMAT, streams: FEED_FORMAT };

/** Node's own object for a file descriptor. Nothing is read from it until a socket is made of it. */
export interface Handle {
  close(onClosed?: () => void): void;
  readStop(): void;
}

/** A port, with its address as the config spells it. */
export interface PortName {
  readonly name: 'clients' | 'metrics';
  readonly address: Address;
}

/** A connection whose descriptor was sent ahead, and the request that opened it. */
export interface Opened {
  readonly id: number;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
}

export interface MovedSocket extends Opened {
  readonly session: SessionState;
}

export interface MovedStream extends Opened {
  /** An HTTP/1.0 client gets its events without chunks. */
  readonly isChunked: boolean;
}

/** Each call's parameters and result. `hello` and `failed` must stay as they are in every version. */
export interface Calls {
  // From the new process.
  hello(params: { readonly version: string; readonly formats: Formats }): void;
  failed(params: { readonly reason: string }): void;

  // From the old process, in this order.
  /** Answered after the first probes. */
  prepare(params: Preview): void;
  state(params: { readonly contents: Contents }): void;
  /** Comes with the port's handle. */
  port(params: PortName): void;
  /** `blockedBy` is a port that the old process must close first, since the addresses overlap. */
  listen(params: null): { readonly blockedBy: PortName['name'] | null };
  /** Comes with a connection's handle. One of the next three takes it, or lists it as `unused`. */
  connection(params: { readonly id: number }): void;
  idle(params: { readonly ids: readonly number[]; readonly unused: readonly number[] }): void;
  sockets(params: {
    readonly notes: MoveNotes;
    readonly sockets: readonly MovedSocket[];
    readonly unused: readonly number[];
  }): void;
  streams(params: {
    readonly feed: number;
    readonly position: FeedPosition;
    readonly streams: readonly MovedStream[];
    readonly unused: readonly number[];
  }): void;
  /** Comes before `sockets`, and says whether the new process can take them. */
  notes(params: MoveNotes): boolean;
  /** Comes before `streams`, and says whether the new process can take them. */
  feed(params: { readonly feed: number; readonly path: string }): boolean;
  /** The new process is the proxy from now on. */
  lead(params: null): void;

  // From either.
  store(params: unknown): void;
  reload(params: null): void;
  stop(params: null): void;
}
