import { expect, test } from 'vitest';
import { isIdempotent } from './methods.js';

test.each([
  'eth_call',
  'eth_sendRawTransaction',
  'eth_simulateV1',
  'debug_traceTransaction',
  'debug_storageRangeAt',
  'debug_traceBlockFromFile',
  'debug_memStats',
  'clique_getSigners',
  'txpool_content',
])('%s may be repeated', (method) => expect(isIdempotent(method)).toBe(true));

test.each([
  'eth_sendTransaction',
  'ETH_SENDTRANSACTION',
  'eth_sign',
  'eth_signTypedData_v4',
  'eth_resend',
  'debug_setHead',
  'debug_chaindbCompact',
  'debug_clearTxpool',
  'debug_sync',
  'debug_cpuProfile',
  'debug_blockProfile',
  'debug_mutexProfile',
  'debug_goTrace',
  'debug_writeMemProfile',
  'debug_standardTraceBlockToFile',
  'debug_standardTraceBadBlockToFile',
  'debug_freeOSMemory',
  'personal_unlockAccount',
  'admin_addPeer',
  'miner_start',
  'wallet_sendCalls',
  'clique_propose',
  'anvil_mine',
  'hardhat_reset',
  'evm_increaseTime',
  'ganache_x',
  'tenderly_setBalance',
])('%s must not run twice', (method) => expect(isIdempotent(method)).toBe(false));
