import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { headerValue } from './header-value.js';
import type { HeaderList } from './upstream.js';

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
