import { expect, it } from 'vitest';
import { ChainSpec } from './spec.js';

const MISSING = { ok: false, error: { permanent: true } };
const FAILED = { ok: false, error: { permanent: false } };
const EIGHT = { ok: true, value: { slots: 8 } };

it.each([
  ['one bad answer is no reason to guess', [MISSING, EIGHT], [null, 8]],
  ['nor are nodes that do not answer', [FAILED, FAILED, FAILED, FAILED], [null, null, null, null]],
  [
    "nodes that lack the route get mainnet's, until one tells",
    [MISSING, MISSING, MISSING, EIGHT],
    [null, null, 32, 8],
  ],
])('%s', async (_, answers, expected) => {
  const left = [...answers];
  const epoch = new ChainSpec({ get: async () => left.shift() });
  const lengths = [];
  while (left.length > 0) lengths.push(await epoch.load());
  expect(lengths).toEqual(expected);
});
