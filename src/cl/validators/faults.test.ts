import { describe, expect, it } from 'vitest';
import { FAULTS, SLOT_MS } from '../../../test/kit/staking/network.js';
import { validate } from '../../../test/kit/staking/validator.js';
import { startStaking } from './staking.fixture.js';

async function run(fault, proposers, options) {
  const { network, api, clock } = await startStaking(options);
  const verdict = validate(network, api, fault, proposers);
  await clock.pass((proposers.length + 3) * SLOT_MS);
  return verdict;
}

// The third slot begins an epoch.
describe.each([
  'validator other validator nobody validator validator other other',
  'other validator other validator nobody other validator validator',
  'nobody validator nobody other validator other',
])('with the proposers %s', (proposers) => {
  it.each(FAULTS)('every duty is on time and right while the serving node %s', async (fault) => {
    expect((await run(fault, proposers.split(' '))).problems).toEqual([]);
  });
});

it.each(FAULTS.slice(1).filter((fault) => !/1\.2 s|own fork/.test(fault)))(
  'the validator misses duties if its only node %s',
  async (fault) => {
    const { problems } = await run(fault, ['validator', 'other'], { names: ['a'] });
    expect(problems).not.toEqual([]);
  },
);
