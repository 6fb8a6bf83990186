import { expect, it } from 'vitest';
import { compareStreams } from './compare-streams.ts';

it.each([
  ['abc', { seen: 3, missed: 0, repeated: 0, misplaced: 0 }],
  ['', { seen: 0, missed: 3, repeated: 0, misplaced: 0 }],
  ['ac', { seen: 2, missed: 1, repeated: 0, misplaced: 0 }],
  ['abbc', { seen: 4, missed: 0, repeated: 1, misplaced: 0 }],
  ['acb', { seen: 3, missed: 0, repeated: 0, misplaced: 1 }],
  ['abxc', { seen: 4, missed: 0, repeated: 0, misplaced: 1 }],
])('counts how "%s" differs from "abc"', (seen, counts) => {
  expect(compareStreams([...seen], [...'abc'])).toEqual(counts);
});
