// What goes from one process to the next when clients' WebSockets move. It is all plain JSON.

import type { BlockRecord, SavedSource } from '../chain-streams.js';

/** Raise it with any change to these types that the version before would misread. */
export const SESSION_FORMAT = 1;

export interface SavedSubscription {
  readonly id: string;
  /** That of its notifications. */
  readonly method: string;
  readonly source: SavedSource;
}

export interface SessionState {
  readonly subscriptions: readonly SavedSubscription[];
  /** In base64, what the client has sent since its last whole message. */
  readonly unread: string;
}

/** What all sessions have in common. It must arrive before the sessions that left before it was taken. */
export interface MoveNotes {
  /** Null if the feed was not running. */
  readonly blocks: readonly BlockRecord[] | null;
  /** The subscriptions on the node that clients share, so that they are open before those arrive. */
  readonly shared: readonly { readonly method: string; readonly params: string }[];
}

/** The new process reads these bytes before any from the socket. */
export function unreadOf({ unread }: SessionState): Buffer {
  return Buffer.from(unread, 'base64');
}
