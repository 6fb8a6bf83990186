// Which requests go on to another node, and which must not.
import assert from 'node:assert/strict';
import type { Socket } from 'node:net';
import { gunzipSync } from 'node:zlib';
import { Then, When, type DataTable } from '@cucumber/cucumber';
import type { RpcReply } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { interceptReads, READ_CALL, readsAt, sendRead } from '../support/reads.js';
import { TRANSACTIONS } from '../support/transactions.js';
import { ask, exchange, WAYS } from '../support/ways.js';
import type { World } from '../support/world.js';

const seen = perScenario(() => ({ closed: 0 }));

/** The node that answers a read when `name` gives it that status. */
async function answerAfter(world: World, name: string, status: number): Promise<unknown[]> {
  const node = world.node(name);
  const before = readsAt(node).length;
  const remove = interceptReads(node, () => ({ status }));
  const response = await sendRead(world.http, node.layer).finally(remove);
  assert.equal(readsAt(node).length, before + 1, `attempts at ${name} after ${status}`);
  // Enough good reads that the node's share of failures does not get it ejected.
  for (let i = 0; i < 20; i++) await sendRead(world.http, node.layer);
  return [response.status, response.node];
}

Then(
  /^a read (?:goes from|stays with) "([^"]*)"(?: on to "([^"]*)")? after HTTP ([\d, and]+)$/,
  async function (this: World, first: string, next: string | null, list: string) {
    for (const status of list.split(/\D+/).map(Number)) {
      const expected = next ? [200, next] : [status, first];
      assert.deepEqual(await answerAfter(this, first, status), expected, `after ${status}`);
    }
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

Then(
  'that method is answered by {string} in every way',
  async function (this: World, name: string) {
    for (const way of WAYS) assert.equal((await ask(this, way, 'web3_sha3')).result, name);
  },
);

Then(
  'that method is answered by {string} to a client that accepts gzip',
  async function (this: World, name: string) {
    const other = '{"jsonrpc":"2.0","id":8,"method":"eth_call","params":[{"data":"0x08"}]}';
    for (const message of [READ_CALL, `[${READ_CALL},${other}]`]) {
      const { headers, body } = await this.http.post('/el', message, { 'accept-encoding': 'gzip' });
      const text = (headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body).toString();
      assert.ok(text.includes(`"result":"${name}"`) && !text.includes('error'), text);
    }
  },
);

Then(
  'that method is answered by {string} in a batch whose other replies come to {int} MB',
  async function (this: World, name: string, size: number) {
    const data = `0x${'00'.repeat(size * 500_000)}`;
    const large = JSON.stringify({ jsonrpc: '2.0', id: 8, method: 'eth_call', params: [{ data }] });
    const replies = (await this.http.post('/el', `[${large},${READ_CALL}]`)).json<RpcReply[]>();
    assert.deepEqual(
      replies.map(({ result, error }) => (result === data ? 'the data' : (result ?? error))),
      ['the data', name],
    );
  },
);

When(
  'that client sends its read {int} times in every way',
  async function (this: World, times: number) {
    for (const way of WAYS) {
      for (let i = 0; i < times; i++) {
        const text = await exchange(
          this,
          way,
          way.includes('batch') ? `[${READ_CALL}]` : READ_CALL,
        );
        assert.doesNotMatch(text, /"result"/);
      }
    }
  },
);

When('{string} has the plain transaction', function (this: World, name: string) {
  this.elNode(name).logic.transactions.add(TRANSACTIONS.plain.hash);
});
