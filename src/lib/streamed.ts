// A body that is never held whole. Its bytes are copied out of buffers that many bodies share, a chunk
// at a time, as its client reads. Whoever takes such a body must settle it: as written once its last
// byte is with the operating system, or as cut.

/** Bytes that are the body's own, or pieces that are looked up only when their turn comes. */
type Part = Buffer | Iterable<Buffer>;

export type Body = Buffer | StreamedBody;

/** A client that takes nothing for so long, while more waits for it, has stopped reading. */
export const STOPPED_READING_MS = 30_000;
export const STOPPED_READING = `client reads too slowly: it has taken nothing for ${STOPPED_READING_MS / 1000} s`;

const EMPTY: Buffer = Buffer.alloc(0);

export class StreamedBody {
  private nextPart = 0;
  private pieces: Iterator<Buffer> = [].values();
  private piece = EMPTY;
  private offset = 0;

  constructor(
    private readonly parts: readonly Part[],
    /** Of all parts together, in bytes. */
    readonly length: number,
    private onSettled: ((isWritten: boolean) => void) | null = null,
  ) {}

  /** One body in place of several unread ones. Settling it settles them all. */
  static concat(bodies: readonly Body[]): StreamedBody {
    return new StreamedBody(
      bodies.flatMap((body) => (body instanceof StreamedBody ? body.parts : [body])),
      bodies.reduce((sum, { length }) => sum + length, 0),
      (isWritten) => bodies.forEach((body) => settle(body, isWritten)),
    );
  }

  /** The parts that are not shared. */
  get ownParts(): Buffer[] {
    return this.parts.filter((part) => Buffer.isBuffer(part));
  }

  /** This unread body, with each of its own parts replaced. */
  mapOwnParts(replace: (part: Buffer) => Buffer): StreamedBody {
    let { length } = this;
    const parts = this.parts.map((part) => {
      if (!Buffer.isBuffer(part)) return part;
      const replaced = replace(part);
      length += replaced.length - part.length;
      return replaced;
    });
    return new StreamedBody(parts, length, (isWritten) => this.settle(isWritten));
  }

  /** Copies the next bytes into `target`, from `at` up to `end`. */
  read(target: Buffer, at = 0, end = target.length): Buffer {
    while (at < end) {
      if (this.offset === this.piece.length) this.nextPiece();
      const { piece, offset } = this;
      const size = Math.min(piece.length - offset, end - at);
      target.set(size === piece.length ? piece : piece.subarray(offset, offset + size), at);
      this.offset += size;
      at += size;
    }
    return target;
  }

  /** Only the first call counts. */
  settle(isWritten: boolean): void {
    const { onSettled } = this;
    this.onSettled = null;
    onSettled?.(isWritten);
  }

  private nextPiece(): void {
    let next = this.pieces.next();
    while (next.done === true) {
      const part = this.parts[this.nextPart++];
      if (part === undefined) throw new Error('a body is shorter than its length');
      this.pieces = (Buffer.isBuffer(part) ? [part] : part)[Symbol.iterator]();
      next = this.pieces.next();
    }
    this.piece = next.value;
    this.offset = 0;
  }
}

/** Does nothing to a body that is held whole. */
export function settle(body: Body | string | null, isWritten: boolean): void {
  if (body instanceof StreamedBody) body.settle(isWritten);
}
