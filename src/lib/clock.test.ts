import { expect, it } from 'vitest';
import { patientTimeout } from './clock.js';

it('waits its whole time in slices, so that one stall of any length uses up only one', () => {
  const slices = [];
  const due = [];
  const clock = { after: (ms, action) => (slices.push(ms), due.push(action), { cancel() {} }) };
  let fired = false;
  patientTimeout(clock, 450, () => (fired = true));
  while (!fired) due.shift()();
  expect(slices).toEqual([100, 100, 100, 100, 50]);
});
