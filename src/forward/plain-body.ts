import { decodeBody } from '../upstream/decode-body.js';
import type { Answer } from './job.js';

// The search stops at each occurrence of the first byte, and JSON is full of quotes and hex digits.
const MARK = Buffer.from('rror"');
// A held-back body inflates to less than this, unless it was made to do harm.
const MAX_INFLATED_BYTES = 32 * 1024 * 1024;

/** An answer's body as text bytes; null if it cannot be inflated. */
export function plainBody(answer: Answer): Buffer | null {
  return decodeBody(answer.headers, answer.body, MAX_INFLATED_BYTES);
}

/** The one search that an ordinary reply costs: false if `"error"` is nowhere in it. */
export function mentionsError(body: Buffer): boolean {
  return body.includes(MARK);
}
