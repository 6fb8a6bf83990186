import fc from 'fast-check';
import { expect, it } from 'vitest';
import { LinkedList } from './linked-list.js';

it('holds what a Set would, in the same order, however its members come and go', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat(20)), { size: 'large' }), (moves) => {
      const [line, set, spots] = [new LinkedList(), new Set(), []];
      for (const leaver of moves) {
        if (leaver === null || leaver >= spots.length) {
          set.add(spots.length);
          spots.push(line.append(spots.length));
        } else {
          expect(line.remove(spots[leaver])).toBe(set.delete(leaver));
        }
        expect([line.size, line.toArray()]).toEqual([set.size, [...set]]);
      }
    }),
    { seed: 1 },
  );
});
