import { expect, it } from 'vitest';
import regressions from './regressions.json';
import { runBatch, runHistory } from './run.js';

const MUST_HAPPEN = [
  ...['unhealthy', 'failback', 'drain', 'pin', 'reload', 'late', 'agreement'].map(
    (cause) => `switches: ${cause}`,
  ),
  ...['forked', 'passed_over'].map((cause) => `unhealthy: ${cause}`),
  'chain events: false_height',
  'beacon reads answered',
  'beacon events: head',
  'beacon events: block',
  'reads while a sound node was up',
  'heights checked: finalized',
  'restarts in place',
  'restarts whose new process died',
  'crashes of the proxy',
  'store faults: freeze',
  'polls at another process',
  'subscriptions moved',
  'retries',
  'rescues',
  'blocks backfilled',
  'reorgs seen by clients',
  'logs taken back',
  'unsafe calls sent',
  'repeats found known',
  'log queries checked',
  'pending transactions relayed',
];

it('keeps every promise through seeded histories, in which much goes wrong', async () => {
  const { counts, failures } = await runBatch({ seed: 1, histories: 250 });
  if (failures.length > 0) expect.fail(failures[0]);
  expect(MUST_HAPPEN.filter((what) => !counts[what])).toEqual([]);
}, 300_000);

// Histories that a long run found, shrunk.
it.each(Object.entries(regressions))('%s', async (_, history) => {
  await expect(runHistory(history, {})).resolves.toBeUndefined();
});
