import { withoutHeaders } from '../upstream/header-value.js';
import type { Answer } from './job.js';

/** The answer with another, uncompressed body. */
export function withBody(answer: Answer, body: Buffer, status = answer.status): Answer {
  const headers = withoutHeaders(answer.headers, 'content-encoding', 'content-length', 'etag');
  return { node: answer.node, status, headers, body };
}
