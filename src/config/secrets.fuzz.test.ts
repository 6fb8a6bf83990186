import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { createRedact } from './secrets.js';

const word = (maxLength) => fc.string({ unit: fc.constantFrom('x', 'y', '.', '$'), maxLength });

test('exactly the characters that are part of a secret are masked', () => {
  fc.assert(
    fc.property(fc.array(word(4), { maxLength: 4 }), word(30), (secrets, text) => {
      const isSecret = (at) =>
        secrets.some((secret) =>
          [...secret].some((_, i) => i <= at && text.startsWith(secret, at - i)),
        );
      const marked = [...text].map((character, at) => (isSecret(at) ? '#' : character)).join('');
      expect(createRedact(secrets)(text)).toBe(marked.replace(/#+/g, '[redacted]'));
    }),
    fuzzRuns(1000),
  );
});
