// Turns queued messages into WebSocket text frames. The proxy frames them itself so that one write
// carries many, and so that a result stays one shared Buffer while it waits for its subscribers.

import type { Backlog } from '../../lib/backlog.js';
import { StreamedBody, type Body } from '../../lib/streamed.js';

/** The most that is handed to the operating system at once. A larger message goes in fragments. */
export const CHUNK_SIZE = 64 * 1024;

const FINAL = 0x80;
const TEXT = 0x01;
const CONTINUATION = 0x00;
const CLOSE_BRACE = 0x7d;
/** A notification ends in two closing braces. */
const TAIL = Buffer.from([CLOSE_BRACE, CLOSE_BRACE]);

interface Message {
  /** A notification's ASCII text up to its result. Empty for a reply, which is all in `body`. */
  readonly head: string;
  readonly body: Body;
  /** Bytes that have not been taken yet. */
  size: number;
  next: Message | null;
}

export class FrameQueue {
  replies = 0;
  /** Of a streamed reply, only the bytes that it does not share. */
  replyBytes = 0;
  streamedReplies = 0;
  notifications = 0;
  notificationBytes = 0;
  private first: Message | null = null;
  private last: Message | null = null;
  /** The text of the first message, while it goes out in fragments. */
  private fragmented: StreamedBody | null = null;
  private finished: StreamedBody[] = [];

  constructor(private readonly shared: Pick<Backlog, 'retain' | 'release'>) {}

  get isEmpty(): boolean {
    return this.first === null;
  }

  /** A streamed reply is going out in fragments. */
  get isStreaming(): boolean {
    return this.fragmented !== null && this.fragmented === this.first?.body;
  }

  pushReply(body: Body): void {
    this.replies++;
    if (body instanceof StreamedBody) this.streamedReplies++;
    this.replyBytes += ownBytesOf(body);
    this.append({ head: '', body, size: body.length, next: null });
  }

  pushNotification(head: string, body: Buffer): void {
    const size = head.length + body.length + TAIL.length;
    this.notifications++;
    this.notificationBytes += size;
    this.shared.retain(body);
    this.append({ head, body, size, next: null });
  }

  /** The next whole frames, about CHUNK_SIZE bytes at most. A control frame may follow them. */
  take(): Buffer | null {
    const { first } = this;
    if (!first) return null;
    if (this.fragmented || first.size > CHUNK_SIZE) return this.takeFragment(first);

    let total = frameSize(first.size);
    for (let more = first.next; more && total + more.size <= CHUNK_SIZE; more = more.next) {
      total += frameSize(more.size);
    }
    const chunk = Buffer.allocUnsafe(total);
    for (let at = 0; this.first && at < total;) {
      const message = this.first;
      at = writeText(chunk, writeHeader(chunk, at, FINAL | TEXT, message.size), message);
      this.consume(message, message.size);
    }
    return chunk;
  }

  /** The streamed replies that ended in what has been taken. The caller settles them. */
  takeFinished(): StreamedBody[] | null {
    const { finished } = this;
    if (finished.length === 0) return null;
    this.finished = [];
    return finished;
  }

  /** Settles the streamed replies as cut. */
  clear(): void {
    while (this.first) this.consume(this.first, this.first.size);
    for (const body of this.takeFinished() ?? []) body.settle(false);
  }

  private takeFragment(message: Message): Buffer {
    const size = Math.min(message.size, CHUNK_SIZE);
    const kind = (size === message.size ? FINAL : 0) | (this.fragmented ? CONTINUATION : TEXT);
    const chunk = Buffer.allocUnsafe(frameSize(size));
    this.fragmented ??= textOf(message);
    this.fragmented.read(chunk, writeHeader(chunk, 0, kind, size));
    this.consume(message, size);
    return chunk;
  }

  private append(message: Message): void {
    if (this.last) this.last.next = message;
    else this.first = message;
    this.last = message;
  }

  private consume(message: Message, size: number): void {
    const { head, body } = message;
    const isStreamed = body instanceof StreamedBody;
    if (head !== '') this.notificationBytes -= size;
    else if (!isStreamed) this.replyBytes -= size;
    message.size -= size;
    if (message.size > 0) return;
    if (head === '') this.replies--;
    else this.notifications--;
    if (isStreamed) {
      this.streamedReplies--;
      this.replyBytes -= ownBytesOf(body);
      this.finished.push(body);
    } else if (head !== '') this.shared.release(body);
    this.fragmented = null;
    this.first = message.next;
    if (!this.first) this.last = null;
  }
}

function ownBytesOf(body: Body): number {
  if (!(body instanceof StreamedBody)) return body.length;
  return body.ownParts.reduce((sum, part) => sum + part.length, 0);
}

function textOf({ head, body }: Message): StreamedBody {
  if (body instanceof StreamedBody) return body;
  return StreamedBody.concat(head === '' ? [body] : [Buffer.from(head, 'latin1'), body, TAIL]);
}

function frameSize(size: number): number {
  return size + (size < 126 ? 2 : size < 0x10000 ? 4 : 10);
}

/** RFC 6455, section 5.2. A server does not mask. */
function writeHeader(chunk: Buffer, at: number, kind: number, size: number): number {
  chunk[at] = kind;
  chunk[at + 1] = size < 126 ? size : size < 0x10000 ? 126 : 127;
  if (size < 126) return at + 2;
  if (size < 0x10000) return chunk.writeUInt16BE(size, at + 2);
  return chunk.writeUInt32BE(size, chunk.writeUInt32BE(0, at + 2));
}

function writeText(chunk: Buffer, at: number, { head, body }: Message): number {
  if (head !== '') at += chunk.write(head, at, 'latin1');
  if (body instanceof StreamedBody) body.read(chunk, at, at + body.length);
  else chunk.set(body, at);
  at += body.length;
  if (head !== '') chunk[at++] = chunk[at++] = CLOSE_BRACE;
  return at;
}
