import { expect, it } from 'vitest';
import { HeadTrail } from './head-trail.ts';

// "b2<a1" is block b2 at height 2, whose parent is a1.
function follow(...heads) {
  const trail = new HeadTrail();
  for (const head of heads) {
    const [hash, parentHash] = head.split('<');
    trail.add({ hash, parentHash, number: hash.slice(1) });
  }
  return trail.hashes;
}

it('follows a reorg, also one below its first head', () => {
  expect(follow('a2<a1', 'a3<a2', 'b3<a2')).toEqual(['a2', 'b3']);
  expect(follow('a2<a1', 'b1<a0', 'b2<b1')).toEqual(['b1', 'b2']);
});

it('catches a gap, a repeat and a reorg that shows only its tip', () => {
  expect(() => follow('a1<a0', 'a3<a2')).toThrow('without its parent');
  expect(() => follow('a1<a0', 'a2<a1', 'a2<a1')).toThrow('repeated');
  expect(() => follow('a1<a0', 'a2<a1', 'b3<b2')).toThrow('without its parent');
});
