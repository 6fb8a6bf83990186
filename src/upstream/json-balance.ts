const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/**
 * Tells whether a JSON text has ended. A body with neither a length nor chunking ends when the
 * connection does, so nothing else shows that it was cut.
 */
export class JsonBalance {
  private depth = 0;
  private inString = false;
  private escaped = false;

  get isWhole(): boolean {
    return this.depth <= 0 && !this.inString;
  }

  add(chunk: Buffer): void {
    for (const byte of chunk) {
      if (this.escaped) this.escaped = false;
      else if (byte === QUOTE) this.inString = !this.inString;
      else if (this.inString) this.escaped = byte === BACKSLASH;
      else if (byte === 0x7b || byte === 0x5b) this.depth++;
      else if (byte === 0x7d || byte === 0x5d) this.depth--;
    }
  }
}
