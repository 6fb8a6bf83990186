// Turns queued messages into WebSocket text frames. The proxy frames them itself so that one write
// carries many, and so that a result stays one shared Buffer while it waits for its subscribers.

/** The most that is handed to the operating system at once. A larger message goes in fragments. */
export const CHUNK_SIZE = 64 * 1024;

const FINAL = 0x80;
const TEXT = 0x01;
const CONTINUATION = 0x00;
const CLOSE_BRACE = 0x7d;
/** A notification ends in two closing braces. */
const TAIL_SIZE = 2;

interface Message {
  readonly isReply: boolean;
  /** A notification's ASCII text up to its result. Empty when `body` is the whole message. */
  head: string;
  body: Buffer;
  /** Bytes that have not been taken yet. */
  size: number;
  next: Message | null;
}

export class FrameQueue {
  replies = 0;
  replyBytes = 0;
  notificationBytes = 0;
  private first: Message | null = null;
  private last: Message | null = null;
  private isFragmenting = false;

  get isEmpty(): boolean {
    return this.first === null;
  }

  pushReply(body: Buffer): void {
    this.replies++;
    this.replyBytes += body.length;
    this.append({ isReply: true, head: '', body, size: body.length, next: null });
  }

  pushNotification(head: string, body: Buffer): void {
    const size = head.length + body.length + TAIL_SIZE;
    this.notificationBytes += size;
    this.append({ isReply: false, head, body, size, next: null });
  }

  /** The next whole frames, about CHUNK_SIZE bytes at most. A control frame may follow them. */
  take(): Buffer | null {
    const { first } = this;
    if (!first) return null;
    if (this.isFragmenting || first.size > CHUNK_SIZE) return this.takeFragment(first);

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

  clear(): void {
    this.first = this.last = null;
    this.replies = this.replyBytes = this.notificationBytes = 0;
  }

  private takeFragment(message: Message): Buffer {
    if (message.head !== '') {
      const whole = Buffer.allocUnsafe(message.size);
      writeText(whole, 0, message);
      message.head = '';
      message.body = whole;
    }
    const size = Math.min(message.size, CHUNK_SIZE);
    const isFinal = size === message.size;
    const kind = (isFinal ? FINAL : 0) | (this.isFragmenting ? CONTINUATION : TEXT);
    const chunk = Buffer.allocUnsafe(frameSize(size));
    const from = message.body.length - message.size;
    message.body.copy(chunk, writeHeader(chunk, 0, kind, size), from, from + size);
    this.isFragmenting = !isFinal;
    this.consume(message, size);
    return chunk;
  }

  private append(message: Message): void {
    if (this.last) this.last.next = message;
    else this.first = message;
    this.last = message;
  }

  private consume(message: Message, size: number): void {
    if (message.isReply) this.replyBytes -= size;
    else this.notificationBytes -= size;
    message.size -= size;
    if (message.size > 0) return;
    if (message.isReply) this.replies--;
    this.first = message.next;
    if (!this.first) this.last = null;
  }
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
  chunk.set(body, at);
  at += body.length;
  if (head !== '') chunk[at++] = chunk[at++] = CLOSE_BRACE;
  return at;
}
