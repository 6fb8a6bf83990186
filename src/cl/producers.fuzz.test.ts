import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { signedSlot } from './producers.js';
import { sszBlock, sszSigned, sszWithBlobs } from './ssz-block.fixture.js';

test('every form of a signed block gives its own slot, and other bytes do no harm', () => {
  const slots = fc.integer({ min: 0, max: 2 ** 40 });
  const noise = fc.uint8Array({ maxLength: 300, size: 'max' });
  fc.assert(
    fc.property(slots, slots, noise, fc.nat(400), (slot, other, bytes, cut) => {
      const body = { attestations: [{ data: { slot: String(other) } }] };
      const signed = { message: { body, slot: String(slot) }, signature: '0x00' };
      const forms = [
        Buffer.from(JSON.stringify(signed)),
        Buffer.from(JSON.stringify({ blobs: [], signed_block: signed }, null, 2)),
        sszSigned(sszBlock(slot)),
        sszWithBlobs(sszSigned(sszBlock(slot))),
      ];
      for (const form of forms) {
        expect(signedSlot(form)).toBe(slot);
        expect([slot, null]).toContain(signedSlot(form.subarray(0, cut)));
      }
      expect(() => signedSlot(Buffer.from(bytes))).not.toThrow();
    }),
    fuzzRuns(),
  );
});
