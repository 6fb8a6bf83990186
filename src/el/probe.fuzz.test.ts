import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { answerWith, dispatchHarness } from '../proxy/harness.fixture.js';
import { ElClient } from './client.js';
import { elProbe } from './probe.js';

const hex = fc.bigInt(-5n, 2n ** 54n).map((value) => `0x${value.toString(16)}`);
const value = fc.oneof(hex, fc.jsonValue());
const block = fc.record({ number: value, hash: value, timestamp: value });
const reply = fc.record({ id: fc.constantFrom(1, 1, 1, 2), result: fc.oneof(value, block) });
const body = fc.oneof(
  { weight: 4, arbitrary: reply.map((json) => JSON.stringify(json)) },
  fc.json(),
  fc.string(),
);

function plainHeight(text: string): number | null {
  try {
    const { id, result } = JSON.parse(text);
    const isHex = id === 1 && result.toLowerCase().startsWith('0x') && result === result.trim();
    return isHex && BigInt(result) < 2n ** 53n ? Number(BigInt(result)) : null;
  } catch {
    return null;
  }
}

it('finds the height that a plain reader finds, whatever else the node says', async () => {
  const property = fc.asyncProperty(body, body, async (first, rest) => {
    const texts = [first];
    const t = dispatchHarness();
    answerWith(t.a, () => ({ body: texts.pop() ?? rest }));
    const found = await elProbe(new ElClient(t), t.a)({ refresh: true, maxLag: 5 });
    expect(found.kind === 'answered' ? found.head.number : null).toBe(plainHeight(first));
  });
  await fc.assert(property, fuzzRuns());
});
