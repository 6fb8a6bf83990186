import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { criteria } from './criteria.fixture.js';
import { readCriteria, writeCriteria } from './criteria.js';

const isHex = (value, size) =>
  typeof value === 'string' && RegExp(`^0x[0-9a-f]{${size * 2}}$`, 'i').test(value);
const heightOf = (bound) => ({ earliest: 0, latest: Infinity })[bound ?? 'latest'] ?? Number(bound);

function isValid({ address, topics, fromBlock, toBlock }) {
  const isBound = (bound) =>
    (bound ?? null) === null ||
    (typeof bound === 'string' && /^(latest|earliest|0[xX][0-9a-fA-F]{1,8})$/.test(bound));
  const isChoice = (topic) => topic === null || isHex(topic, 32);
  return (
    [address ?? []].flat().every((item) => isHex(item, 20)) &&
    Array.isArray(topics ?? []) &&
    (topics ?? []).length <= 4 &&
    (topics ?? []).flat().every(isChoice) &&
    isBound(fromBlock) &&
    isBound(toBlock) &&
    heightOf(fromBlock) <= heightOf(toBlock)
  );
}

it('criteria are accepted exactly when a plain check accepts them, and survive being written', () => {
  const bound = fc.constantFrom('latest', 'earliest', 'pending', '0x0', '0x5', '0x', '5', 5, null);
  const junk = fc.jsonValue({ maxDepth: 2 });
  const changes = fc.record(
    { address: junk, topics: junk, fromBlock: bound, toBlock: bound },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(criteria, fc.oneof(fc.constant({}), changes), (valid, changed) => {
      const value = { ...valid, ...changed };
      const read = readCriteria(value);
      expect(typeof read !== 'string').toBe(isValid(value));
      if (typeof read !== 'string')
        expect(readCriteria(JSON.parse(writeCriteria(read)))).toEqual(read);
    }),
    fuzzRuns(),
  );
});
