import { expect, test } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import type { Node } from '../pool/pool.js';
import { Producers } from './producers.js';
import { sszBlock, sszSigned, sszWithBlobs } from './ssz-block.fixture.js';

const [a, b] = [{ name: 'a' }, { name: 'b' }] as [Node, Node];
const json = (value: unknown) => Buffer.from(JSON.stringify(value));
const block = (slot: number, fill = 1) => ({
  slot: String(slot),
  state_root: `0x${Buffer.alloc(32, fill).toString('hex')}`,
});

test('a signed block belongs to the node that produced its slot, and to no other', () => {
  const producers = new Producers(new VirtualClock());
  producers.note(7, a, json({ data: block(7) }));
  producers.note(8, b, json({ data: block(8) }));
  expect(producers.ofSignedBlock(json({ message: block(7) }))).toBe(a);
  expect(producers.ofSignedBlock(sszSigned(sszBlock(8)))).toBe(b);
  expect(producers.ofSignedBlock(json({ message: block(9) }))).toBeUndefined();
});

test.each([
  ['JSON', (fill: number) => json({ data: block(7, fill) })],
  ['SSZ', (fill: number) => sszBlock(7, fill)],
  ['SSZ with blobs', (fill: number) => sszWithBlobs(sszBlock(7, fill))],
])(
  'of two blocks for one slot, produced as %s, the state root tells whose is signed',
  (_, made) => {
    const producers = new Producers(new VirtualClock());
    producers.note(7, a, made(1));
    producers.note(7, b, made(2));
    expect(producers.ofSignedBlock(json({ message: block(7, 1) }))).toBe(a);
    expect(producers.ofSignedBlock(sszSigned(sszBlock(7, 1)))).toBe(a);
    expect(producers.ofSignedBlock(sszSigned(sszBlock(7, 2)))).toBe(b);
  },
);

test('a block that shows no slot goes to the last producer, while that is recent', async () => {
  const clock = new VirtualClock();
  const producers = new Producers(clock);
  producers.note(7, a, Buffer.alloc(0));
  expect(producers.ofSignedBlock(Buffer.from('?'))).toBe(a);
  await clock.pass(60_000);
  expect(producers.ofSignedBlock(Buffer.from('?'))).toBeUndefined();
});

test('old productions are forgotten', () => {
  const producers = new Producers(new VirtualClock());
  for (let slot = 0; slot < 1000; slot++) producers.note(slot, a, Buffer.alloc(0));
  expect(producers.ofSlot(0)).toBeUndefined();
  expect(producers.ofSlot(990)).toBe(a);
});
