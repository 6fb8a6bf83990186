import { expect, it } from 'vitest';
import { judgeVitals } from './judge-vitals.js';

const growing = (samples) =>
  judgeVitals(samples)
    .filter((trend) => !trend.isFlat)
    .map((trend) => trend.name);
const run = (vitalsAt) =>
  Array.from({ length: 120 }, (_, i) => ({
    heap: 20,
    buffers: 1,
    sockets: 30,
    timers: 20,
    ...vitalsAt(i),
  }));

it('takes growth during warm-up, and a spike, for flat', () => {
  expect(growing(run((i) => ({ heap: Math.min(i, 40), sockets: i === 110 ? 500 : 30 })))).toEqual(
    [],
  );
});

it.each(['heap', 'buffers', 'sockets', 'timers'])('notices that %s keeps growing', (name) => {
  expect(growing(run((i) => ({ [name]: i / 2 })))).toEqual([name]);
});

it('does not take a run without samples for flat', () => {
  expect(growing([])).toHaveLength(4);
});
