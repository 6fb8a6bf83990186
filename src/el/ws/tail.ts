// Keeps the bytes that a client has sent of a message that is not complete yet, so that its socket can
// move to another process in the middle of one. It reads only the frames' headers (RFC 6455, section
// 5.2), and must see each chunk before ws does, which unmasks in place.

/** A socket that is further into a message than this cannot move until the message is complete. */
const MAX_TAIL_BYTES = 1024 * 1024;
const MAX_HEADER_BYTES = 14;
const FINAL = 0x80;
const CONTROL = 0x08;
const MASKED = 0x80;
const EMPTY: Buffer = Buffer.alloc(0);

export class FrameTail {
  /** The message's earlier frames, then the frame that is under way. Null once they are too many bytes. */
  private pieces: Buffer[] | null = [];
  private size = 0;
  /** The start of a frame's header, while the rest is missing. */
  private header = EMPTY;
  /** Of the frame that is under way: its first byte, its first piece, and the bytes still to come. */
  private kind = 0;
  private firstPiece = 0;
  private left = 0;

  /** Null if they were too many to keep. */
  get bytes(): Buffer | null {
    return this.pieces && Buffer.concat([...this.pieces, this.header]);
  }

  read(data: Buffer): void {
    const chunk = this.header.length > 0 ? Buffer.concat([this.header, data]) : data;
    this.header = EMPTY;
    for (let at = 0; at < chunk.length;) {
      if (this.left === 0) {
        this.left = frameSize(chunk, at);
        if (this.left === 0) return void (this.header = copy(chunk, at, at + MAX_HEADER_BYTES));
        this.kind = chunk.readUInt8(at);
        this.firstPiece = this.pieces?.length ?? 0;
      }
      const end = Math.min(at + this.left, chunk.length);
      this.left -= end - at;
      if (this.left > 0 || !(this.kind & FINAL)) this.keep(copy(chunk, at, end));
      else if (this.kind & CONTROL) this.dropFrame();
      else if (this.size > 0) [this.pieces, this.size] = [[], 0];
      at = end;
    }
  }

  private keep(piece: Buffer): void {
    // A piece costs about as much as 100 bytes, however short it is.
    this.size += Math.max(piece.length, 100);
    if (this.size > MAX_TAIL_BYTES) this.pieces = null;
    this.pieces?.push(piece);
  }

  /** A ping between two fragments has been answered already. */
  private dropFrame(): void {
    if (this.pieces === null) return;
    this.pieces.length = this.firstPiece;
    if (this.firstPiece === 0) this.size = 0;
  }
}

/** With its header. 0 if the bytes that tell are not all there. */
function frameSize(chunk: Buffer, at: number): number {
  const second = chunk[at + 1];
  if (second === undefined) return 0;
  const mask = second & MASKED ? 4 : 0;
  const length = second & ~MASKED;
  if (length < 126) return 2 + mask + length;
  if (length === 126) return at + 4 > chunk.length ? 0 : 4 + mask + chunk.readUInt16BE(at + 2);
  return at + 10 > chunk.length ? 0 : 10 + mask + Number(chunk.readBigUInt64BE(at + 2));
}

function copy(chunk: Buffer, from: number, to: number): Buffer {
  return Buffer.from(chunk.subarray(from, to));
}
