// What the operator sees: the status, readiness, the metrics and the log. These steps wait until they
// hold, unless they say "still" or "at once", or look back at what has happened.
import assert from 'node:assert/strict';
import { Then, type DataTable } from '@cucumber/cucumber';
import type { StatusEvent } from '../../test/kit/daemon.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const holds = (isNow: string | null, check: () => Promise<void>): Promise<void> =>
  isNow ? check() : eventually(check);

Then(
  /^"([^"]*)" is (still )?active$/,
  async function (this: World, name: string, isStill: string | null) {
    const check = async (): Promise<void> =>
      assert.equal((await this.status())[`${this.node(name).layer}_active`], name);
    await (isStill ? check() : eventually(check));
  },
);

Then(
  /^the status of "([^"]*)" has (\w+) (?:= (\S+|"[^"]*")|that mentions "([^"]*)")( at once)?$/,
  async function (
    this: World,
    name: string,
    field: string,
    json: string | null,
    words: string | null,
    isNow: string | null,
  ) {
    await holds(isNow, async () => {
      const value = (await this.statusOf(name))[field];
      if (json) assert.deepEqual(value, JSON.parse(json));
      else assert.ok(String(value).includes(String(words)), `${field} is: ${String(value)}`);
    });
  },
);

Then(
  /^the (daemon|execution layer|beacon layer) is (?:ready|not ready, because of "([^"]*)")$/,
  async function (this: World, who: string, why: string | null) {
    const path = who === 'daemon' ? '/ready' : `/ready/${who === 'beacon layer' ? 'cl' : 'el'}`;
    await eventually(async () => {
      const { status, text } = await this.http.request(path);
      assert.ok(why ? status === 503 && text.includes(why) : status === 200, `${status} ${text}`);
    });
  },
);

/** Unlike `World.metric`, this tells a series at 0 from one that is missing. */
async function valuesOf(world: World, metric: string, labels: string): Promise<number[]> {
  const pairs = labels.replace(/=(\S+)/g, '="$1"').split(' ');
  return (await samples(world))
    .filter(([series]) => series.split('{')[0] === `vixy_${metric}`)
    .filter(([series]) => pairs.every((pair) => series.includes(pair)))
    .map(([, value]) => Number(value));
}

Then('the metrics show:', async function (this: World, table: DataTable) {
  await eventually(async () => {
    for (const [metric = '', labels = '', value] of table.rows()) {
      const values = await valuesOf(this, metric, labels);
      const seen = values.map((found) => (value === 'above 0' && found > 0 ? value : `${found}`));
      assert.deepEqual(seen, [value], `${metric} ${labels} is [${values.join()}]`);
    }
  });
});

// The sum of the series that have these labels, of which there must be one at least.
Then(
  /^the metric (\w+)(?: with ((?:\w+=\S+ )*\w+=\S+))? is (above )?(\d+)( at once)?$/,
  async function (
    this: World,
    metric: string,
    labels: string | null,
    isAbove: string | null,
    wanted: number,
    isNow: string | null,
  ) {
    await holds(isNow, async () => {
      const values = await valuesOf(this, metric, labels ?? '');
      const sum = values.reduce((all, value) => all + value, 0);
      const isRight = values.length > 0 && (isAbove ? sum > wanted : sum === wanted);
      assert.ok(isRight, `${metric} is [${values.join()}]`);
    });
  },
);

Then(
  /^"([^"]*)" is (healthy|unhealthy)$/,
  async function (this: World, name: string, health: string) {
    await eventually(async () => {
      const node = await this.statusOf(name);
      assert.equal(node.is_healthy, health === 'healthy', JSON.stringify(node));
    });
  },
);

Then(
  'the reason for {string} mentions {string}',
  async function (this: World, name: string, words: string) {
    await eventually(async () => {
      const { reason } = await this.statusOf(name);
      assert.ok(reason?.includes(words), `the reason is: ${reason}`);
    });
  },
);

Then('the overall status is {string}', async function (this: World, expected: string) {
  await eventually(async () => assert.equal((await this.status()).status, expected));
});

Then('the log mentions {string}', async function (this: World, words: string) {
  await until(() => this.daemon.output.includes(words), `"${words}" in the log`);
});

async function eventsOf(world: World, kind: string): Promise<StatusEvent[]> {
  return (await world.status()).events.filter((event) => event.kind === kind);
}

Then('{names} has/have never been healthy', async function (this: World, names: string[]) {
  const events = await eventsOf(this, 'health');
  for (const name of names) {
    const causes = events.filter(({ node }) => node === name).map(({ cause }) => cause);
    assert.ok(causes.length > 0 && !causes.includes('healthy'), `${name}: ${causes.join()}`);
  }
});

Then('the active nodes so far were {names}', async function (this: World, names: string[]) {
  const actives = (await eventsOf(this, 'switch')).map(({ node }) => node);
  assert.deepEqual(actives, names);
});

Then('the last switch had the cause {string}', async function (this: World, cause: string) {
  assert.equal((await eventsOf(this, 'switch')).at(-1)?.cause, cause);
});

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

async function samples(world: World): Promise<[series: string, value: string][]> {
  const { text } = await world.http.request('/metrics');
  return [...text.matchAll(/^(vixy_.*) (\S+)$/gm)].map(([, series = '', value = '']) => [
    series,
    value,
  ]);
}

Then('made-up methods and paths leave the same series as before', async function (this: World) {
  const series = async (): Promise<string[]> => (await samples(this)).map(([name]) => name);
  // A known method's series begin with its first call.
  await (await this.socket()).call('eth_subscribe', ['otherMadeUp']);
  const before = await series();
  await this.http.call('made_up');
  await (await this.socket()).call('eth_subscribe', ['madeUp']);
  for (const path of ['/made-up', '/cl/eth/v1/made-up', '/admin/el/made-up/drain']) {
    await this.http.request(path);
  }
  assert.deepEqual(await series(), before);
});

Then(
  "the metrics are served there, and not beside the clients' routes",
  async function (this: World) {
    const url = String(this.daemon.logs.find((line) => 'metrics_url' in line)?.metrics_url);
    assert.match(await (await fetch(url)).text(), /^vixy_el_healthy_nodes 1$/m);
    assert.equal((await this.http.request('/metrics')).status, 404);
  },
);

Then('no node has changed its health', async function (this: World) {
  const { el_nodes, cl_nodes, events } = await this.status();
  assert.deepEqual(
    [...el_nodes, ...cl_nodes].filter((node) => !node.is_healthy),
    [],
  );
  assert.deepEqual(
    events.filter((event) => /unhealthy/.test(JSON.stringify(event))),
    [],
  );
});

Then(
  /^the status marks (?:no node|"(.*)") as (drained|pinned)$/,
  async function (this: World, name: string | null, mark: string) {
    const marked = (await this.status()).el_nodes.filter((node) => node[`is_${mark}`]);
    assert.deepEqual(
      marked.map((node) => node.name),
      name ? [name] : [],
    );
  },
);
