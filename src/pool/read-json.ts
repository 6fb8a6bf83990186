import { decodeBody } from '../http/body.js';
import { field, parseJson } from '../jsonrpc/json.js';
import { withoutBom } from '../jsonrpc/scan.js';
import type { Fetched } from '../upstream/fetch-whole.js';

export type Read =
  | { readonly ok: true; readonly value: unknown }
  | {
      readonly ok: false;
      readonly problem: string;
      /** Asking again soon may go better. Otherwise the node lacks what was asked for. */
      readonly passing: boolean;
    };

/** The JSON of a probe's HTTP 200 answer, or what is wrong in an operator's words. */
export function readJson(fetched: Fetched, maxBytes: number): Read {
  if (!fetched.ok) return { ok: false, problem: fetched.reason, passing: true };
  const { status } = fetched;
  const body = decodeBody(fetched.headers, fetched.body, maxBytes);
  const text = body?.toString().trim();
  const value = body === null ? undefined : parseJson(withoutBom(body));
  if (status !== 200) {
    const said = field(value, 'error', 'message') ?? field(value, 'message') ?? plainText(text);
    const problem = `HTTP ${status}${typeof said === 'string' && said ? ` (${said})` : ''}`;
    return { ok: false, problem, passing: status === 429 || (status >= 500 && status !== 501) };
  }
  if (value !== undefined) return { ok: true, value };
  return { ok: false, problem: `the answer ${describeBody(text)}`, passing: false };
}

/** Strings stay unescaped, or a secret in one would no longer be recognised. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return `"${value}"`;
  if (typeof value === 'number' || typeof value === 'boolean' || value === null) return `${value}`;
  if (value === undefined) return 'nothing';
  return Array.isArray(value) ? 'a list' : 'an object';
}

function plainText(text: string | undefined): string | undefined {
  return text === undefined || /^[<{[]/.test(text) ? undefined : text;
}

function describeBody(text: string | undefined): string {
  if (text === undefined) return 'cannot be decompressed';
  if (text === '') return 'is empty';
  return text.startsWith('<') ? 'is HTML, not JSON' : 'is not valid JSON';
}
