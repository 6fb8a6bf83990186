import { expect, it } from 'vitest';
import { judgeHandles, judgeMemory } from './judge-vitals.js';

const USUAL = { heap: 20, buffers: 1, sockets: 30, timers: 20 };
const growing = (trends) => trends.filter((trend) => !trend.isFlat).map((trend) => trend.name);
const run = (vitalsAt) => Array.from({ length: 120 }, (_, i) => ({ ...USUAL, ...vitalsAt(i) }));

it('takes growth during warm-up, and a spike, for flat', () => {
  const samples = run((i) => ({ heap: Math.min(i, 40), buffers: i === 110 ? 500 : 1 }));
  expect(growing(judgeMemory(samples))).toEqual([]);
});

it.each(['heap', 'buffers'])('notices that %s keeps growing', (name) => {
  expect(growing(judgeMemory(run((i) => ({ [name]: i / 2 }))))).toEqual([name]);
});

it('does not take a run without samples for flat', () => {
  expect(growing(judgeMemory([]))).toEqual(['heap', 'buffers']);
});

it.each(['sockets', 'timers'])('notices %s that are left after the load, but not a few', (name) => {
  const left = (count) => growing(judgeHandles(USUAL, { ...USUAL, [name]: USUAL[name] + count }));
  expect(left(12)).toEqual([]);
  expect(left(13)).toEqual([name]);
});
