// The kinds of value that config keys take, as zod schemas. Each error message says what to write
// instead. None quotes the value, because it may be a secret.
import * as z from 'zod';
import { isTable, parseAddress, parseHost, type Table } from './config.js';
import { NETWORKS, parseNetwork } from './networks.js';

/** A longer timer fires at once, and a larger buffer cannot be relied on. */
const MAX_INT32 = 2 ** 31 - 1;

/** Quoted numbers and flags count, because `"${PORT}"` can only be written in quotes. */
function unquote(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  const bare = value.trim().toLowerCase();
  if (bare === 'true' || bare === 'false') return bare === 'true';
  return /^\d+(_\d+)*$/.test(bare) ? Number(bare.replaceAll('_', '')) : value;
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER, unit = ''): z.ZodType<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`;
  const error = `must be a whole number${unit}${range}`;
  return z.preprocess(unquote, z.int({ error }).min(min).max(max));
}

export function milliseconds(min: number): z.ZodType<number> {
  return integer(min, MAX_INT32, ' of milliseconds');
}

export const size = integer(1, MAX_INT32, ' of bytes');
export const totalSize = integer(1, undefined, ' of bytes');
export const count = integer(1, MAX_INT32);
export const port = integer(0, 65_535);
export const flag = z.preprocess(unquote, z.boolean({ error: 'must be true or false' }));

const CHAIN_ID = 'must be a whole number, 1 or more, such as 1 for mainnet';
export const chainId = z.preprocess(
  (value) => {
    const digits = typeof value === 'string' || typeof value === 'number' ? `${value}`.trim() : '';
    return /^(\d+|0x[\da-f]+)$/i.test(digits) ? BigInt(digits) : value;
  },
  z.bigint({ error: CHAIN_ID }).positive(),
);

function text(example: string): z.ZodString {
  return z
    .string({
      error: ({ input }) =>
        input === undefined
          ? `is missing; add it, such as "${example}"`
          : `must be text in quotes, such as "${example}"`,
    })
    .trim()
    .regex(/^[^\uFFFD]*$/, 'has a character in another encoding; save the file as UTF-8');
}

/** Text that `read` turns into a value, or into null when it is not `expected`. */
function parsed<T>(
  example: string,
  expected: string,
  read: (text: string) => T | null,
): z.ZodType<T> {
  return text(example).transform((written, context) => {
    const value = read(written);
    if (value === null) context.addIssue(`must be ${expected}, such as "${example}"`);
    return value ?? z.NEVER;
  });
}

export function list<T>(item: z.ZodType<T>, example: string): z.ZodArray<z.ZodType<T>> {
  return z.array(item, { error: `must be a list in brackets, such as ["${example}"]` });
}

/** An empty text counts as no value, so that `"${NAME:-}"` can leave a key out. */
export function unlessEmpty<T>(kind: z.ZodType<T>): z.ZodOptional<z.ZodType<T | undefined>> {
  const isEmpty = (value: unknown): boolean => typeof value === 'string' && value.trim() === '';
  return z.preprocess((value) => (isEmpty(value) ? undefined : value), kind.optional()).optional();
}

export const file = text;
export const address = parsed('127.0.0.1:8080', 'HOST:PORT (IPv6 in brackets)', parseAddress);
export const host = parsed('127.0.0.1', 'an IP address or a host name, with no port', parseHost);

export const transactions = parsed('replay', '"replay", "broadcast" or "once"', (written) => {
  const mode = written.toLowerCase();
  return mode === 'replay' || mode === 'broadcast' || mode === 'once' ? mode : null;
});

export const loggedRequests = parsed('problems', '"problems", "all" or "none"', (written) => {
  const mode = written.toLowerCase();
  return mode === 'problems' || mode === 'all' || mode === 'none' ? mode : null;
});

export const failback = parsed('auto', '"auto", "ordered" or "manual"', (written) => {
  const mode = written.toLowerCase();
  return mode === 'auto' || mode === 'ordered' || mode === 'manual' ? mode : null;
});

const NETWORK_NAMES = NETWORKS.map(({ name }) => name).join(', ');
export const network = parsed(
  'mainnet',
  `one of ${NETWORK_NAMES}, or a genesis validators root (0x and 64 hex digits)`,
  parseNetwork,
);

export const token = text('${TOKEN}')
  .min(1, 'is empty; write a token, or remove it')
  .regex(/^[\x20-\x7e]*$/, 'must be ASCII on one line, because it travels in an HTTP header')
  // Taken as it stands, `$ADMIN_TOKEN` would be a token that anyone can guess.
  .regex(/^(?!\$\(?[A-Z][A-Z\d_]*\)?$)/, 'names a variable without braces; write ${NAME}');

export const nodeName = text('node-1')
  .min(1, 'is empty; write a name, such as "node-1"')
  .max(200, 'is longer than 200 characters; shorten it')
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'has a line break or a control character; remove it')
  .regex(/^(?!\.\.?$)/, 'cannot be part of an admin path; write another, such as "node-1"');

export const clientName = text('indexer')
  .min(1, 'is empty; write a name, such as "indexer"')
  .max(64, 'is longer than 64 characters; shorten it')
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'has a line break or a control character; remove it');

// A pattern that can match nothing is an error: in a deny list it would silently deny nothing.
export const subscriptionKind = parsed(
  'newSideHeads',
  'one kind of subscription or a pattern',
  (written) => (/^[\w*]+$/.test(written) ? written : null),
);

export const methodPattern = parsed('eth_*', 'one method name or pattern', (written) =>
  /^[^\s,]+$/.test(written) ? written : null,
)
  .refine(
    (pattern) => !/^[a-z\d]+_?$/i.test(pattern),
    'a namespace alone matches no method; add _* after its name, such as "debug_*"',
  )
  .refine(
    (pattern) => !/(^|_)\.\*|[\^$|()[\]{}?+\\]/.test(pattern),
    'is not a regular expression; list each pattern, with * for any text, such as "debug_*"',
  );

export const pathPattern = parsed('/eth/v2/debug/*', 'one path, with no query', (written) =>
  // Patterns are matched against the path that the node gets, which has no `/cl` or final slash.
  /^[/*][^\s?#]*$/.test(written) ? written.replace(/^\/cl(?=\/)/, '') : null,
)
  .refine(
    (pattern) => !pattern.endsWith('/'),
    'ends in a slash; add * for the paths below it, or remove the slash for that path alone',
  )
  .refine(
    (pattern) => !/\.\*|\/:|[\^$|(){}<>\\]/.test(pattern),
    'has a placeholder or a regular expression; write * for any text, such as "/eth/v2/debug/*"',
  );

const ORIGIN = '"*", or a scheme and a host, which may start with "*."';
export const origin = parsed('https://app.example', ORIGIN, (written) => {
  if (written === '*' || written === 'null') return written;
  const wildcard = written.includes('://*.') ? '*.' : '';
  const plain = written.replace('://*.', '://');
  const url = URL.canParse(plain) ? new URL(plain) : null;
  if (url === null || url.host === '' || url.pathname.length > 1) return null;
  // As a browser spells it: lower case, no default port, no slash.
  return url.href.includes('*') ? null : `${url.protocol}//${wildcard}${url.host}`;
});

export function url(protocol: Protocol, example: string): z.ZodType<URL> {
  return text(example).transform((written, context) => {
    const read = readUrl(written, protocol);
    if (typeof read !== 'string') return read;
    context.addIssue(read);
    return z.NEVER;
  });
}

export const headers = z
  .custom<Table>(isTable, 'must be a table, such as { Authorization = "Bearer ${KEY}" }')
  .transform((table, context) => {
    const read = readHeaders(table);
    for (const { name, message } of read.problems) {
      context.addIssue({ code: 'custom', path: name === null ? [] : [name], message });
    }
    return read.headers;
  });

type Protocol = 'http' | 'ws';

const EXAMPLES = { http: '"http://10.0.0.1:8545"', ws: '"ws://10.0.0.1:8546"' };

/** A node's URL, or what is wrong with it. The message never quotes the text: it may hold a key. */
function readUrl(written: string, protocol: Protocol): URL | string {
  const text = written.trim();
  const schemes = `${protocol}:// or ${protocol}s://`;
  const example = `such as ${EXAMPLES[protocol]}`;
  if (text === '') return `is empty; write a URL, ${example}`;
  if (text.endsWith('.ipc')) return `IPC is not supported; write a URL, ${example}`;

  const scheme = /^([a-z][a-z\d+]*):\/\//i.exec(text)?.[1]?.toLowerCase();
  if (scheme === undefined) return `the URL has no scheme; start it with ${schemes}, ${example}`;
  if (scheme !== protocol && scheme !== `${protocol}s`) {
    const isSocket = protocol === 'http' && /^wss?$/.test(scheme);
    const advice = isSocket ? "; an execution node's ws:// or wss:// URL goes in ws_url" : '';
    return `the URL must start with ${schemes}${advice}`;
  }
  if (/[\s\p{Cc}]/u.test(text)) return 'the URL has white space in it; remove it, or write %20';
  if (/[#\\]/.test(text)) return 'the URL has a # or \\ in it; remove it, or write %23 or %5C';
  if (/^\w+:\/\/\w+:\/\//.test(text)) return `the URL has two schemes; keep one of ${schemes}`;

  const url = URL.canParse(text) && !/^\w+:\/\/\//.test(text) ? new URL(text) : null;
  if (text.includes('@') && (url === null || hasCutPassword(url))) {
    return 'the URL cannot be read; check its host and port, and in a password write %2F for /, %3F for ? and %40 for @';
  }
  if (url === null || url.port === '0') {
    return `the URL's host or port is not valid; write it ${example.replace('such as', 'like')}, with an IPv6 address in brackets`;
  }
  return url;
}

/** In `http://user:12/34@host`, the user would pass for the host and be shown as such. */
function hasCutPassword(url: URL): boolean {
  const isPlainWord = /^[\w-]+$/.test(url.hostname) && url.hostname !== 'localhost';
  return isPlainWord && `${url.pathname}${url.search}`.includes('@');
}

/** The proxy and its HTTP client set these for each request. */
const MANAGED =
  /^(host|content-length|connection|keep-alive|proxy-connection|transfer-encoding|te|trailer|upgrade|expect|sec-websocket-(key|version|extensions|accept))$/;

interface HeaderProblem {
  /** Null when the name is not valid: it may be a whole `Name: secret` line. */
  readonly name: string | null;
  readonly message: string;
}

/** A node's `headers` with lower-case names, and what would keep any of them from being sent. */
function readHeaders(table: Table): {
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
