import { keccak256 } from 'viem';
import { rpc } from '../clients.js';
import type { Draft, Instance } from './dialect.js';
import { readBlock } from './read-block.js';

/** A node that is frozen in the middle of a block holds up the chain for this long. */
const PATIENCE = { timeoutMs: 10_000 };

/**
 * Mines the draft on anvil or Hardhat. The same transactions in the same order at the same
 * timestamp give the same hash on every node, so whatever else waits in the pool steps aside.
 */
export async function mineExactly(url: string, dropMethod: string, draft: Draft): Promise<void> {
  const { transactions: waiting } = await readBlock(url, 'pending', PATIENCE.timeoutMs);
  for (const raw of waiting.toReversed()) await rpc(url, dropMethod, [keccak256(raw)], PATIENCE);
  // One that a client has since replaced is refused. The caller compares the resulting hash.
  const offer = (raw: string): Promise<unknown> =>
    rpc(url, 'eth_sendRawTransaction', [raw], PATIENCE).catch((error: Error) => {
      if (error.name === 'AbortError') throw error;
    });
  for (const raw of draft.transactions) await offer(raw);
  await rpc(url, 'evm_mine', [draft.timestamp], PATIENCE);
  for (const raw of waiting) if (!draft.transactions.includes(raw)) await offer(raw);
}

/** How anvil and Hardhat get their blocks: each node mines every block for itself. */
export function miner(
  url: string,
  dropMethod: string,
): Pick<Instance, 'waiting' | 'produce' | 'follow'> {
  const mine = (draft: Draft): Promise<void> => mineExactly(url, dropMethod, draft);
  return {
    waiting: async () => (await readBlock(url, 'pending', 3000)).transactions,
    produce: (draft) => mine(draft).then(() => readBlock(url, 'latest')),
    follow: mine,
  };
}
