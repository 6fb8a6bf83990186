import {
  formatTransaction,
  serializeTransaction,
  toHex,
  type Hex,
  type RpcTransaction,
  type Signature,
  type TransactionSerializable,
} from 'viem';
import { rpc } from '../clients.js';
import type { Block } from './dialect.js';

interface RpcBlock {
  readonly hash: Hex;
  readonly number: Hex;
  readonly timestamp: Hex;
  readonly transactions: readonly RpcTransaction[];
}

// Hardhat has no call that returns a transaction as it was signed.
function asSigned(transaction: RpcTransaction): Hex {
  const { input, r, s, v, yParity, ...fields } = formatTransaction(transaction);
  const signature = { r, s, v, yParity } as Signature;
  return serializeTransaction({ ...fields, data: input } as TransactionSerializable, signature);
}

/** A node's block, in the form from which another node can build the same one. */
export async function readBlock(
  url: string,
  at: number | 'latest' | 'pending',
  timeoutMs?: number,
): Promise<Block> {
  const params = [typeof at === 'number' ? toHex(at) : at, true];
  const block = await rpc<RpcBlock>(url, 'eth_getBlockByNumber', params, { timeoutMs });
  return {
    hash: block.hash,
    number: Number(block.number),
    timestamp: Number(block.timestamp),
    transactions: block.transactions.map(asSigned),
  };
}
