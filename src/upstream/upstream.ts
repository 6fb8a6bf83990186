import type { Endpoint } from '../config/config.js';
import type { HeaderList } from '../http/headers.js';
import type { Claim } from './shares.js';

export interface NodeRequest {
  readonly method: string;
  /** A beacon path with its query, appended to the node's URL. Empty for the URL as it is. */
  readonly path: string;
  /** End-to-end headers only: no `host`, `content-length` or hop-by-hop header. */
  readonly headers: HeaderList;
  readonly body: Buffer | null;
}

/**
 * Which connections carry a request. `traffic` shares the node's `max_connections`, and `fresh` is
 * traffic on a new connection. Probes and streams have their own, so traffic cannot starve them.
 */
export type ConnectionKind = 'traffic' | 'fresh' | 'probe' | 'stream';

export interface Failure {
  /** `proxy` when this process ran out of something: that says nothing about the node. */
  readonly fault: 'node' | 'proxy';
  /** False only when no byte of the request can have reached the node. */
  readonly sent: boolean;
  /**
   * The connection was closed before any of the response came, for a reason of its own: it was kept
   * alive for too long, or it was one more than the node takes. A new try may well work.
   */
  readonly stale: boolean;
  /** A few words, without any part of the URL but its origin: "connection refused". */
  readonly reason: string;
}

/** Gets `onEnd` or `onFailure` once, never from inside `send`, and nothing after `abort`. */
export interface Receiver {
  /** Hop-by-hop headers are already removed. */
  onHead(status: number, headers: HeaderList): void;
  onData(chunk: Buffer): void;
  onEnd(): void;
  onFailure(failure: Failure): void;
  /** Asked when the request has waited for a connection. With true it gets none, and must be aborted. */
  isTooLate?(): boolean;
  /** The request has got its connection. Unlike the others, this may be called from inside `send`. */
  onDequeue?(): void;
  /** On whose account it takes a connection. Without one it is the proxy's own. */
  readonly claim?: Claim | undefined;
}

export interface Exchange {
  /** Whether the request may have reached the node. If not, `abort` makes sure it never does. */
  readonly sent: boolean;
  /** It waits for a free connection. */
  readonly queued?: boolean;
  /** Its turn has come, and its connection is not made yet. */
  readonly connecting?: boolean;
  abort(): void;
  pause(): void;
  resume(): void;
}

/** Gets `onClose` once, never from inside `openSocket`, and nothing after `close`. */
export interface SocketListener {
  onOpen(): void;
  onMessage(message: Buffer): void;
  /** `headers` are those of a response that refused the upgrade. */
  onClose(reason: string, headers?: HeaderList): void;
}

export interface NodeSocket {
  /** Always as text. */
  send(message: string | Buffer): void;
  close(): void;
}

/** One node's connections. */
export interface Upstream {
  /** Grows whenever the node sends anything for traffic or a probe. */
  readonly heard: number;
  /** Requests, event streams and WebSockets that are open or wait for a connection. Probes aside. */
  readonly inFlight: number;
  send(request: NodeRequest, kind: ConnectionKind, receiver: Receiver): Exchange;
  /** Null when the node has no `ws_url`. */
  openSocket(listener: SocketListener): NodeSocket | null;
  /** Lets requests in flight finish, then releases every connection. */
  close(): Promise<void>;
  /** Fails requests in flight, and releases every connection. */
  destroy(): Promise<void>;
}

/** The path and query to ask a node for: its URL's own, with a client's beacon path appended. */
export function requestTarget({ path, query }: Endpoint, appended: string): string {
  const base = appended !== '' && path.endsWith('/') ? path.slice(0, -1) : path;
  if (query === '') return base + appended;
  // The node's query comes first: where a key repeats, servers mostly take the first value.
  const mark = appended.indexOf('?');
  if (mark < 0) return `${base}${appended}?${query}`;
  const rest = appended.slice(mark + 1);
  return `${base}${appended.slice(0, mark)}?${query}${rest === '' ? '' : '&'}${rest}`;
}
