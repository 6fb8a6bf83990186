import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { splitItems, STATE_KINDS } from './kinds.js';

test('a list gives the items that JSON.parse finds; cut short, the first of them', () => {
  const lists = fc.array(fc.jsonValue({ maxDepth: 2 }), { maxLength: 5 });
  fc.assert(
    fc.property(lists, fc.nat(2), fc.nat(), (list, indent, cut) => {
      const body = Buffer.from(JSON.stringify(list, null, indent));
      const itemsOf = (bytes: Buffer) =>
        [...splitItems(STATE_KINDS.proposer_preferences, bytes, false)].map(
          (entry) => entry && { item: JSON.parse(Buffer.from(entry.bytes, 'latin1').toString()) },
        );
      const expected = JSON.parse(String(body)).map((item: unknown) => ({ item }));
      expect(itemsOf(body)).toEqual(expected);
      const some = itemsOf(body.subarray(0, 1 + (cut % (body.length - 1))));
      expect(some).toEqual([...expected.slice(0, some.length - 1), null]);
    }),
    fuzzRuns(),
  );
});
