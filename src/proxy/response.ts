// A node's HTTP response as the proxy holds it, and the few things that are done to one.

import { withoutHeaders, type HeaderList } from '../http/headers.js';
import { field, parseJson } from '../jsonrpc/json.js';
import { withoutBom } from '../jsonrpc/scan.js';
import type { Node } from '../pool/pool.js';
import type { ProxyError } from './errors.js';

export interface ResponseHead {
  readonly node: Node;
  readonly status: number;
  readonly headers: HeaderList;
}

export interface NodeResponse extends ResponseHead {
  /** As it came: still compressed, if it was. */
  readonly body: Buffer;
  /** The body without its content coding. Null if that is broken, or large and read by nobody. */
  readonly text: Buffer | null;
}

/** How a dispatch ends. */
export type Outcome =
  /** If `piped`, the writer has had the response already, and `response` holds only its beginning. */
  | {
      readonly ok: true;
      readonly response: NodeResponse;
      readonly piped: boolean;
      /** The response is no answer but a node's failure, which no other node made good. */
      readonly failure?: string | undefined;
    }
  | { readonly ok: false; readonly error: ProxyError };

// The search stops at each occurrence of the first byte, and JSON is full of quotes and hex digits.
const ERROR_KEY = Buffer.from('rror"');

/** The one search that an ordinary reply costs: false if `"error"` is nowhere in it. */
export function mentionsError(text: Buffer): boolean {
  return text.includes(ERROR_KEY);
}

/** The response with another, uncompressed body. */
export function withBody(
  response: NodeResponse,
  body: Buffer,
  status = response.status,
): NodeResponse {
  const headers = withoutHeaders(response.headers, 'content-encoding', 'content-length', 'etag');
  return { node: response.node, status, headers, body, text: body };
}

type Redact = (text: string) => string;

/** A redirect or a link header can repeat the node's URL, key and all. */
export function redactHead<T extends ResponseHead>(head: T, redact: Redact): T {
  return { ...head, headers: head.headers.map((text, i) => (i % 2 === 0 ? text : redact(text))) };
}

/** A node's error can quote the key that it was called with. Other bodies are left alone. */
export function redactResponse(response: NodeResponse, redact: Redact): NodeResponse {
  const redacted = redactHead(response, redact);
  if (response.text === null) return redacted;
  if (response.status < 300 && !mentionsError(response.text)) return redacted;
  const text = response.text.toString();
  const clean = redact(text);
  return clean === text ? redacted : withBody(redacted, Buffer.from(clean));
}

/** Why a response is not the JSON that was asked for, in an operator's words. It may hold secrets. */
export function describeResponse({ status, text }: NodeResponse, expected: string): string {
  const words = text?.toString('utf8', 0, 4096).trim();
  const json = text === null ? undefined : parseJson(withoutBom(text));
  if (status !== 200) {
    const plain = words === undefined || /^[<{[]/.test(words) ? undefined : words;
    const said = field(json, 'error', 'message') ?? field(json, 'message') ?? plain;
    return `HTTP ${status}${typeof said === 'string' && said ? ` (${said})` : ''}`;
  }
  if (json !== undefined) return `the answer is not ${expected}`;
  if (words === undefined) return 'the answer cannot be decompressed';
  if (words === '') return 'the answer is empty';
  return `the answer ${words.startsWith('<') ? 'is HTML, not JSON' : 'is not valid JSON'}`;
}
