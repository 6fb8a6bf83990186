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
  'debug_write',
  'debug_verbosity',
  'debug_vmodule',
  'parity_set',
  'perm_(?:add|remove|reload)',
  '(?:clique|ibft|qbft|istanbul)_(?:propose|discard)',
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
export function isRepeatable(method: string): boolean {
  return !ONCE_ONLY_PATTERN.test(method);
}
