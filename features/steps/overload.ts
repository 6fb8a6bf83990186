import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Then, When } from '@cucumber/cucumber';
import type { Response } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { sendRead } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const PROBE_TIMEOUT_MS = 2000;

const flood = perScenario((): Response[] => []);

When(
  '{int} reads of {readLayer} arrive at once',
  function (this: World, count: number, layer: 'el' | 'cl') {
    for (let i = 0; i < count; i++) {
      sendRead(this.http, layer).then(
        (response) => flood(this).push(response),
        () => {},
      );
    }
  },
);

Then('{int} of them are told to retry later', async function (this: World, count: number) {
  const responses = flood(this);
  await until(
    () => responses.length >= count,
    () => `${count} refusals, with ${responses.length}`,
  );
  const refusals = responses
    .splice(0)
    .map(({ status, headers }) => [status, Number(headers['retry-after']) > 0]);
  assert.deepEqual(refusals, Array(count).fill([503, true]));
});

Then('the other {int} are answered', async function (this: World, count: number) {
  const responses = flood(this);
  await until(() => responses.length >= count);
  assert.deepEqual(
    responses.map(({ status }) => status),
    Array(count).fill(200),
  );
});

Then('{string} is still probed', async function (this: World, name: string) {
  const { requests } = this.node(name).server;
  const goal = requests.length + 6;
  await until(() => requests.length >= goal, `probes of ${name}`);
});

When(
  'the daemon stands still for longer than a probe may take, while {string} answers one',
  async function (this: World, name: string) {
    await new Promise<void>((resolve) => {
      const remove = this.node(name).server.intercept(() => {
        remove();
        this.daemon.signal('SIGSTOP');
        // The answer must find the daemon stopped.
        return sleep(100).then(() => void resolve());
      });
    });
    await sleep(PROBE_TIMEOUT_MS + 200);
    this.daemon.signal('SIGCONT');
  },
);
