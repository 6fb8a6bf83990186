import { decodeString } from '../../jsonrpc/decode-string.js';
import type { Call, RpcError } from '../../jsonrpc/envelope.js';
import { QUOTE } from '../../jsonrpc/scan-json.js';
import { ERROR_CODES, ERROR_TEXTS, type Meaning } from './error-texts.js';
import { firstParam } from './first-param.js';
import { transactionHash } from './transaction-hash.js';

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
