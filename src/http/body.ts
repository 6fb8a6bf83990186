import { promisify } from 'node:util';
import { brotliDecompress, brotliDecompressSync, unzip, unzipSync } from 'node:zlib';
import { headerValue, type HeaderList } from './headers.js';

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

/** The body without its content coding; null if that is unknown, broken, or over `maxBytes`. */
export function decodeBody(headers: HeaderList, body: Buffer, maxBytes: number): Buffer | null {
  const coding = headerValue(headers, 'content-encoding');
  if (coding === undefined || body.length === 0) return body;
  try {
    switch (coding.trim().toLowerCase()) {
      case 'identity':
        return body;
      case 'gzip':
      case 'x-gzip':
      case 'deflate':
        return unzipSync(body, { maxOutputLength: maxBytes });
      case 'br':
        return brotliDecompressSync(body, { maxOutputLength: maxBytes });
      default:
        return null;
    }
  } catch {
    return null;
  }
}
