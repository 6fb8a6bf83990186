import { expect, it } from 'vitest';
import { runBatch, runHistory } from './run.js';

const MUST_HAPPEN = [
  ...['unhealthy', 'failback', 'drain', 'pin', 'reload', 'late'].map(
    (cause) => `switches: ${cause}`,
  ),
  ...['forked', 'passed_over'].map((cause) => `unhealthy: ${cause}`),
  'chain events: false_height',
  'beacon reads answered',
  'beacon events: head',
  'beacon events: block',
  'reads while a sound node was up',
  'heights checked: finalized',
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

it('keeps the height when its node dies in a dispute over a hash from before a reorg', async () => {
  await expect(
    runHistory(
      {
        layer: 'el',
        nodes: [
          { isBackup: false, hasSocket: true, dialect: 'geth', intervalMs: 1000 },
          { isBackup: false, hasSocket: true, dialect: 'geth', intervalMs: 1000 },
        ],
        failbackDelayMs: null,
        startsBusy: true,
        hasForks: true,
        jitter: 566,
        victim: null,
        steps: [
          { action: { kind: 'pin', node: 2 }, pauseMs: 3200, traffic: null },
          { action: { kind: 'reorg', depth: 2, gain: -1 }, pauseMs: 3, traffic: null },
          { action: { kind: 'mine', blocks: 1 }, pauseMs: 3, traffic: null },
          { action: { kind: 'outrun', blocks: 2 }, pauseMs: 0, traffic: null },
          { action: { kind: 'poll' }, pauseMs: 1200, traffic: null },
          { action: { kind: 'mine', blocks: 3 }, pauseMs: 600, traffic: null },
          { action: { kind: 'call and crash', what: 'logs' }, pauseMs: 3200, traffic: null },
          { action: { kind: 'call', what: 'height', hangsUp: false }, pauseMs: 3, traffic: null },
        ],
      },
      {},
    ),
  ).resolves.toBeUndefined();
});
