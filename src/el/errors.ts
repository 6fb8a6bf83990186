// What an execution node's JSON-RPC error means, and the proxy's own errors in JSON-RPC form.

import {
  INTERNAL_ERROR,
  INVALID_PARAMS,
  INVALID_REQUEST,
  LIMIT_EXCEEDED,
  METHOD_NOT_FOUND,
  PARSE_ERROR,
  TIMED_OUT,
} from '../jsonrpc/errors.js';
import type { RpcError } from '../jsonrpc/messages.js';
import { RATE_LIMIT_PHRASES, withFate, type ProxyError } from '../proxy/errors.js';
import { complaintOf } from '../proxy/opinions.js';
import { ACCEPT, badStatus, type BadResponse, type Classification } from '../proxy/policy.js';
import { describeResponse, type NodeResponse, type ResponseHead } from '../proxy/response.js';

/**
 * What an error means, by a pattern in its message. The first meaning that matches wins, and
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
      'out of gas',
      'invalid opcode',
      'invalid jump',
      'stack (?:under|over)flow',
      'stack limit',
      'evm error',
      'write protection',
      'gas required exceeds',
      'gas uint64 overflow',
      'max (?:init)?code size',
      // Too large.
      'response size',
      'response (?:is )?too (?:big|large)',
      'request (?:entity )?(?:is )?too (?:big|large)',
      'returned more than',
      'block range(?! extends beyond)',
      'range exceeds',
      'range (?:is )?too (?:big|large|wide)',
      'ranges? over [\\d,]+ blocks',
      'limited to (?:a )?[\\d,]+ (?:blocks? )?range',
      'logs matched by query exceeds',
      'exceeds max(?:imum)? (?:results|topics|addresses)',
      'exceed max (?:topics|addresses)',
      'too many (?:logs|results|addresses|topics|blocks)',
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
      'header (?:for hash )?not found',
      'unknown block',
      'block (?:\\S+ )?not found',
      'transaction not found',
    ],
  },
  {
    meaning: 'not_yet',
    phrases: [
      'transaction indexing is in progress',
      'beyond (?:current )?head',
      'block height is \\d+ but requested was',
    ],
  },
  {
    // Not every node has -32601 for it.
    meaning: 'no_method',
    phrases: [
      'method .{0,80}(?:not found|not supported|not enabled|not available|does not exist|is disabled)',
      'unsupported method',
      'namespace .{0,40}disabled',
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
  {
    // A transaction that is rejected on its merits, and parameters that are wrong on any node.
    meaning: 'final',
    phrases: [
      'insufficient (?:funds|balance)',
      'upfront cost exceeds',
      "sender doesn't have enough",
      'nonce too high',
      'nonce (?:gap|is too (?:high|distant))',
      'intrinsic gas',
      'floor data gas',
      'exceeds block gas limit',
      'gas limit (?:too high|reached|exceeded)',
      'underpriced',
      'gas price (?:below|too low)',
      'fee cap',
      'fee too low',
      'max (?:priority )?fee per',
      'exceeds the configured cap',
      'oversized data',
      'invalid (?:sender|signature|chain ?id|transaction|argument|param)',
      'only replay-protected',
      'transaction type not supported',
      'sender not an eoa',
      'typed transaction too short',
      'failed to decode',
      'rlp:',
      'missing value for required argument',
      'filter not found',
      // `eth_sendRawTransactionSync` has waited for as long as its client asked.
      "added to the .{0,20}pool but wasn't processed",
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
  /** The request's own fault: this is the answer. */
  | { readonly kind: 'final' }
  /** The node may have this transaction from our own earlier attempt. `certain` if it says so. */
  | { readonly kind: 'duplicate'; readonly certain: boolean }
  | (BadResponse & { readonly lacks?: 'history' | 'method' });

// Phrases match from the start of a word, so "unknown transaction" is not "known transaction".
const PATTERNS = ERROR_TEXTS.map(({ meaning, phrases }) => ({
  meaning,
  pattern: new RegExp(`(?<![a-z])(?:${phrases.join('|')})`, 'i'),
}));

/** With these codes the request is at fault, unless the message says otherwise. */
const REQUEST_CODES = new Set([INVALID_PARAMS, INVALID_REQUEST, PARSE_ERROR]);

function meaningOf({ code, message }: RpcError): Meaning | undefined {
  // A node quotes a method that it does not have, and a client can name one as it likes.
  if (code === METHOD_NOT_FOUND) return 'no_method';
  const text = message.slice(0, 1000);
  const meaning =
    ERROR_CODES.get(code) ?? PATTERNS.find(({ pattern }) => pattern.test(text))?.meaning;
  return meaning ?? (REQUEST_CODES.has(code) ? 'final' : undefined);
}

/** What to do with an error that a node gave. One that is not known to be the request's is the node's. */
export function classifyError(method: string, error: RpcError): ErrorClass {
  const { code, message: reason } = error;
  const meaning = meaningOf(error);
  switch (meaning) {
    case 'final':
      return { kind: 'final' };
    case 'known':
    case 'nonce_taken':
      return { kind: 'duplicate', certain: meaning === 'known' };
    case 'rate_limited':
      return { kind: meaning, reason };
    case 'missing_data':
      return { kind: meaning, reason, lacks: 'history' };
    case 'no_method':
      return { kind: 'missing_data', reason, lacks: 'method' };
    case 'not_yet':
      return { kind: 'missing_data', reason };
    case undefined: {
      const { key, mayBeNodeFault } = complaintOf(method, code, reason);
      const complaint = { key, mayBeNodeFault: mayBeNodeFault || code === INTERNAL_ERROR };
      return { kind: 'node_error', reason, complaint };
    }
  }
}

/** Whether an error that says a method is missing means this one, and not a precompile's or a tracer's. */
export function isAboutMethod({ code, message }: RpcError, method: string): boolean {
  return code === METHOD_NOT_FOUND || message.includes(method) || /^method not /i.test(message);
}

const BATCH_TOO_LARGE =
  /batch (?:size|limit|too large|of more than|request (?:is|was) too)|(?:calls|requests) in (?:a |1 |one |the )?batch/i;

/** The node refuses a batch for the number of its calls, and has run none of them. */
export function isBatchTooLarge({ message }: RpcError): boolean {
  const text = message.slice(0, 1000);
  return BATCH_TOO_LARGE.test(text) && !/revert|vm exception/i.test(text);
}

/** For a response that holds no reply to the call: a gateway's page, or a path that is wrong. */
export function classifyNoReply(response: NodeResponse): Classification {
  const { status } = response;
  if (status === 413) return { kind: 'final', response };
  const reason = describeResponse(response, 'a reply to the call');
  return { kind: badStatus(status)?.kind ?? 'node_error', reason, isMisleading: status < 400 };
}

/** An error that is the request's stands under a 5xx too: Nethermind sends "too many logs" with 503. */
export function acceptError(response: NodeResponse): Classification {
  return response.status >= 500 ? { kind: 'final', response } : ACCEPT;
}

export function rpcErrorOf({ kind, message }: Pick<ProxyError, 'kind' | 'message'>): RpcError {
  if (kind === 'overloaded') return { code: LIMIT_EXCEEDED, message };
  return { code: kind === 'deadline' ? TIMED_OUT : INTERNAL_ERROR, message };
}

/** `said` is what the node sent instead. */
export function noReplyError({ node, status }: ResponseHead, said = ''): RpcError {
  const message = `${node.name} answered HTTP ${status} without a reply to this call`;
  const error = { code: INTERNAL_ERROR, message: said === '' ? message : `${message}: ${said}` };
  return withFate(error, badStatus(status)?.kind !== 'rate_limited');
}
