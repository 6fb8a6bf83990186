// Raw transactions with their hashes. They are well formed, but their signatures are not real.
import { keccak_256 } from '@noble/hashes/sha3.js';
import { bytesOf } from '../../test/kit/chain.js';

type Item = string | readonly Item[];

/** RLP, from and to hex without a prefix. */
function rlp(item: Item): string {
  if (typeof item === 'string' && item.length === 2 && item < '80') return item;
  const [base, body] = typeof item === 'string' ? [0x80, item] : [0xc0, item.map(rlp).join('')];
  const size = body.length / 2;
  if (size < 56) return (base + size).toString(16) + body;
  const digits = size.toString(16).replace(/^.(..)*$/, '0$&');
  return (base + 55 + digits.length / 2).toString(16) + digits + body;
}

const hashOf = (raw: string): string =>
  `0x${Buffer.from(keccak_256(bytesOf(raw))).toString('hex')}`;
const filled = (bytes: number): string => 'ab'.repeat(bytes);

const FIELDS = ['01', '07', '01', '02', '5208', filled(20), '', '', []];
const SIGNATURE = ['01', filled(32), filled(32)];
const PLAIN = `0x02${rlp([...FIELDS, ...SIGNATURE])}`;
const BLOB_BODY = [...FIELDS, '01', [filled(32)], ...SIGNATURE];

export const TRANSACTIONS = {
  plain: { raw: PLAIN, hash: hashOf(PLAIN) },
  // The blobs travel with it, but are no part of its hash.
  blob: {
    raw: `0x03${rlp([BLOB_BODY, [filled(131_072)], [filled(48)], [filled(48)]])}`,
    hash: hashOf(`0x03${rlp(BLOB_BODY)}`),
  },
};
