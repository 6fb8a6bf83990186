import { expect, it } from 'vitest';
import { Chain } from '../../test/kit/chain.js';
import { parseJson } from './json.js';

it('a long list of the smallest logs is parsed, and one of empty objects is not', () => {
  const chain = new Chain();
  chain.mine(1, [{ address: `0x${'0'.repeat(40)}`, topics: [], data: '0x' }]);
  const listOf = (item, count) => Buffer.from(JSON.stringify(Array(count).fill(item)));
  expect(parseJson(listOf(chain.getLogs()[0], 20_000))).toHaveLength(20_000);
  expect(parseJson(listOf({}, 100_000))).toBeUndefined();
});
