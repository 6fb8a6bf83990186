// What the proxy knows about JSON-RPC methods: which may be sent twice, which the config forbids, and
// how it answers one itself.

import type { ClientConfig, MethodLists } from '../config/config.js';
import { compilePatterns } from '../config/patterns.js';
import { METHOD_NOT_FOUND } from '../jsonrpc/errors.js';
import type { Call, RpcError } from '../jsonrpc/messages.js';
import type { Body } from '../lib/streamed.js';
import type { ReadKind } from '../proxy/hedge.js';

/** How the methods begin that make a node sign or change something. */
const ONCE_ONLY = [
  // The node signs, with its own keys.
  'eth_sendTransaction',
  'eth_sendUnsignedTransaction',
  'eth_sign',
  'eth_resend',
  'personal_',
  'wallet_',
  'account_',
  'parity_post',
  // The node's own state.
  'admin_',
  'miner_',
  'eth_submit',
  'parity_set',
  'perm_(?:add|remove|reload)',
  '(?:clique|ibft|qbft|istanbul)_(?:propose|discard)',
  'debug_set',
  'debug_resetHead',
  'debug_chaindbCompact',
  'debug_freezeClient',
  'debug_deleteChainSlice',
  'debug_insertReceipts',
  'debug_migrateReceipts',
  'debug_resyncWorldState',
  'debug_batchSendRawTransaction',
  'debug_start',
  'debug_stop',
  'debug_verbosity',
  'debug_vmodule',
  'debug_clearTxpool',
  'debug_sync',
  'debug_freeOSMemory',
  // They write a profile or a file.
  'debug_write',
  'debug_(?:cpu|block|mutex)Profile',
  'debug_goTrace',
  'debug_\\w{1,40}ToFile',
  // Test-node controls.
  'anvil_',
  'hardhat_',
  'evm_',
  'ganache_',
  'tenderly_',
  'test_',
  'dev_',
];

// Without regard to case, so that a lenient node cannot be made to run one twice.
const ONCE_ONLY_PATTERN = new RegExp(`^(?:${ONCE_ONLY.join('|')})`, 'i');

/** Whether a call may be sent again when it may already have run. A raw transaction may. */
export function isIdempotent(method: string): boolean {
  return !ONCE_ONLY_PATTERN.test(method);
}

const REWINDS = new Set([
  ...['debug_setHead', 'debug_resetHead', 'evm_revert', 'hardhat_reset'],
  ...['anvil_revert', 'anvil_reset', 'anvil_rollback', 'anvil_reorg', 'anvil_loadState'],
]);

/** Whether a call can move its node's head back. */
export function isRewind(method: string): boolean {
  return REWINDS.has(method);
}

export type MethodFilter = (method: string) => RpcError | null;

/**
 * Why a method is refused, or null. Refusals ignore letter case, in case a node does; the allow
 * list does not.
 */
export function methodFilter(lists: MethodLists | ClientConfig): MethodFilter {
  const { allowMethods, denyMethods } = lists;
  const see = (key: string): string =>
    'name' in lists ? `see ${key} of the client ${lists.name}` : `see el.${key}`;
  const allowed = allowMethods && compilePatterns(allowMethods);
  const denied =
    denyMethods.length > 0 && compilePatterns(denyMethods.map((one) => one.toLowerCase()));
  const refuse = (method: string, why: string): RpcError => ({
    code: METHOD_NOT_FOUND,
    message: `the method ${method.slice(0, 80)} is not allowed: ${why}`,
  });
  return (method) => {
    if (/^engine_/i.test(method)) return refuse(method, 'the Engine API is never proxied');
    if (denied && denied(method.toLowerCase())) return refuse(method, see('deny_methods'));
    if (allowed && !allowed(method)) return refuse(method, see('allow_methods'));
    return null;
  };
}

export type LocalReply =
  /** The JSON text of the result. Whoever takes a streamed one must settle it. */
  | { readonly result: string | Body }
  /** Over HTTP it comes with 200, unless `status` says that the proxy could not serve the call. */
  | { readonly error: RpcError; readonly status?: 502 | 503 | 504 }
  /** Forward a call with this method and params text, and give its reply the client's id. */
  | { readonly forward: { readonly method: string; readonly params: string } };

/** Calls that the proxy answers itself: filters, and on a WebSocket also subscriptions. */
export interface LocalMethods {
  /** On the hot path. */
  handles(method: string): boolean;
  /**
   * Never rejects. `signal` aborts when the client is gone or `proxy_timeout_ms` has passed: the
   * reply is then thrown away, so a cursor must not move and nothing may stay behind.
   */
  answer(call: Call, signal: AbortSignal): Promise<LocalReply>;
}

/** Idempotent, but no reads: they hand a node something, or leave something in it. */
const WRITES = /^(?:\w+_(?:send|cancel|new\w*Filter|getFilterChanges|uninstall)|flashbots_set)/i;
/** Quick on any sound node. Logs, traces and methods that the proxy does not know are not. */
const CHEAP = new RegExp(
  '^(?:net_|web3_|eth_(?:blockNumber|chainId|syncing|accounts|gasPrice|maxPriorityFeePerGas|' +
    'blobBaseFee|feeHistory|call|estimateGas|get(?:Balance|Code|StorageAt|TransactionCount|' +
    'TransactionReceipt|(?:Raw)?TransactionBy\\w+|(?:Block|Header)By\\w+|BlockTransactionCount\\w+|' +
    'Uncle\\w+))$)',
);
const MAX_CHEAP_BATCH = 100;

/** What a message is to the hedger; undefined unless all of its calls are reads. */
export function readKindOf(methods: readonly string[], calls = 1): ReadKind | undefined {
  if (methods.some((method) => WRITES.test(method) || !isIdempotent(method))) return undefined;
  const isCheap = calls <= MAX_CHEAP_BATCH && methods.every((method) => CHEAP.test(method));
  if (calls === 1) return { key: methods[0] ?? '', isCheap };
  // Batches are alike if they have the same methods and about the same size.
  const names = methods.toSorted().join().slice(0, 500);
  return { key: `${Math.ceil(Math.log2(calls))} ${names}`, isCheap };
}

/** Hands a node a transaction or a bundle. */
export function isSend(method: string): boolean {
  return method.startsWith('eth_send') || method.startsWith('mev_send');
}
