import { decodeBody } from '../http/body.js';
import { withoutHeaders } from '../http/headers.js';
import type { Answer, AnswerHead } from './policy.js';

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

/** The answer with another, uncompressed body. */
export function withBody(answer: Answer, body: Buffer, status = answer.status): Answer {
  const headers = withoutHeaders(answer.headers, 'content-encoding', 'content-length', 'etag');
  return { node: answer.node, status, headers, body };
}

type Redact = (text: string) => string;

/** A redirect or a link header can repeat the node's URL, key and all. */
export function scrubHead<T extends AnswerHead>(head: T, redact: Redact): T {
  return { ...head, headers: head.headers.map((text, i) => (i % 2 === 0 ? text : redact(text))) };
}

/** A node's error can quote the key that it was called with. Other bodies are left alone. */
export function scrub(answer: Answer, redact: Redact): Answer {
  const scrubbed = scrubHead(answer, redact);
  const body = plainBody(answer);
  if (body === null || (answer.status < 300 && !mentionsError(body))) return scrubbed;
  const text = body.toString();
  const clean = redact(text);
  return clean === text ? scrubbed : withBody(scrubbed, Buffer.from(clean));
}
