import assert from 'node:assert/strict';
import { Given, Then } from '@cucumber/cucumber';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

/** For each node, the number of requests that it has answered with 429. */
const refused = perScenario(() => new Map<string, number>());

// A node's limit begins with the first such request, and lasts as long as its Retry-After says.
Given(
  'every node answers requests with {string} with 429 and a Retry-After of {int} seconds',
  function (this: World, text: string, seconds: number) {
    for (const [name, node] of this.nodes) {
      let until: number | undefined;
      node.server.intercept(({ body }) => {
        if (!body.includes(text)) return undefined;
        until ??= performance.now() + seconds * 1000;
        if (performance.now() >= until) return undefined;
        refused(this).set(name, (refused(this).get(name) ?? 0) + 1);
        return { status: 429, headers: { 'retry-after': String(seconds) }, body: 'slow down' };
      });
    }
  },
);

Then('some node has refused one request, and none has refused more', function (this: World) {
  assert.equal(Math.max(...refused(this).values()), 1, JSON.stringify([...refused(this)]));
});
