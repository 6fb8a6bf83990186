// What an execution node's JSON-RPC error means, and the proxy's own errors in JSON-RPC form.

import { INTERNAL_ERROR, LIMIT_EXCEEDED, METHOD_NOT_FOUND, TIMED_OUT } from '../jsonrpc/errors.js';
import type { RpcError } from '../jsonrpc/request.js';
import { RATE_LIMIT_PHRASES, type ProxyError } from '../proxy/errors.js';
import type { ResponseHead } from '../proxy/response.js';

/**
 * What an error means, by a phrase in its message. The first meaning that matches wins, and
 * letter case is ignored. Codes differ too much between nodes to tell.
 */
export const ERROR_TEXTS = [
  {
    // A contract writes its own revert reason, and a query that is too large is so on any node.
    // Either may hold a phrase from further down.
    meaning: 'final',
    phrases: [
      'revert',
      'vm exception',
      'response size',
      'returned more than',
      'block range',
      'too many logs',
      'too many results',
      'batch size',
      'batch too large',
    ],
  },
  {
    meaning: 'rate_limited',
    phrases: RATE_LIMIT_PHRASES,
  },
  {
    meaning: 'missing_data',
    phrases: [
      'missing trie node',
      'pruned',
      'historical state',
      'archive state',
      'state is not available',
      'state not available',
      'state unavailable',
      'no state available',
      'state histories',
      'history not available',
      'history has been expired',
      'old data not available',
      'exceeds maximum proof window',
      'transaction indexing is in progress',
    ],
  },
  {
    meaning: 'known',
    phrases: [
      'already known',
      'alreadyknown',
      'known transaction',
      'already imported',
      'already in mempool',
      'already in the mempool',
      'transaction already exists',
      'existing txn with same hash',
      'existing tx with same hash',
    ],
  },
  {
    // Said of the same transaction, and also of another with its nonce.
    meaning: 'nonce_taken',
    phrases: [
      'nonce too low',
      'nonce is too low',
      'nonce has already been used',
      'oldnonce',
      'transaction underpriced',
    ],
  },
] as const;

/** Codes that leave no doubt. -32005 is not one: it also means a query that is too large. */
export const ERROR_CODES = new Map<number, Meaning>([
  [3, 'final'],
  [402, 'rate_limited'],
  [429, 'rate_limited'],
  [4444, 'missing_data'],
]);

export type Meaning = (typeof ERROR_TEXTS)[number]['meaning'];

export type ErrorClass =
  | { readonly kind: 'accept' }
  | { readonly kind: 'rate_limited' | 'missing_data'; readonly reason: string }
  /** The node may have this transaction from our own earlier attempt. `certain` if it says so. */
  | { readonly kind: 'duplicate'; readonly certain: boolean };

const ACCEPT = { kind: 'accept' } as const;
// Phrases match from the start of a word, so "unknown transaction" is not "known transaction".
const PATTERNS = ERROR_TEXTS.map(({ meaning, phrases }) => ({
  meaning,
  pattern: new RegExp(`(?<![a-z])(?:${phrases.join('|')})`, 'i'),
}));

function meaningOf({ code, message }: RpcError): Meaning | undefined {
  const text = message.slice(0, 1000);
  const meaning =
    ERROR_CODES.get(code) ?? PATTERNS.find(({ pattern }) => pattern.test(text))?.meaning;
  return meaning ?? (isPastOutOfRange(text) ? 'missing_data' : undefined);
}

/** anvil has the same words for state that it has pruned and for a block that is yet to come. */
function isPastOutOfRange(text: string): boolean {
  const [, height, asked] = /block height is (\d+) but requested was (\d+)/.exec(text) ?? [];
  return Number(asked) < Number(height);
}

/** What to do with an error that a node gave for a call, or for a whole batch. */
export function classifyError(error: RpcError): ErrorClass {
  const meaning = meaningOf(error);
  switch (meaning) {
    case 'rate_limited':
    case 'missing_data': {
      // A node quotes a method that it does not have, and a client can name one as it likes.
      if (error.code === METHOD_NOT_FOUND) return ACCEPT;
      return { kind: meaning, reason: error.message };
    }
    case 'known':
    case 'nonce_taken':
      return { kind: 'duplicate', certain: meaning === 'known' };
    default:
      return ACCEPT;
  }
}

export function rpcErrorOf({ kind, message }: Pick<ProxyError, 'kind' | 'message'>): RpcError {
  if (kind === 'overloaded') return { code: LIMIT_EXCEEDED, message };
  return { code: kind === 'deadline' ? TIMED_OUT : INTERNAL_ERROR, message };
}

/** `said` is what the node sent instead. */
export function noReplyError({ node, status }: ResponseHead, said = ''): RpcError {
  const message = `${node.name} answered HTTP ${status} without a reply to this call`;
  return { code: INTERNAL_ERROR, message: said === '' ? message : `${message}: ${said}` };
}
