import { isUtf8 } from 'node:buffer';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { Backlog, Reader } from '../../lib/backlog.js';
import { CHUNK_SIZE, FrameQueue } from './frames.js';

/** What all outboxes share. */
export interface OutboxParts {
  /** Bounds what a client has failed to read. */
  readonly backlog: Backlog;
  /** Bounds, more loosely, the replies that a client is busy reading. */
  readonly replyBacklog: Backlog;
  /** Calls `flush` once the events of this turn of the event loop have all been handled. */
  flushSoon(outbox: Outbox): void;
}

export const GOING_AWAY = 1001;
export const TRY_AGAIN_LATER = 1013;

/** Seconds without taking a byte, after which a client's replies count as unread. */
const STALLED_AFTER = 5;
/** Likewise, after which a client that is being closed is cut off. */
const CUT_OFF_AFTER = 10;
/** The same in a shutdown, once the operating system has taken everything. */
const LEAVE_AFTER = 2;
const MAX_REASON_SIZE = 123;
/** What a queued reply takes of the heap, however short it is. */
const REPLY_OVERHEAD = 256;

/** All that is written to one client, in order, and no faster than the client takes it. */
export class Outbox implements Reader {
  private readonly queue = new FrameQueue();
  private readonly replies: Reader = {
    queuedBytes: () => (this.stalledFor < STALLED_AFTER ? this.queue.replyBytes : 0),
    drop: (reason) => this.drop(reason),
  };
  private heldBytes = 0;
  private unfinishedWrites = 0;
  private stalledFor = 0;
  private isFlushDue = false;
  private farewell: { readonly code: number; readonly reason: string } | null = null;

  constructor(
    private readonly parts: OutboxParts,
    private readonly socket: WebSocket,
    private readonly raw: Duplex,
    private readonly onTooSlow: (reason: string) => void,
  ) {}

  reply(bytes: Buffer): void {
    if (this.farewell) return;
    // One bad byte in a text frame would make the client drop the whole socket.
    this.queue.pushReply(isUtf8(bytes) ? bytes : Buffer.from(bytes.toString()));
    this.flushSoon();
  }

  /** `head` is the notification's ASCII text up to its result. */
  notify(head: string, result: Buffer): void {
    if (this.farewell) return;
    this.queue.pushNotification(head, result);
    this.flushSoon();
  }

  /** Counts bytes that wait elsewhere for this client; a negative number lets them go. */
  hold(bytes: number): void {
    this.heldBytes += bytes;
    this.flushSoon();
  }

  /** Closes the socket after what is queued. */
  end(code: number, reason: string): void {
    if (this.farewell) return;
    this.farewell = { code, reason };
    this.stalledFor = 0;
    this.flushSoon();
  }

  flushSoon(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.parts.flushSoon(this);
  }

  flush(): void {
    this.isFlushDue = false;
    const { queue, raw, socket } = this;
    if (socket.readyState !== socket.OPEN) return this.release();
    while (this.unfinishedWrites === 0 || raw.writableLength === 0) {
      const chunk = queue.take();
      if (!chunk) break;
      this.unfinishedWrites++;
      raw.write(chunk, this.written);
    }
    if (this.farewell && queue.isEmpty) socket.close(this.farewell.code, cut(this.farewell.reason));
    this.parts.backlog.check(this);
    this.parts.replyBacklog.check(this.replies);
  }

  /** Call once a second. */
  tick(): void {
    const isClosing = this.farewell !== null || this.socket.readyState !== this.socket.OPEN;
    if (!isClosing && this.unfinishedWrites === 0) return;
    this.stalledFor++;
    const isLeaving = this.farewell?.code === GOING_AWAY && this.raw.writableLength === 0;
    if (isClosing && this.stalledFor >= (isLeaving ? LEAVE_AFTER : CUT_OFF_AFTER))
      this.socket.terminate();
    else if (this.stalledFor === STALLED_AFTER) this.flushSoon();
  }

  queuedBytes(): number {
    const { notificationBytes, replies, replyBytes } = this.queue;
    // Beyond our own last chunk, the socket holds the pongs of a client that pings and never reads.
    const pongBytes = Math.max(0, this.raw.writableLength - 2 * CHUNK_SIZE);
    const unreadReplyBytes =
      replies * REPLY_OVERHEAD + (this.stalledFor < STALLED_AFTER ? 0 : replyBytes);
    return notificationBytes + this.heldBytes + pongBytes + unreadReplyBytes;
  }

  /** With the queue gone, the reason is next in line if the client ever reads again. */
  drop(reason: string): void {
    this.release();
    this.onTooSlow(reason);
    this.flushSoon();
  }

  release(): void {
    this.queue.clear();
    this.parts.backlog.forget(this);
    this.parts.replyBacklog.forget(this.replies);
  }

  private readonly written = (): void => {
    this.unfinishedWrites--;
    this.stalledFor = 0;
    if (!this.queue.isEmpty) this.flushSoon();
  };
}

/** A close frame has room for 123 bytes of whole characters. */
function cut(reason: string): Buffer {
  const room = Buffer.alloc(MAX_REASON_SIZE);
  return room.subarray(0, room.write(reason));
}
