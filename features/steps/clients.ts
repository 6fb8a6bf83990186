// Named clients. The token of "NAME" is "token-of-NAME", unless a scenario sets another.
import assert from 'node:assert/strict';
import { Given, Then, When, type DataTable } from '@cucumber/cucumber';
import { parse } from 'smol-toml';
import { RawConnection } from '../../test/kit/clients.js';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import { READ_CALL, readsAt } from '../support/reads.js';
import type { World } from '../support/world.js';

const state = perScenario(() => ({
  clients: new Map(),
  streams: new Map(),
  waiting: new AbortController(),
  upload: null,
}));

const headersOf = (name: string) => ({ authorization: `Bearer token-of-${name}` });
const call = (method: string, id = 1) => ({ jsonrpc: '2.0', id, method, params: [] });

Given(/^the client "(\w+)"(?: with (.*)| (is removed))?$/, function (name, keys, isRemoved) {
  const { clients } = state(this);
  const own = parse(`keys = { ${keys ?? ''} }`).keys as object;
  if (isRemoved) clients.delete(name);
  else clients.set(name, { name, token: `token-of-${name}`, ...own });
  this.config.set('server.clients', [...clients.values()]);
});

function verdictOfReply({ error }): string {
  return error
    ? ({ '-32005': 'limited', '-32601': 'refused' }[error.code] ?? error.message)
    : 'served';
}

function verdictOfStatus({ status, headers }): string {
  if (status === 429) assert.ok(Number(headers['retry-after']) >= 1, 'no Retry-After');
  return { 200: 'served', 403: 'refused', 429: 'limited' }[status] ?? `HTTP ${status}`;
}

/** What becomes of a beacon path, or of a method alone, in a batch and on a socket. */
async function verdicts(world: World, name: string, what: string): Promise<string[]> {
  const headers = headersOf(name);
  if (what.startsWith('/')) return [verdictOfStatus(await world.http.request(what, { headers }))];
  const alone = await world.http.post('/el', call(what), headers);
  const batch = await world.http.post('/el', [call(what), call(what, 2)], headers);
  const socket = await world.socket('/el/ws', { headers });
  const replies = [alone.json(), ...batch.json<unknown[]>(), await socket.call(what)];
  const all = replies.map(verdictOfReply);
  return all[0] === 'limited' ? [...all, verdictOfStatus(alone), verdictOfStatus(batch)] : all;
}

Then('these clients are answered so:', async function (this: World, table: DataTable) {
  for (const [name, what, verdict] of table.raw()) {
    assert.deepEqual([...new Set(await verdicts(this, name, what))], [verdict], `${name} ${what}`);
  }
});

Then('{string} is served again', async function (this: World, name: string) {
  await until(async () => (await verdicts(this, name, 'net_version')).every((v) => v === 'served'));
});

Then('a socket at {string} is served', async function (this: World, path: string) {
  assert.equal(await (await this.socket(path)).result('net_version'), '1');
});

When('{string} sends a batch of {int} calls', async function (this: World, name, count) {
  const batch = Array.from({ length: count }, (_, id) => call('net_version', id));
  const replies = (await this.http.post('/el', batch, headersOf(name))).json<unknown[]>();
  assert.deepEqual(replies.map(verdictOfReply), Array(count).fill('served'));
});

Given('{string} has a read waiting at {string}', async function (this: World, name, node) {
  const before = readsAt(this.node(node)).length;
  this.http.post('/el', READ_CALL, headersOf(name), state(this).waiting.signal).catch(() => {});
  await until(() => readsAt(this.node(node)).length > before, `the read to reach ${node}`);
});

When('the waiting reads are given up', function (this: World) {
  state(this).waiting.abort();
});

Given('{string} has a subscription and an event stream', async function (this: World, name) {
  const headers = headersOf(name);
  const socket = await this.socket('/el/ws', { headers });
  const heads = socket.events(await socket.result<string>('eth_subscribe', ['newHeads']));
  const response = await this.http.open('/eth/v1/events?topics=head', { headers });
  assert.equal(response.statusCode, 200);
  const streams = { socket, heads, response, text: '' };
  response.on('data', (chunk) => (streams.text += chunk)).on('error', () => {});
  state(this).streams.set(name, streams);
});

Then(
  'the socket of {string} closes with {int}, and its event stream ends',
  async function (this: World, name: string, code: number) {
    const { socket, response } = state(this).streams.get(name);
    assert.equal((await until(() => socket.closed, 'the socket to close')).code, code);
    await until(() => response.destroyed, 'the event stream to end');
  },
);

Then('the socket and the event stream of {string} go on', async function (this: World, name) {
  const streams = state(this).streams.get(name);
  const [heads, { length }] = [streams.heads.length, streams.text];
  for (const chain of [this.chain, this.beaconChain]) chain.mine();
  await until(() => streams.heads.length > heads, 'a head on the socket');
  await until(() => streams.text.includes('event: head', length), 'a head event');
});

Then('the socket of {string} is refused {string}', async function (this: World, name, method) {
  const { error } = await state(this).streams.get(name).socket.call(method);
  assert.match(error.message, new RegExp(`deny_methods of the client ${name}`));
});

Given('{string} has begun to upload a read', async function (this: World, name: string) {
  const upload = (state(this).upload = this.own(new RawConnection(this.url)));
  upload.sendHead(
    'POST /el HTTP/1.1',
    `Authorization: ${headersOf(name).authorization}`,
    `Content-Length: ${READ_CALL.length}`,
    'Expect: 100-continue',
  );
  await until(() => upload.text.includes('100 Continue'), 'the go-ahead');
});

Then('the finished upload gets HTTP {int}', async function (this: World, status: number) {
  state(this).upload.socket.write(READ_CALL);
  assert.equal(await state(this).upload.status(), status);
});
