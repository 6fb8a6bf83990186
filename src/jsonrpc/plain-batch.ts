// Client libraries write batches in a narrow subset of JSON, which a regular expression checks ten
// times as fast as the scanner. Whatever it does not match is left to the scanner.

import { MAX_METHOD_LENGTH } from './call-reader.js';
import type { Batch } from './messages.js';

const STRING = String.raw`"[^"\\\x00-\x1f]*"`;
const INTEGER = String.raw`(?:0|[1-9]\d*)`;
const SCALAR = `${STRING}|${INTEGER}|true|false|null`;
const PARAMS_DEPTH = 4;
/** Past this, the engine's stack for backtracking would grow large. */
const MAX_BYTES = 1024 * 1024;

function value(depth: number): string {
  if (depth === 0) return `(?:${SCALAR})`;
  const list = (open: string, item: string, close: string): string =>
    `\\${open}(?:${item}(?:, ?(?!\\${close})|(?=\\${close})))*\\${close}`;
  const inner = value(depth - 1);
  return `(?:${SCALAR}|${list('[', inner, ']')}|${list('{', `${STRING}: ?${inner}`, '}')})`;
}

/** Calls in a row that have one method, and their keys in this order. */
function runOf(...keys: readonly string[]): RegExp {
  const call = (method: string): string => {
    const members = keys.map((key) => {
      if (key === 'method')
        return `"method": ?"${method}"(?:, ?"params": ?${value(PARAMS_DEPTH)})?`;
      return key === 'id' ? `"id": ?(?:${INTEGER}|${STRING})` : '"jsonrpc": ?"2\\.0"';
    });
    return `\\{${members.join(', ?')}\\}`;
  };
  const first = call(`(\\w{1,${MAX_METHOD_LENGTH}})`);
  return new RegExp(`${first}(?:, ?${call('\\1')})*(?:, ?(?=\\{)|\\]\\n?$)`, 'y');
}

const RUNS = [
  runOf('jsonrpc', 'id', 'method'),
  runOf('method', 'id', 'jsonrpc'),
  runOf('jsonrpc', 'method', 'id'),
  runOf('id', 'jsonrpc', 'method'),
];

/** Null unless the bytes are a plain batch of valid calls, within the limits. */
export function readPlainBatch(
  bytes: Buffer,
  maxCalls: number,
  maxDepth: number,
): Pick<Batch, 'methods' | 'size'> | null {
  if (bytes.length > MAX_BYTES || maxDepth < PARAMS_DEPTH + 2) return null;
  const text = bytes.toString('latin1');
  if (!text.startsWith('[{')) return null;
  // Each call has this key once. Parameters that repeat it make the count too high, never too low.
  const size = occurrences(text, 'jsonrpc"');
  if (size > maxCalls) return null;
  for (const run of RUNS) {
    const methods = new Set<string>();
    run.lastIndex = 1;
    for (let match = run.exec(text); match?.[1] !== undefined; match = run.exec(text)) {
      methods.add(match[1]);
      if (run.lastIndex === text.length) return { methods: [...methods].map(copyOf), size };
    }
    if (methods.size > 0) break;
  }
  return null;
}

/** V8 makes a match a view of its text, which would stay on the heap as long as the method's name. */
function copyOf(match: string): string {
  return Buffer.from(match, 'latin1').toString('latin1');
}

/** The search stops at each occurrence of the first character, so `part` should begin with a rare one. */
export function occurrences(text: string, part: string): number {
  let count = 0;
  for (let at = text.indexOf(part); at >= 0; at = text.indexOf(part, at + part.length)) count++;
  return count;
}
