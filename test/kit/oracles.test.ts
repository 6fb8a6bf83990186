import { expect, it } from 'vitest';
import { applyLogs, compareStreams, followHeads, HeadTrail, LogLedger } from './oracles.js';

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

const log = (height, removed = false) => ({
  blockHash: `hash ${height}`,
  blockNumber: String(height),
  logIndex: '0',
  removed,
});

it('holds what was given and not taken back', () => {
  const ledger = new LogLedger(1);
  for (const each of [log(2), log(3), log(3, true), log(1, true)]) ledger.apply(each);
  expect(ledger.logs).toEqual([log(2)]);
});

it('catches a repeat, and the removal of what was never given', () => {
  const ledger = new LogLedger(1);
  ledger.apply(log(2));
  expect(() => ledger.apply(log(2))).toThrow('repeated');
  expect(() => ledger.apply(log(3, true))).toThrow('never given');
});

it.each([
  ['abc', { seen: 3, missed: 0, repeated: 0, misplaced: 0 }],
  ['', { seen: 0, missed: 3, repeated: 0, misplaced: 0 }],
  ['ac', { seen: 2, missed: 1, repeated: 0, misplaced: 0 }],
  ['abbc', { seen: 4, missed: 0, repeated: 1, misplaced: 0 }],
  ['acb', { seen: 3, missed: 0, repeated: 0, misplaced: 1 }],
  ['abxc', { seen: 4, missed: 0, repeated: 0, misplaced: 1 }],
])('counts how "%s" differs from "abc"', (seen, counts) => {
  expect(compareStreams([...seen], [...'abc'])).toEqual(counts);
});

it('catches a first head that does not follow a known block', () => {
  const known = [{ hash: 'a1' }, { hash: 'a2' }];
  expect(followHeads([{ hash: 'b2', parentHash: 'a1' }], known)).toEqual(['b2']);
  expect(() => followHeads([{ hash: 'a4', parentHash: 'a3' }], known)).toThrow('its parent');
  expect(() => followHeads([{ hash: 'a2', parentHash: 'a1' }], known)).toThrow('repeated');
});

it('catches a log out of order, and a removal that differs from the log', () => {
  expect(() => applyLogs([log(3), log(2)])).toThrow('out of order');
  expect(() => applyLogs([log(2), { ...log(2, true), data: '0x1' }])).toThrow('differs');
});
