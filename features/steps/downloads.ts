// A beacon state that is far too large to hold, on its way to a client.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Given, Then, When } from '@cucumber/cucumber';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

const MB = 1_000_000;

const PATH = '/eth/v2/debug/beacon/states/head';

const transfer = perScenario(() => ({
  size: 0,
  sent: 0,
  sentHash: createHash('sha1'),
  nodeResponse: null as ServerResponse | null,
  download: null as IncomingMessage | null,
  received: 0,
  receivedHash: createHash('sha1'),
  wasAborted: false,
  memory: [] as number[],
}));

const download = (world: World): IncomingMessage =>
  transfer(world).download ?? assert.fail('nobody asked for the state');

async function sampleMemory(world: World): Promise<void> {
  transfer(world).memory.push(await world.metric('process_resident_memory_bytes'));
}

Given('{string} has a state of {int} MB', function (this: World, name: string, size: number) {
  const state = transfer(this);
  state.size = size * MB;
  function* chunks(): Generator<Buffer> {
    const noise = randomBytes(2 * MB);
    for (let i = 0; i < size; i++) {
      const chunk = noise.subarray(i, i + MB);
      state.sentHash.update(chunk);
      state.sent += MB;
      yield chunk;
    }
  }
  this.node(name).server.intercept(({ path }, response) => {
    if (path !== PATH) return undefined;
    state.nodeResponse = response.writeHead(200, { 'content-type': 'application/octet-stream' });
    pipeline(chunks, response).catch(() => {});
    return 'handled';
  });
});

When('a client asks for the state and does not read yet', async function (this: World) {
  await sampleMemory(this);
  transfer(this).download = (await this.http.open(`/cl${PATH}`)).on('error', () => {});
  assert.equal(download(this).statusCode, 200);
});

Then('the node is held back long before the end of the state', async function (this: World) {
  const state = transfer(this);
  // Twenty round trips to the daemon without a byte leaving the node show that it has stalled.
  for (let still = 0; still < 20; still++) {
    const before = state.sent;
    await this.status();
    if (state.sent !== before) still = 0;
  }
  await sampleMemory(this);
  assert.ok(state.sent < state.size / 3, `the node has sent ${state.sent / MB} MB`);
});

When('the client reads on, slowly', async function (this: World) {
  const state = transfer(this);
  try {
    let nextPause = 0;
    for await (const chunk of download(this) as AsyncIterable<Buffer>) {
      state.receivedHash.update(chunk);
      state.received += chunk.length;
      if (state.received < nextPause) continue;
      nextPause += 10 * MB;
      await Promise.all([sleep(20), sampleMemory(this)]);
    }
  } catch {
    state.wasAborted = true;
  }
});

When('the client gives up on the state', function (this: World) {
  download(this).destroy();
});

Then('it has the state byte for byte', function (this: World) {
  const { wasAborted, received, size, receivedHash, sentHash } = transfer(this);
  assert.deepEqual({ wasAborted, received }, { wasAborted: false, received: size });
  assert.equal(receivedHash.digest('hex'), sentHash.digest('hex'));
});

Then("the daemon's memory has grown by less than {int} MB", function (this: World, limit: number) {
  const [first = 0, ...later] = transfer(this).memory;
  assert.ok(first > 0, 'the metrics do not show the resident memory');
  const growth = (Math.max(...later) - first) / MB;
  assert.ok(growth < limit, `it grew by ${growth} MB`);
});

Then('its download ends in an aborted connection', function (this: World) {
  assert.ok(transfer(this).wasAborted, `it ended cleanly after ${transfer(this).received} bytes`);
});

Then("the node's response is cancelled", async function (this: World) {
  const state = transfer(this);
  await until(() => state.nodeResponse?.destroyed, "the node's connection to close");
  assert.ok(state.sent < state.size);
});
