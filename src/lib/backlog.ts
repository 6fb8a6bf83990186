/** A client that the proxy writes to without waiting: a WebSocket or an event stream. */
export interface Reader {
  /** Bytes written that the client has not taken yet. */
  queuedBytes(): number;
  /** What it takes in memory beside the buffers that it has retained, if it retains any. */
  ownBytes?(): number;
  /** Ends the client visibly. It must free what is queued soon, whether or not the client reads. */
  drop(reason: string): void;
}

export interface BacklogLimits {
  readonly maxClientQueueSize: number;
  readonly maxTotalQueueSize: number;
}

/**
 * Bounds the bytes queued for each slow client, and for all of them together. A buffer that waits for
 * many clients counts for each of them, but once in the total.
 */
export class Backlog {
  private readonly queued = new Map<Reader, number>();
  private readonly shared = new Map<Buffer, { uses: number }>();
  private total = 0;

  constructor(private readonly limits: () => BacklogLimits) {}

  /** Call after each write. It may drop this reader, or the one that is furthest behind. */
  check(reader: Reader): void {
    const bytes = reader.queuedBytes();
    if (bytes === 0 && this.queued.size === 0) return;
    this.record(reader, reader.ownBytes?.() ?? bytes);
    const { maxClientQueueSize, maxTotalQueueSize } = this.limits();
    if (bytes > maxClientQueueSize) {
      this.forget(reader);
      reader.drop(`client reads too slowly: over ${maxClientQueueSize} bytes queued`);
    } else if (this.total > maxTotalQueueSize) {
      this.shed(maxTotalQueueSize);
    }
  }

  /** Call when a buffer that others may share is queued, and `release` when it has left the queue. */
  retain(buffer: Buffer): void {
    const known = this.shared.get(buffer);
    if (known !== undefined) return void known.uses++;
    this.shared.set(buffer, { uses: 1 });
    this.total += buffer.length;
  }

  release(buffer: Buffer): void {
    const known = this.shared.get(buffer);
    if (known === undefined || --known.uses > 0) return;
    this.shared.delete(buffer);
    this.total -= buffer.length;
  }

  /** Call when a reader is gone. */
  forget(reader: Reader): void {
    this.record(reader, 0);
  }

  private record(reader: Reader, bytes: number): void {
    this.total += bytes - (this.queued.get(reader) ?? 0);
    if (bytes === 0) this.queued.delete(reader);
    else this.queued.set(reader, bytes);
  }

  private shed(limit: number): void {
    // A recorded size is from the reader's last write; most have drained since.
    for (const reader of this.queued.keys()) {
      this.record(reader, reader.ownBytes?.() ?? reader.queuedBytes());
    }
    if (this.total <= limit) return;
    const readers = [...this.queued.keys()].map((one) => [one, one.queuedBytes()] as const);
    for (const [reader] of readers.sort((a, b) => b[1] - a[1])) {
      // Going below the limit keeps the next write from starting this over.
      if (this.total <= limit * 0.9) return;
      this.forget(reader);
      reader.drop(`client reads too slowly: over ${limit} bytes queued for all clients`);
    }
  }
}
