import type { Answer, AnswerHead } from './job.js';
import { mentionsError, plainBody } from './plain-body.js';
import { withBody } from './with-body.js';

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
