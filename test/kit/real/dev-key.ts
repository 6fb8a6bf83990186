import { toHex, type Hex } from 'viem';
import { mnemonicToAccount } from 'viem/accounts';

const MNEMONIC = 'test test test test test test test test test test test junk';

/** The private key of one of the public test accounts that anvil and Hardhat fund (0 to 9). */
export function devKey(addressIndex: number): Hex {
  const { privateKey } = mnemonicToAccount(MNEMONIC, { addressIndex }).getHdKey();
  if (!privateKey) throw new Error(`test account ${addressIndex} has no private key`);
  return toHex(privateKey);
}
