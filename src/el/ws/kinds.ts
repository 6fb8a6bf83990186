// What the proxy knows about the subscriptions that it passes on to a node: which methods make and
// end them, which kinds are live, and when a finite one is complete.
//
// A live kind reports what happens from now on, so clients can share it and it can resume on another
// node. Any other may be a job with a beginning and an end, which a second subscribe call starts anew.

import { compilePatterns } from '../../config/patterns.js';
import { isList, parseJson } from '../../jsonrpc/json.js';
import { objectMembers } from '../../jsonrpc/scan.js';
import { readQuantity } from '../hex.js';

/** reth has a pair of methods for each of its own kinds, and names notifications as the first. */
const RETH_SUBSCRIBE = /^reth_subscribe\w{1,64}$/;
const SUBSCRIBE = /^(\w{1,64})_subscribe$/;

const LIVE_KINDS = new Set([
  // In `eth`, and in the namespaces that other chains have in its place.
  'newHeads',
  'logs',
  'transactionReceipts',
  'newPendingTransactions',
  'syncing',
  'newPendingTransactionsWithBody', // Erigon
  'droppedPendingTransactions', // Besu, Nethermind
  'peerEvents', // geth's `admin`
  'alchemy_pendingTransactions',
  'alchemy_minedTransactions',
  'newFlashblocks', // Base
  'newFlashblockTransactions',
  'pendingLogs',
]);

/** In any namespace, as on geth. */
export function subscribes(method: string): boolean {
  return method.endsWith('_subscribe') || method.startsWith('reth_subscribe');
}

export function unsubscribes(method: string): boolean {
  return method.endsWith('_unsubscribe') || method.startsWith('reth_unsubscribe');
}

/** ASCII letters, digits and underscores. Null if no node has such a method. */
export function notificationMethod(subscribe: string): string | null {
  if (RETH_SUBSCRIBE.test(subscribe)) return subscribe;
  return SUBSCRIBE.test(subscribe) ? subscribe.replace(/subscribe$/, 'subscription') : null;
}

export function unsubscribeMethod(subscribe: string): string {
  return subscribe.replace(/^(reth)_subscribe|_subscribe$/, '$1_unsubscribe');
}

export interface Kind {
  readonly isLive: boolean;
  /** Whether nothing follows this result. */
  readonly isLast: (result: Buffer) => boolean;
}

/** `alsoLive` are the config's patterns. */
export function kindOf(method: string, params: string, alsoLive: readonly string[]): Kind {
  const list = parseJson(Buffer.from(params));
  const [name, , end] = isList(list) ? list : [];
  const kind = typeof name === 'string' ? name : '';
  const isLive =
    RETH_SUBSCRIBE.test(method) || LIVE_KINDS.has(kind) || compilePatterns(alsoLive)(kind);
  // geth leaves out the blocks that have no traces, but never the last.
  const last = name === 'traceChain' ? readQuantity(end) : null;
  const isLast = (result: Buffer): boolean => {
    const block = last === null ? undefined : objectMembers(result)?.get('block');
    return block !== undefined && readQuantity(parseJson(block)) === last;
  };
  return { isLive, isLast };
}
