import { parseEther, parseGwei, toHex } from 'viem';
import { privateKeyToAddress } from 'viem/accounts';
import { devKey } from '../../test/kit/real/dev-key.ts';
import { CHAIN_ID } from '../../test/kit/real/dialect.ts';

const BLOCK_FORKS = [
  ...['homestead', 'eip150', 'eip155', 'eip158', 'byzantium', 'constantinople', 'petersburg'],
  ...['istanbul', 'berlin', 'london', 'mergeNetsplit'],
];

/** A chain that starts after the merge, at Shanghai, with the test accounts funded. */
export function gethGenesis(time: number): object {
  const accounts = Array.from({ length: 10 }, (_, index) => privateKeyToAddress(devKey(index)));
  const balance = toHex(parseEther('10000'));
  return {
    config: {
      chainId: CHAIN_ID,
      ...Object.fromEntries(BLOCK_FORKS.map((fork) => [`${fork}Block`, 0])),
      shanghaiTime: 0,
      terminalTotalDifficulty: 0,
      terminalTotalDifficultyPassed: true,
    },
    timestamp: toHex(time),
    difficulty: '0x0',
    gasLimit: toHex(30_000_000),
    baseFeePerGas: toHex(parseGwei('1')),
    alloc: Object.fromEntries(accounts.map((address) => [address, { balance }])),
  };
}
