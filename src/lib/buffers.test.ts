import { randomBytes } from 'node:crypto';
import { expect, it } from 'vitest';
import { Chunks } from './buffers.js';

it.each([0, 1, 1023, 1024, 1025, 5000])('gives back %i chunks in their order', (count) => {
  const bytes = randomBytes(count);
  const chunks = new Chunks();
  for (const byte of bytes) chunks.add(Buffer.of(byte));
  expect([chunks.size, chunks.take()]).toEqual([count, bytes]);
});
