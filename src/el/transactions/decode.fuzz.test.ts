import fc from 'fast-check';
import { concat, keccak256, toHex, toRlp } from 'viem';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { transactionHash } from './decode.js';

const bytes = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((one) => toHex(one));
const fields = fc.array(bytes(300), { minLength: 1, maxLength: 14 });

it('hashes a transaction as viem does, without the blobs that it is sent with', () => {
  const sample = fc.tuple(
    fc.constantFrom('0x', '0x02', '0x03'),
    fields,
    fields,
    fc.boolean(),
    bytes(40),
  );
  fc.assert(
    fc.property(sample, ([type, body, blobs, versioned, noise]) => {
      const plain = concat([type, toRlp(body)]);
      const wrapped = concat(['0x03', toRlp([body, ...(versioned ? ['0x01'] : []), blobs])]);
      expect(transactionHash(plain)).toBe(keccak256(plain));
      expect(transactionHash(wrapped)).toBe(keccak256(concat(['0x03', toRlp(body)])));
      expect(transactionHash(concat(['0x03', noise]))).toMatch(/^0x[0-9a-f]{64}$/);
      expect(transactionHash(`${plain}z`)).toBeNull();
    }),
    fuzzRuns(100),
  );
});
