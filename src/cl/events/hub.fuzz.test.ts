import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { readTopics } from './hub.js';

test('however topics are listed, the node gets each once, as a parameter of its own', () => {
  const name = fc.constantFrom('head', 'block', 'head_v2', 'attestation', 'no-such');
  const joint = fc.constantFrom(',', '%2C', '%2c', ',%20', '&topics=');
  fc.assert(
    fc.property(fc.array(fc.tuple(name, joint), { minLength: 1 }), (list) => {
      const names = [...new Set(list.map(([topic]) => topic))];
      const topics = readTopics(`/eth/v1/events?topics=${list.flat().join('')}&key=1`);
      expect(topics.path).toBe(`/eth/v1/events?topics=${names.join('&topics=')}&key=1`);
      const reversed = readTopics(`/eth/v1/events?key=1&topics=${names.reverse().join(',')}`);
      expect(reversed.key).toBe(topics.key);
    }),
    fuzzRuns(),
  );
});
