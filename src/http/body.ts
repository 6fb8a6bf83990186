// Inflates compressed bodies, of requests and of responses alike. It happens off the main thread and
// only as far as a limit, because a small body can inflate a thousandfold.

import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';

const DECODERS = new Map([
  ['gzip', promisify(unzip)],
  ['x-gzip', promisify(unzip)],
  ['deflate', promisify(unzip)],
  ['br', promisify(brotliDecompress)],
]);
/** Each body may grow to its limit before it can be counted. A few at a time bounds that. */
const MAX_AT_ONCE = 4;

export type Inflated = Buffer | 'too_large' | 'unknown_coding' | 'corrupt';

export class Inflater {
  private running = 0;
  private readonly queue: (() => void)[] = [];

  /** Bodies that wait for their turn. The caller bounds them. */
  get waiting(): number {
    return this.queue.length;
  }

  async inflate(body: Buffer, coding: string, limit: number): Promise<Inflated> {
    const decode = DECODERS.get(coding.trim().toLowerCase());
    if (decode === undefined) return 'unknown_coding';
    if (this.running < MAX_AT_ONCE) this.running++;
    else await new Promise<void>((start) => this.queue.push(start));
    try {
      // Each chunk is a trip to another thread and back.
      const chunkSize = Math.min(4096 + body.length * 16, 1024 * 1024);
      return await decode(body, { maxOutputLength: limit, chunkSize });
    } catch (error) {
      return error instanceof RangeError ? 'too_large' : 'corrupt';
    } finally {
      const next = this.queue.shift();
      if (next === undefined) this.running--;
      else next();
    }
  }
}
