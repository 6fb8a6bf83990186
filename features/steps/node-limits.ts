// A node's limit on its connections.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Given, Then } from '@cucumber/cucumber';
import type { World } from '../support/world.js';

async function callAtOnce(world: World, count: number): Promise<void> {
  const socket = await world.socket();
  const inputs = Array.from({ length: count }, (_, i) => `0x${i.toString(16).padStart(4, '0')}`);
  const replies = await Promise.all(inputs.map((data) => socket.call('eth_call', [{ data }])));
  assert.equal(replies.find(({ error }) => error)?.error?.message, undefined);
  assert.deepEqual(
    replies.map(({ result }) => result),
    inputs,
  );
}

Given(
  '{string} closes each connection beyond its {int}th',
  function (this: World, name: string, limit: number) {
    const node = this.elNode(name);
    node.server.maxConnections = limit;
    // Calls take a while, so that they overlap.
    node.interceptCall(({ method }) => (method === 'eth_call' ? sleep(50, undefined) : undefined));
  },
);

Then(
  '{int} calls at once from one socket all get their own answers',
  function (this: World, count: number) {
    return callAtOnce(this, count);
  },
);

Then(
  '{int} more calls at once get theirs, and {string} closes no further connection',
  async function (this: World, count: number, name: string) {
    const { server } = this.elNode(name);
    const before = server.refusedConnections;
    assert.ok(before > 0, 'the limit was never reached');
    await callAtOnce(this, count);
    assert.equal(server.refusedConnections, before);
  },
);
