const MAX_LOOSE = 1024;

/** Gathers a body. A chunk takes some 100 bytes of heap however short it is, so many are joined. */
export class Chunks {
  /** Of all that was ever added. */
  size = 0;
  private pieces: Buffer[] = [];
  private joined = 0;

  add(chunk: Buffer): void {
    const { pieces } = this;
    this.size += chunk.length;
    if (pieces.push(chunk) - this.joined < MAX_LOOSE) return;
    pieces.push(Buffer.concat(pieces.splice(this.joined++)));
  }

  /** Gives what it holds, and lets go of it. */
  take(): Buffer {
    const { pieces } = this;
    const whole = (pieces.length === 1 ? pieces[0] : undefined) ?? Buffer.concat(pieces);
    this.clear();
    return whole;
  }

  clear(): void {
    this.pieces = [];
    this.joined = 0;
  }
}
