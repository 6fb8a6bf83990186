import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { JsonBalance } from './exchange.js';

it('finds a JSON body whole at its last byte, and at none before', () => {
  fc.assert(
    fc.property(fc.jsonValue(), (result) => {
      const balance = new JsonBalance();
      const whole = [...Buffer.from(JSON.stringify({ result }))].map((byte) => {
        balance.add(Buffer.of(byte));
        return balance.isWhole;
      });
      expect(whole.indexOf(true)).toBe(whole.length - 1);
    }),
    fuzzRuns(),
  );
});
