import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { compilePatterns } from './patterns.js';

const word = fc.string({ unit: fc.constantFrom('a', 'a', 'b', '.', '*'), maxLength: 6 });
const asRegExp = (pattern) =>
  new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}$`);

test('patterns match what the same regular expressions match', () => {
  fc.assert(
    fc.property(fc.array(word, { maxLength: 3 }), word, (patterns, text) => {
      const expected = patterns.some((pattern) => asRegExp(pattern).test(text));
      expect(compilePatterns(patterns)(text)).toBe(expected);
    }),
    fuzzRuns(3000),
  );
});
