import { firstParam, type Call, type RpcError } from '../jsonrpc/request.js';
import { decodeString, QUOTE } from '../jsonrpc/scan.js';
import { REFUSAL_PHRASES } from '../proxy/errors.js';
import type { AnswerHead, ForwardError } from '../proxy/policy.js';
import { transactionHash } from './transactions.js';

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
    meaning: 'refusal',
    phrases: REFUSAL_PHRASES,
  },
  {
    meaning: 'lacks',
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
  [402, 'refusal'],
  [429, 'refusal'],
  [4444, 'lacks'],
]);

export type Meaning = (typeof ERROR_TEXTS)[number]['meaning'];

export type CallVerdict =
  | { readonly kind: 'deliver' }
  | { readonly kind: 'refused' | 'lacks'; readonly reason: string }
  /** Our own repeat of this transaction; unless `certain`, only if the node is found to have it. */
  | { readonly kind: 'repeat'; readonly hash: string; readonly certain: boolean };

const DELIVER = { kind: 'deliver' } as const;
// Phrases match from the start of a word, so "unknown transaction" is not "known transaction".
const PATTERNS = ERROR_TEXTS.map(({ meaning, phrases }) => ({
  meaning,
  pattern: new RegExp(`(?<![a-z])(?:${phrases.join('|')})`, 'i'),
}));

function meaningOf({ code, message }: RpcError): Meaning | undefined {
  const text = message.slice(0, 1000);
  const meaning =
    ERROR_CODES.get(code) ?? PATTERNS.find(({ pattern }) => pattern.test(text))?.meaning;
  return meaning ?? (isPastOutOfRange(text) ? 'lacks' : undefined);
}

/** anvil has the same words for state that it has pruned and for a block that is yet to come. */
function isPastOutOfRange(text: string): boolean {
  const [, height, asked] = /block height is (\d+) but requested was (\d+)/.exec(text) ?? [];
  return Number(asked) < Number(height);
}

/**
 * The execution layer's judge: what to do with an error that a node gave for a call (null: for a
 * whole batch). `repeated` says that the proxy may have sent the call before.
 */
export function judgeError(call: Call | null, error: RpcError, repeated: boolean): CallVerdict {
  const meaning = meaningOf(error);
  switch (meaning) {
    case 'refusal':
    case 'lacks': {
      // A node quotes a method that it does not have, and a client can name one as it likes.
      if (error.code === -32601) return DELIVER;
      return { kind: meaning === 'refusal' ? 'refused' : 'lacks', reason: error.message };
    }
    case 'known':
    case 'nonce_taken': {
      if (!repeated || call === null || !isRawTransaction(call.method)) return DELIVER;
      const raw = firstParam(call);
      const hash = raw?.[0] === QUOTE ? transactionHash(decodeString(raw, 0, raw.length)) : null;
      return hash === null ? DELIVER : { kind: 'repeat', hash, certain: meaning === 'known' };
    }
    default:
      return DELIVER;
  }
}

function isRawTransaction(method: string): boolean {
  return method.startsWith('eth_sendRawTransaction');
}

export const INTERNAL_ERROR = -32603;
const LIMIT_EXCEEDED = -32005;
const TIMED_OUT = -32002;

export function rpcErrorOf({ kind, message }: Pick<ForwardError, 'kind' | 'message'>): RpcError {
  if (kind === 'overloaded') return { code: LIMIT_EXCEEDED, message };
  return { code: kind === 'deadline' ? TIMED_OUT : INTERNAL_ERROR, message };
}

/** `said` is what the node sent instead. */
export function noReplyError({ node, status }: AnswerHead, said = ''): RpcError {
  const message = `${node.name} answered HTTP ${status} without a reply to this call`;
  return { code: INTERNAL_ERROR, message: said === '' ? message : `${message}: ${said}` };
}
