import type { Table } from './is-table.js';

/** The proxy and its HTTP client set these for each request. */
const MANAGED =
  /^(host|content-length|connection|keep-alive|proxy-connection|transfer-encoding|te|trailer|upgrade|expect|sec-websocket-(key|version|extensions|accept))$/;

export interface HeaderProblem {
  /** Null when the name is not valid: it may be a whole `Name: secret` line. */
  readonly name: string | null;
  readonly message: string;
}

/** A node's `headers` with lower-case names, and what would keep any of them from being sent. */
export function readHeaders(table: Table): {
  headers: Record<string, string>;
  problems: HeaderProblem[];
} {
  const headers = new Map<string, string>();
  const problems: HeaderProblem[] = [];
  for (const [name, written] of Object.entries(table)) {
    const lower = name.toLowerCase();
    const value = typeof written === 'string' ? written.trim() : null;
    const refuse = (message: string): void => void problems.push({ name, message });

    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) {
      const message = 'a header name has a character that HTTP forbids; write { Name = "value" }';
      problems.push({ name: null, message });
    } else if (MANAGED.test(lower)) refuse('the proxy sets this header itself; remove it');
    else if (headers.has(lower)) refuse('is set twice, in different letter case; remove one');
    else if (value === null) refuse('must be text in quotes');
    else if (/[^\t\x20-\x7e]/.test(value)) {
      refuse('the value has a line break or a character that is not ASCII; remove it');
    } else headers.set(lower, value);
  }
  return { headers: Object.fromEntries(headers), problems };
}
