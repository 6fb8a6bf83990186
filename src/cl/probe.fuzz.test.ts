import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { answerWith, dispatchHarness } from '../proxy/harness.fixture.js';
import { ClClient } from './client.js';
import { clProbe } from './probe.js';

const value = fc.oneof(fc.bigInt(-5n, 2n ** 54n).map(String), fc.jsonValue());
const data = fc.record({
  header: fc.record({ message: fc.record({ slot: value }) }),
  genesis_time: value,
  SECONDS_PER_SLOT: value,
});
const body = fc.oneof(
  { weight: 4, arbitrary: data.map((json) => JSON.stringify({ data: json })) },
  fc.json(),
  fc.string(),
);

function plainSlot(text: string): number | null {
  try {
    const { slot } = JSON.parse(text).data.header.message;
    const isDigits = typeof slot !== 'object' && [...`${slot}`].every((c) => c >= '0' && c <= '9');
    return isDigits && slot !== '' && BigInt(slot) < 2n ** 53n ? Number(slot) : null;
  } catch {
    return null;
  }
}

it('finds the slot that a plain reader finds, and never a time that is no date', async () => {
  const property = fc.asyncProperty(body, async (text) => {
    const t = dispatchHarness();
    answerWith(t.a, () => ({ body: text }));
    const found = await clProbe(new ClClient(t), t.a)({ refresh: true, maxLag: 3 });
    const head = found.kind === 'answered' ? found.head : null;
    expect(head?.number ?? null).toBe(plainSlot(text));
    expect(new Date(head?.time ?? 0).getTime()).not.toBeNaN();
  });
  await fc.assert(property, fuzzRuns());
});
