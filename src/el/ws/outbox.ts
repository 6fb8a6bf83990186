// Everything that is written to one client's WebSocket. Messages wait in order in a queue, and go
// out in one write for each turn of the event loop, no faster than the client reads them. A client
// whose queue passes its bound is dropped. The feed keeps back what would fill the queue, so a client
// that has stopped reading while something waits for it is dropped too.

import { isUtf8 } from 'node:buffer';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { Backlog, Reader } from '../../lib/backlog.js';
import { LinkedList } from '../../lib/linked-list.js';
import {
  settle,
  STOPPED_READING,
  STOPPED_READING_MS,
  StreamedBody,
  type Body,
} from '../../lib/streamed.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Pace } from '../chain-streams.js';
import { CHUNK_SIZE, FrameQueue } from './frames.js';

/** What all outboxes share. */
export interface OutboxDeps extends Pick<LayerDeps, 'config'> {
  /** Bounds what a client has failed to read. */
  readonly backlog: Backlog;
  /** Bounds, more loosely, the replies that a client is busy reading. */
  readonly replyBacklog: Backlog;
  /** Calls `flush` once the events of this turn of the event loop have all been handled. */
  flushSoon(outbox: Outbox): void;
}

export const GOING_AWAY = 1001;
export const POLICY_VIOLATION = 1008;
export const TRY_AGAIN_LATER = 1013;

/** Seconds without taking a byte, after which a client's replies count as unread. */
const STALLED_AFTER = 5;
/** Seconds without taking a byte, after which a client that is being closed is cut off. */
const CUT_OFF_AFTER = 10;
/** Seconds that a shutdown waits for the closing handshake, once everything is written. */
const LEAVE_AFTER = 2;
const MAX_REASON_SIZE = 123;
/** What a queued reply takes of the heap, however short it is. */
const REPLY_OVERHEAD = 256;
/** The same for a notification, whose result is shared. */
const NOTIFICATION_OVERHEAD = 64;
/** With so many bytes of notifications queued, or a quarter of the client's limit, the feed waits. */
const FULL_BYTES = 2 * 1024 * 1024;
/** Subscriptions that are told of room in one turn. The first few often fill it. */
const WOKEN_AT_ONCE = 64;

export class Outbox implements Reader, Pace {
  private readonly queue: FrameQueue;
  private readonly awaitingRoom = new LinkedList<() => void>();
  private readonly replies: Reader = {
    queuedBytes: () => (this.stalledFor < STALLED_AFTER ? this.queue.replyBytes : 0),
    drop: (reason) => this.drop(reason),
  };
  private heldBytes = 0;
  /** What the feed has kept back of new blocks since the client last took a byte. */
  private keptBackBytes = 0;
  private unfinishedWrites = 0;
  private stalledFor = 0;
  private isFlushDue = false;
  private closeFrame: { readonly code: number; readonly reason: string } | null = null;

  constructor(
    private readonly deps: OutboxDeps,
    private readonly socket: WebSocket,
    private readonly raw: Duplex,
    private readonly onTooSlow: (reason: string) => void,
  ) {
    this.queue = new FrameQueue(deps.backlog);
  }

  /** Settles a streamed reply. */
  reply(body: Body): void {
    if (this.closeFrame) return settle(body, false);
    this.queue.pushReply(body instanceof StreamedBody ? body.mapOwnParts(asUtf8) : asUtf8(body));
    this.flushSoon();
  }

  /** `head` is the notification's ASCII text up to its result. */
  notify(head: string, result: Buffer): void {
    if (this.closeFrame) return;
    this.queue.pushNotification(head, result);
    this.flushSoon();
  }

  /** Counts bytes that wait elsewhere for this client; a negative number lets them go. */
  hold(bytes: number): void {
    this.heldBytes += bytes;
    this.flushSoon();
  }

  isFull(): boolean {
    const bytes = this.queue.notificationBytes;
    if (bytes === 0) return false;
    return bytes >= Math.min(FULL_BYTES, this.deps.config().limits.maxClientQueueSize / 4);
  }

  room(): Promise<void> {
    this.flushSoon();
    return new Promise((resolve) => this.awaitingRoom.append(resolve));
  }

  keptBack(bytes: number): void {
    if (this.raw.writableLength === 0) return;
    this.keptBackBytes += bytes;
    this.flushSoon();
  }

  /** Closes the socket after what is queued. */
  end(code: number, reason: string): void {
    if (this.closeFrame) return;
    this.closeFrame = { code, reason };
    this.stalledFor = 0;
    this.flushSoon();
  }

  flushSoon(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.deps.flushSoon(this);
  }

  /** Gives the number of bytes written. */
  flush(): number {
    this.isFlushDue = false;
    const { queue, raw, socket } = this;
    if (socket.readyState !== socket.OPEN) {
      this.release();
      return 0;
    }
    let bytes = 0;
    while (this.unfinishedWrites === 0 || raw.writableLength === 0) {
      const chunk = queue.take();
      if (!chunk) break;
      this.write(chunk, queue.takeFinished());
      bytes += chunk.length;
      // A streamed reply costs no memory while it waits, so other clients go first.
      if (queue.isStreaming) break;
    }
    if (this.awaitingRoom.size > 0 && !this.isFull()) {
      this.wake(WOKEN_AT_ONCE);
      if (this.awaitingRoom.size > 0) this.flushSoon();
    }
    if (this.closeFrame && queue.isEmpty)
      socket.close(this.closeFrame.code, cut(this.closeFrame.reason));
    this.deps.backlog.check(this);
    this.deps.replyBacklog.check(this.replies);
    return bytes;
  }

  /** Writes what is queued, and tells whether all of it is now with the operating system. */
  drain(): boolean {
    // A poll's reply moves its filter only in its write's callback.
    if (this.closeFrame || this.unfinishedWrites + this.queue.streamedReplies > 0) return false;
    this.flush();
    return this.queue.isEmpty && this.raw.writableLength === 0 && !this.raw.destroyed;
  }

  /** Call once a second. */
  tick(): void {
    const isClosing = this.closeFrame !== null || this.socket.readyState !== this.socket.OPEN;
    if (!isClosing && this.unfinishedWrites === 0) return;
    this.stalledFor++;
    const isLeaving = this.closeFrame?.code === GOING_AWAY && this.raw.writableLength === 0;
    if (isClosing && this.stalledFor >= (isLeaving ? LEAVE_AFTER : CUT_OFF_AFTER))
      this.socket.terminate();
    else if (this.stalledFor === STALLED_AFTER) this.flushSoon();
    else if (this.stalledFor * 1000 >= STOPPED_READING_MS) {
      if (this.awaitingRoom.size + this.queue.streamedReplies > 0) this.drop(STOPPED_READING);
    }
  }

  queuedBytes(): number {
    const { notificationBytes, replies, replyBytes } = this.queue;
    // Beyond our own last chunk, the socket holds the pongs of a client that pings and never reads.
    const pongBytes = Math.max(0, this.raw.writableLength - 2 * CHUNK_SIZE);
    const unreadReplyBytes =
      replies * REPLY_OVERHEAD + (this.stalledFor < STALLED_AFTER ? 0 : replyBytes);
    return notificationBytes + this.keptBackBytes + this.heldBytes + pongBytes + unreadReplyBytes;
  }

  ownBytes(): number {
    const { notifications, notificationBytes } = this.queue;
    const shared = notificationBytes + this.keptBackBytes;
    return this.queuedBytes() - shared + notifications * NOTIFICATION_OVERHEAD;
  }

  /** Empties the queue, so that a client that reads again gets the close frame next. */
  drop(reason: string): void {
    this.release();
    this.onTooSlow(reason);
    this.flushSoon();
  }

  release(): void {
    this.queue.clear();
    this.keptBackBytes = 0;
    this.wake(Infinity);
    this.deps.backlog.forget(this);
    this.deps.replyBacklog.forget(this.replies);
  }

  private wake(count: number): void {
    for (let i = 0; i < count && this.awaitingRoom.size > 0; i++) this.awaitingRoom.shift()?.();
  }

  private write(chunk: Buffer, finished: readonly StreamedBody[] | null): void {
    this.unfinishedWrites++;
    if (finished === null) return void this.raw.write(chunk, this.written);
    this.raw.write(chunk, (error) => {
      // Node reports no error for a write that was still waiting when its socket was destroyed.
      for (const body of finished) body.settle(!error && !this.raw.destroyed);
      this.written();
    });
  }

  private readonly written = (): void => {
    this.unfinishedWrites--;
    this.keptBackBytes = 0;
    this.stalledFor = 0;
    if (!this.queue.isEmpty) this.flushSoon();
  };
}

/** One bad byte in a text frame would make the client drop the whole socket. */
function asUtf8(bytes: Buffer): Buffer {
  return isUtf8(bytes) ? bytes : Buffer.from(bytes.toString());
}

/** A close frame has room for 123 bytes of whole characters. */
function cut(reason: string): Buffer {
  const room = Buffer.alloc(MAX_REASON_SIZE);
  return room.subarray(0, room.write(reason));
}
