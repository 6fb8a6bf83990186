import assert from 'node:assert/strict';
import type { ServerResponse } from 'node:http';
import { Given, Then, When } from '@cucumber/cucumber';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

const EVENTS = '/eth/v1/events';

When(
  '{string} closes an idle event stream {int} time(s)',
  async function (this: World, name: string, times: number) {
    const { server } = this.beaconNode(name);
    const streams: ServerResponse[] = [];
    server.intercept(({ path }, response) => void (path === EVENTS && streams.push(response)));
    await this.eventStream(['head']);
    for (let i = 0; i < times; i++) {
      (await until(() => streams[i], 'an event stream')).end();
      await until(() => streams[i + 1], 'the next stream');
      // A replay would follow the next probe, so let several probes pass.
      const seen = server.requests.length;
      await until(() => server.requests.length > seen + 12, 'some probes');
    }
  },
);

Given(
  '{string} refuses event streams with Retry-After {int}',
  function (this: World, name: string, seconds: number) {
    this.beaconNode(name).server.intercept(({ path }) =>
      path === EVENTS ? { status: 429, headers: { 'retry-after': `${seconds}` } } : undefined,
    );
  },
);

Then(
  "a listener's stream comes from {string}, and {string} was asked for it once",
  async function (this: World, standby: string, active: string) {
    await this.eventStream(['voluntary_exit']);
    await until(() => this.beaconNode(standby).logic.streams.size === 1, "the standby's stream");
    const asked = this.beaconNode(active).server.requests.filter(({ path }) => path === EVENTS);
    assert.equal(asked.length, 1);
  },
);

const closedWhenIdle = perScenario(() => ({ count: 0 }));

Given(
  '{string} closes connections that are idle for {int} ms',
  function (this: World, name: string, ms: number) {
    const closed = closedWhenIdle(this);
    const timers = new WeakMap<object, NodeJS.Timeout>();
    this.node(name).server.intercept((_request, { socket }) => {
      if (socket === null) return;
      clearTimeout(timers.get(socket));
      const close = () => socket.destroyed || socket.end(() => closed.count++);
      timers.set(socket, setTimeout(close, ms).unref());
    });
  },
);

When('an idle connection has been closed', async function (this: World) {
  const closed = closedWhenIdle(this);
  await until(() => closed.count > 0, 'an idle connection to be closed');
});
