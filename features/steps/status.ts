import assert from 'node:assert/strict';
import { Then, type DataTable } from '@cucumber/cucumber';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

Then('the status describes these nodes:', async function (this: World, table: DataTable) {
  const word = (value: unknown): unknown =>
    value === true ? 'yes' : value === false ? 'no' : value;
  const described = (await this.status()).el_nodes.map((node) => ({
    name: node.name,
    primary: word(node.is_primary),
    head: JSON.stringify(node.block_number),
    lag: JSON.stringify(node.lag),
    answers: word(node.check_ok),
    healthy: word(node.is_healthy),
    active: word(node.is_active),
  }));
  assert.deepEqual(described, table.hashes());
});

Then('the latest events are:', async function (this: World, table: DataTable) {
  const expected = table.hashes();
  const events = (await this.status()).events.slice(-expected.length);
  assert.deepEqual(
    events.map(({ kind, node, cause }) => ({ kind, node, cause })),
    expected,
  );
  for (const { time } of events) assert.equal(new Date(time).toISOString(), time);
});

for (const [who, path] of [
  ['daemon', '/ready'],
  ['execution layer', '/ready/el'],
  ['beacon layer', '/ready/cl'],
] as const) {
  Then(`the ${who} is ready`, async function (this: World) {
    await eventually(async () => assert.equal((await this.http.request(path)).status, 200));
  });

  Then(`the ${who} is not ready, because of {string}`, async function (this: World, why: string) {
    await eventually(async () => {
      const { status, text } = await this.http.request(path);
      assert.ok(status === 503 && text.includes(why), `${status} ${text}`);
    });
  });
}

Then('the daemon is alive', async function (this: World) {
  const { status, text } = await this.http.request('/health');
  assert.deepEqual([status, text], [200, 'OK']);
});

Then(
  'the daemon is ready at every moment until {string} is active',
  async function (this: World, name: string) {
    const seen = new Set<number>();
    await until(async () => {
      seen.add((await this.http.request('/ready')).status);
      return (await this.statusOf(name)).is_active;
    }, `${name} to be active`);
    assert.deepEqual([...seen], [200]);
  },
);
