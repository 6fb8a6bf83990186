import type { Block } from './block.js';
import { addressOf, hashOf, quantity, ZERO_HASH } from './hex.js';
import { logsBloom } from './logs-bloom.js';
import { logsOf } from './logs-of.js';

/** What geth sends in a `newHeads` notification. */
export function headerJson(block: Block): Record<string, unknown> {
  return {
    parentHash: block.parent?.hash ?? ZERO_HASH,
    sha3Uncles: hashOf('no uncles'),
    miner: addressOf('miner'),
    stateRoot: block.stateRoot,
    transactionsRoot: hashOf(`transactions ${block.hash}`),
    receiptsRoot: hashOf(`receipts ${block.hash}`),
    logsBloom: logsBloom(block),
    difficulty: '0x0',
    number: quantity(block.number),
    gasLimit: '0x1c9c380',
    gasUsed: quantity(21_000 * block.logs.length),
    timestamp: quantity(block.timestamp),
    extraData: '0x',
    mixHash: ZERO_HASH,
    nonce: '0x0000000000000000',
    baseFeePerGas: '0x7',
    hash: block.hash,
  };
}

/** What geth answers to `eth_getBlockBy*`, with transaction hashes. */
export function blockJson(block: Block): Record<string, unknown> {
  return {
    ...headerJson(block),
    size: '0x400',
    transactions: logsOf(block).map((log) => log.transactionHash),
    uncles: [],
    withdrawals: [],
  };
}
