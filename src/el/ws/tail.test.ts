import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Sender } from 'ws';
import { FrameTail } from './tail.js';

const frame = (opcode, fin, size) =>
  Buffer.concat(Sender.frame(Buffer.alloc(size, 7), { opcode, fin, mask: true, readOnly: false }));

test('the tail is the unfinished message, without whole pings, however the bytes arrive', () => {
  const sizes = fc.array(fc.constantFrom(0, 1, 125, 126, 70_000), { minLength: 1, maxLength: 3 });
  const cuts = fc.array(fc.nat(), { minLength: 1, maxLength: 6 });
  const messages = fc.array(fc.tuple(sizes, fc.boolean()), { minLength: 1, maxLength: 3 });
  fc.assert(
    fc.property(messages, cuts, (messages, cuts) => {
      const frames = messages.flatMap(([sizes, hasPings]) =>
        sizes.flatMap((size, i) => {
          const ends = i === sizes.length - 1;
          const data = { bytes: frame(i === 0 ? 1 : 0, ends, size), ends };
          return hasPings ? [{ bytes: frame(9, true, 3), isPing: true }, data] : [data];
        }),
      );
      const all = Buffer.concat(frames.map(({ bytes }) => bytes));
      // Half of the cuts fall into the first bytes, where the headers are.
      const ends = cuts
        .map((cut) => cut % (cut % 2 ? 40 : all.length + 1))
        .map((cut) => Math.min(cut, all.length))
        .sort((a, b) => a - b);
      const tail = new FrameTail();
      ends.forEach((end, i) => tail.read(all.subarray(ends[i - 1] ?? 0, end)));

      let [expected, left] = [[], ends.at(-1)];
      for (const { bytes, ends, isPing } of frames) {
        if (left < bytes.length) {
          expected.push(bytes.subarray(0, left));
          break;
        }
        left -= bytes.length;
        if (ends) expected = [];
        else if (!isPing) expected.push(bytes);
      }
      expect(tail.bytes.equals(Buffer.concat(expected))).toBe(true);
    }),
  );
});

test('a message too large to keep blocks the move only until it is complete', () => {
  const [tail, large] = [new FrameTail(), frame(1, true, 2 << 20)];
  tail.read(large.subarray(0, -1));
  expect(tail.bytes).toBeNull();
  tail.read(large.subarray(-1));
  expect(tail.bytes).toHaveLength(0);
});
