import { expect, it } from 'vitest';
import { LogLedger } from './log-ledger.ts';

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
