import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Chain, logsOf } from '../../../test/kit/chain.js';
import { logsBloom } from '../../../test/kit/el-logic.js';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { criteria, logs } from './criteria.fixture.js';
import { readCriteria } from './criteria.js';
import { asRemoved, readLogs } from './feed-log.js';
import { LogIndex } from './log-index.js';

it('the index gives each member what a naive matcher gives it, and no bloom hides that', () => {
  const members = fc.array(fc.record({ criteria, leaves: fc.boolean() }), { maxLength: 8 });
  fc.assert(
    fc.property(members, logs, (all, blockLogs) => {
      const block = new Chain().mine(1, blockLogs);
      const index = new LogIndex();
      for (const member of all) index.add(member, readCriteria(member.criteria));
      for (const member of all) if (member.leaves) index.delete(member);

      const got = new Map(all.map((member) => [member, []]));
      for (const log of readLogs(logsOf(block))) {
        index.match(log, (member) => got.get(member).push(JSON.parse(asRemoved(log).toString())));
      }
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
