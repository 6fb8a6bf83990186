import { REFUSAL_PHRASES } from '../../forward/refusal-phrases.js';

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
