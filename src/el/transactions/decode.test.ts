import { concat, fromRlp, keccak256, slice, toRlp, zeroAddress } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { expect, it } from 'vitest';
import { devKey } from '../../../test/kit/real/dev-key.js';
import { accountNonceOf, transactionHash } from './decode.js';

const account = privateKeyToAccount(devKey(0));
const sender = account.address.toLowerCase();
const fees = { chainId: 1, maxFeePerGas: 9n, maxPriorityFeePerGas: 1n };
const filled = (bytes) => `0x${'01'.repeat(bytes)}`;
const sign = (fields, nonce) =>
  account.signTransaction({ to: zeroAddress, gas: 21_000n, nonce, ...fields });
const authorization = await account.signAuthorization({ address: sender, chainId: 1, nonce: 9 });

const TYPES = {
  'legacy without a chain id': { gasPrice: 9n },
  legacy: { gasPrice: 9n, chainId: 11_155_111 },
  'EIP-2930': { gasPrice: 9n, chainId: 1, accessList: [{ address: sender, storageKeys: [] }] },
  'EIP-1559': fees,
  'EIP-4844': { ...fees, maxFeePerBlobGas: 1n, blobVersionedHashes: [filled(32)] },
  'EIP-7702': { ...fees, authorizationList: [authorization] },
};

it.each(Object.entries(TYPES))('reads a transaction of type %s', async (_name, fields) => {
  for (const nonce of [0, 1, 2, 127, 128, 70_000]) {
    const raw = await sign(fields, nonce);
    expect(await accountNonceOf(raw)).toEqual({ sender, nonce });
    expect(transactionHash(raw)).toBe(keccak256(raw));
  }
});

it.each([
  ['EIP-4844', [], 1],
  ['EIP-7594', ['0x01'], 128],
])('reads a blob transaction in the wrapper of %s', async (_name, version, proofs) => {
  const bare = await sign(TYPES['EIP-4844'], 5);
  const blobs = [[filled(131_072)], [filled(48)], Array(proofs).fill(filled(48))];
  const raw = concat(['0x03', toRlp([fromRlp(slice(bare, 1)), ...version, ...blobs])]);
  expect(await accountNonceOf(raw)).toEqual({ sender, nonce: 5 });
  expect(transactionHash(raw)).toBe(keccak256(bare));
});

it('gives no place to an unknown type, a cut transaction or a false signature', async () => {
  const raw = await sign(fees, 1);
  const unsigned = concat(['0x02', toRlp([...fromRlp(slice(raw, 1)).slice(0, -2), '0x', '0x'])]);
  for (const odd of [`0x7e${raw.slice(4)}`, raw.slice(0, -2), unsigned, '0x', '0x02c0', 'text']) {
    expect(await accountNonceOf(odd)).toBeNull();
  }
});
