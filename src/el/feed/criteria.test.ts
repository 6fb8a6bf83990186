import { expect, it } from 'vitest';
import { readCriteria } from './criteria.js';

const ADDRESS = `0x${'aB'.repeat(20)}`;
const TOPIC = `0x${'cD'.repeat(32)}`;

it.each([
  [{ address: '0x12' }, 'an address must be'],
  [{ address: [ADDRESS, null] }, 'an address must be'],
  [{ address: Array(10_001).fill(ADDRESS) }, 'more than 10000 addresses'],
  [{ topics: TOPIC }, 'topics must be a list'],
  [{ topics: [[[TOPIC]]] }, 'a topic must be'],
  [{ topics: [[null, ADDRESS]] }, 'a topic must be'],
  [{ topics: Array(5).fill(null) }, 'over 4 positions'],
  [{ fromBlock: 'pending' }, 'fromBlock must be'],
  [{ toBlock: 'finalized' }, 'toBlock must be'],
  [{ fromBlock: 5 }, 'fromBlock must be'],
  [{ fromBlock: '0x2', toBlock: '0x1' }, 'invalid block range'],
  [{ fromBlock: 'latest', toBlock: '0x1' }, 'invalid block range'],
  [{ blockHash: TOPIC, fromBlock: 'latest' }, 'cannot be combined'],
  [[], 'must be an object'],
])('invalid criteria are refused with their cause (%#)', (value, words) => {
  expect(readCriteria(value)).toContain(words);
});

it('keys and hex are read in any letter case, and every kind of wildcard is one', () => {
  expect(
    readCriteria({
      Address: ADDRESS,
      topics: [null, [], [TOPIC, null], TOPIC],
      fromblock: 'earliest',
    }),
  ).toEqual({
    addresses: new Set([ADDRESS.toLowerCase()]),
    topics: [null, null, null, new Set([TOPIC.toLowerCase()])],
    fromBlock: 'earliest',
    toBlock: null,
    blockHash: null,
  });
});
