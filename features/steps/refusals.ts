import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import { Given, Then, When, type DataTable } from '@cucumber/cucumber';
import type { RpcError } from '../../test/kit/jsonrpc.js';
import type { RpcReply } from '../../test/kit/clients.js';
import { READ_CALL } from '../support/reads.js';
import { ask, exchange, WAYS, type Way } from '../support/ways.js';
import type { World } from '../support/world.js';

const RATE_LIMIT = { code: -32005, message: 'project ID request rate exceeded' };
const CLIENT_METHODS = /web3_clientVersion|eth_call/;
const OLD_BALANCE = ['0x0000000000000000000000000000000000000001', '0x1'];

const errorsOf = (table: DataTable): RpcError[] =>
  table.rows().map(([code, message = '']) => ({ code: Number(code), message }));

function failWith(world: World, name: string, methods: RegExp, error: RpcError): () => void {
  return world
    .elNode(name)
    .interceptCall(({ method }) => (methods.test(method) ? { error } : undefined));
}

Given(
  '{string} passes its probes but is rate limited inside 200',
  function (this: World, name: string) {
    failWith(this, name, CLIENT_METHODS, RATE_LIMIT);
  },
);

Given('{string} passes its probes but demands payment', function (this: World, name: string) {
  this.node(name).server.intercept(({ body }) =>
    CLIENT_METHODS.test(body.toString()) ? { status: 402, body: 'payment required' } : undefined,
  );
});

Given('{string} is rate limited for one method', function (this: World, name: string) {
  failWith(this, name, /web3_clientVersion/, { code: 429, message: 'Too many requests' });
});

Then(
  '{int} call(s) {way} is/are answered by {string}',
  async function (this: World, count: number, way: Way, name: string) {
    for (let i = 0; i < count; i++) {
      const reply = await ask(this, way, 'web3_clientVersion');
      assert.equal(reply.result, name, JSON.stringify(reply));
    }
  },
);

Then(
  '{int} calls {way} get the rate-limit error',
  async function (this: World, count: number, way: Way) {
    for (let i = 0; i < count; i++) {
      assert.deepEqual((await ask(this, way, 'web3_clientVersion')).error, RATE_LIMIT);
    }
  },
);

Then(
  'that method is answered by {string} in every way, and to a client that accepts gzip',
  async function (this: World, name: string) {
    for (const way of WAYS) assert.equal((await ask(this, way, 'web3_clientVersion')).result, name);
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

Then('{string} has been asked for nothing else', function (this: World, name: string) {
  assert.deepEqual(this.elNode(name).callsOf('eth_call'), []);
});

Then(
  'these errors of {string} reach the client in every way, and {string} is never asked:',
  async function (this: World, first: string, next: string, table: DataTable) {
    const errors = errorsOf(table);
    for (const error of errors) {
      const remove = failWith(this, first, /eth_estimateGas/, error);
      for (const way of WAYS)
        assert.deepEqual((await ask(this, way, 'eth_estimateGas', [{}])).error, error);
      remove();
    }
    assert.equal(this.elNode(first).callsOf('eth_estimateGas').length, errors.length * WAYS.length);
    assert.deepEqual(this.elNode(next).callsOf('eth_estimateGas'), []);
  },
);

Then(
  'after these errors of {string}, the client gets the answer of {string} in every way:',
  async function (this: World, first: string, next: string, table: DataTable) {
    const errors = errorsOf(table);
    for (const error of errors) {
      const remove = failWith(this, first, /eth_getBalance/, error);
      for (const way of WAYS) {
        const reply = await ask(this, way, 'eth_getBalance', OLD_BALANCE);
        assert.equal(reply.result, '0x7', JSON.stringify(reply));
      }
      remove();
    }
    assert.equal(this.elNode(next).callsOf('eth_getBalance').length, errors.length * WAYS.length);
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
