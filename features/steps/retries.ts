import assert from 'node:assert/strict';
import type { Socket } from 'node:net';
import { Given, Then, When, type DataTable } from '@cucumber/cucumber';
import type { RpcReply } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { interceptReads, READ_CALL, readsAt, sendRead } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import { exchange, WAYS } from '../support/ways.js';
import type { World } from '../support/world.js';

const seen = perScenario(() => ({ closed: 0, cancelled: 0 }));

/** The node that answers a read when `name` gives it that status. */
async function answerAfter(world: World, name: string, status: number): Promise<unknown[]> {
  const node = world.node(name);
  const before = readsAt(node).length;
  const remove = interceptReads(node, () => ({ status }));
  const response = await sendRead(world.http, node.layer).finally(remove);
  assert.equal(readsAt(node).length, before + 1, `attempts at ${name} after ${status}`);
  return [response.status, response.node];
}

Then(
  /^a read goes from "([^"]*)" on to "([^"]*)" after HTTP ([\d, and]+)$/,
  async function (this: World, first: string, next: string, list: string) {
    for (const status of list.split(/\D+/).map(Number)) {
      assert.deepEqual(await answerAfter(this, first, status), [200, next], `after ${status}`);
    }
  },
);

Then(
  /^a read stays with "([^"]*)" after HTTP ([\d, and]+)$/,
  async function (this: World, name: string, list: string) {
    for (const status of list.split(/\D+/).map(Number)) {
      assert.deepEqual(await answerAfter(this, name, status), [status, name]);
    }
  },
);

Then(
  'a read goes from {string} on to {string} when its answer is cut short after half a megabyte',
  async function (this: World, first: string, next: string) {
    const node = this.node(first);
    const remove = interceptReads(node, (_, response) => {
      response.write(' '.repeat(500_000), () => response.destroy());
      return 'handled';
    });
    const { status, text } = await sendRead(this.http, node.layer).finally(remove);
    assert.equal(status, 200);
    assert.match(text, new RegExp(`^\\{.*"${next}"`));
  },
);

When(
  '{string} closes each connection that has carried a read when the next one arrives',
  function (this: World, name: string) {
    const used = new Set<Socket | null>();
    interceptReads(this.node(name), (_, response) => {
      if (!used.has(response.socket)) return void used.add(response.socket);
      seen(this).closed++;
      response.destroy();
      return 'handled';
    });
  },
);

Then('{string} has closed such a connection', function (this: World, name: string) {
  assert.ok(seen(this).closed > 0, `no connection to ${name} was used twice`);
});

When(
  '{string} has been probed {int} more times',
  async function (this: World, name: string, times: number) {
    const probes = (): number => this.elNode(name).callsOf('eth_blockNumber').length;
    const goal = probes() + times;
    await until(() => probes() >= goal, `${times} probes of ${name}`);
  },
);

When('a probe of {string} has failed', async function (this: World, name: string) {
  await until(async () => (await this.statusOf(name)).check_ok === false, 'a failed probe');
});

Then('reads return to {string}', async function (this: World, name: string) {
  await until(async () => (await sendRead(this.http, this.node(name).layer)).node === name);
});

Given(
  '{string} never answers reads, and notes which are cancelled',
  function (this: World, name: string) {
    interceptReads(this.node(name), (_, response) => {
      response.on('close', () => seen(this).cancelled++);
      return 'handled';
    });
  },
);

Then('{string} sees the read cancelled', async function (this: World, name: string) {
  await until(() => seen(this).cancelled === 1, `the read at ${name} to be cancelled`);
});

Then(
  'when {string} takes one of these and hangs up, the client gets an error and {string} gets nothing:',
  async function (this: World, first: string, next: string, table: DataTable) {
    for (const method of table.raw().flat()) {
      const call = `{"jsonrpc":"2.0","id":1,"method":"${method}","params":[]}`;
      let taken = 0;
      this.node(first).server.intercept(({ body }, response) => {
        if (!body.includes(`"${method}"`)) return undefined;
        taken++;
        response.destroy();
        return 'handled';
      });
      for (const way of WAYS) {
        const text = await exchange(
          this,
          way,
          way.includes('batch') ? `[${READ_CALL},${call}]` : call,
        );
        const replies = [JSON.parse(text) as RpcReply | RpcReply[]].flat();
        assert.ok(replies.find(({ id }) => id === 1)?.error, text);
      }
      assert.equal(taken, WAYS.length, `${method} at ${first}`);
      assert.deepEqual(this.elNode(next).callsOf(method), []);
    }
  },
);

Then(
  'a transaction for the node to sign gets status {int}',
  async function (this: World, status: number) {
    const call = { jsonrpc: '2.0', id: 1, method: 'eth_sendTransaction', params: [{}] };
    const response = await this.http.post('/el', call);
    assert.equal(response.status, status, response.text);
  },
);

Then(
  '{string} has signed {int} transaction(s)',
  function (this: World, name: string, count: number) {
    assert.equal(this.elNode(name).callsOf('eth_sendTransaction').length, count);
  },
);

Then(
  'an exit that {string} takes before it dies is published by {string}',
  async function (this: World, first: string, next: string) {
    const path = '/eth/v1/beacon/pool/voluntary_exits';
    const exit = '{"message":{"epoch":"1","validator_index":"1"},"signature":"0x00"}';
    const { server } = this.node(first);
    server.intercept((request) => {
      if (request.path !== path) return undefined;
      server.kill();
      return 'handled';
    });
    const response = await this.http.post(`/cl${path}`, exit);
    assert.deepEqual([response.status, response.node], [200, next]);
    const published = this.node(next).server.requests.filter((request) => request.path === path);
    assert.deepEqual(
      published.map(({ body }) => body.toString()),
      [exit],
    );
  },
);
