import { promisify } from 'node:util';
import { brotliDecompress, unzip } from 'node:zlib';

const INFLATERS = new Map([
  ['gzip', promisify(unzip)],
  ['x-gzip', promisify(unzip)],
  ['deflate', promisify(unzip)],
  ['br', promisify(brotliDecompress)],
]);

export type Inflated = Buffer | 'too_large' | 'unknown_coding' | 'corrupt';

/** Off the main thread, and only as far as the limit: a small body can inflate a thousandfold. */
export async function inflateBody(body: Buffer, coding: string, limit: number): Promise<Inflated> {
  const inflate = INFLATERS.get(coding.trim().toLowerCase());
  if (inflate === undefined) return 'unknown_coding';
  try {
    return await inflate(body, { maxOutputLength: limit, chunkSize: 256 * 1024 });
  } catch (error) {
    return error instanceof RangeError ? 'too_large' : 'corrupt';
  }
}
