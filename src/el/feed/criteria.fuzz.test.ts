import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Chain, logsOf } from '../../../test/kit/chain.js';
import { logsBloom } from '../../../test/kit/el-logic.js';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { asRemoved, readLogs } from './blocks.js';
import { criteria, logs } from './criteria.fixture.js';
import { LogIndex, readCriteria, writeCriteria } from './criteria.js';
import { selectLogs } from './select.js';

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
        expect(readCriteria(JSON.parse(JSON.stringify(writeCriteria(read))))).toEqual(read);
    }),
    fuzzRuns(),
  );
});

it('the index gives each member what a naive matcher gives it, and no bloom hides that', () => {
  const members = fc.array(fc.record({ criteria, leaves: fc.boolean() }), { maxLength: 8 });
  fc.assert(
    fc.property(members, logs, (all, blockLogs) => {
      const block = new Chain().mine(1, blockLogs);
      const index = new LogIndex();
      for (const member of all) index.add(member, readCriteria(member.criteria));
      for (const member of all) if (member.leaves) index.delete(member);

      const read = readLogs(logsOf(block));
      const select = (member) =>
        selectLogs(read, readCriteria(member.criteria)).map((log) => JSON.parse(asRemoved(log)));
      const got = new Map(all.map((member) => [member, member.leaves ? [] : select(member)]));
      for (const [member, items] of got) {
        expect(items).toEqual(member.leaves ? [] : logsOf(block, member.criteria, true));
      }

      const named = all.flatMap((member) => (member.leaves ? [] : (member.criteria.address ?? [])));
      expect(new Set(index.addresses())).toEqual(new Set(named.map((text) => text.toLowerCase())));
      if ([...got.values()].flat().length > 0) {
        const bloom = Buffer.from(logsBloom(block).slice(2), 'hex');
        expect(index.expects(bloom, index.wantsAll ? null : index.addresses())).toBe(true);
      }
    }),
    fuzzRuns(),
  );
});
