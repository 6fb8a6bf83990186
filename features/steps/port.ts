// The clients' port: its certificate, and crowds of uploads and connections.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Given, Then, When } from '@cucumber/cucumber';
import { certificate } from '../../test/kit/certificate.js';
import { RawConnection } from '../../test/kit/clients.js';
import { Daemon, VIXY_BIN } from '../../test/kit/daemon.js';
import { Child } from '../../test/kit/process.js';
import { eventually, until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import { READ_CALL, READ_PATH } from '../support/reads.js';
import type { World } from '../support/world.js';

const state = perScenario(() => ({ ca: '', socket: null, heads: [] }));

Given('the port has a certificate', function (this: World) {
  const { cert, key } = certificate('127.0.0.1');
  writeFileSync(join(this.folder, 'cert.pem'), (state(this).ca = cert));
  writeFileSync(join(this.folder, 'key.pem'), key);
  this.config.set('server.tls_cert', 'cert.pem').set('server.tls_key', 'key.pem');
});

When("the port's key is replaced alone", function (this: World) {
  writeFileSync(join(this.folder, 'key.pem'), certificate('127.0.0.1').key);
});

Then('calls, sockets and beacon requests work with that certificate', async function (this: World) {
  const { ca } = state(this);
  const ask = (path: string, body?: string, headers = {}): Promise<string> =>
    new Promise((resolve, reject) => {
      const options = { method: body ? 'POST' : 'GET', headers, agent: new Agent({ ca }) };
      request(this.url + path, options, (response) => resolve(text(response)))
        .on('error', reject)
        .end(body);
    });
  await eventually(async () => assert.match(await ask('/el', READ_CALL), /"result":"a"/));
  await eventually(async () => assert.match(await ask(READ_PATH), /"x"/));
  const h2c = { connection: 'Upgrade', upgrade: 'h2c' };
  assert.match(await ask('/el', READ_CALL, h2c), /"result":"a"/);
  assert.equal(await (await this.socket('/el/ws', { ca })).result('net_version'), '1');
});

Then('the commands work over TLS, and say what they lack', async function (this: World) {
  const run = async (url: string, ...args: string[]): Promise<string> => {
    const command = this.run([...args, '--url', url]);
    return `${await command.ended()}: ${command.output}`;
  };
  assert.match(await run(this.url.replace('https', 'http'), 'status'), /^1: .*--url https:/);
  assert.match(await run(this.url, 'status'), /^1: .*NODE_EXTRA_CA_CERTS/);
  this.env.NODE_EXTRA_CA_CERTS = join(this.folder, 'cert.pem');
  assert.match(await run(this.url, 'status'), /^0: /);
  assert.match(await run(this.url, 'drain', 'b'), /^0: /);
});

Then('a silent connection is closed', async function (this: World) {
  assert.equal(await this.own(new RawConnection(this.url)).ended(), '');
});

When("stalled uploads fill the {word} layer's total", async function (this: World, layer) {
  const path = layer === 'beacon' ? '/eth/v1/beacon/states/head/validators' : '/el';
  let stalled = null;
  const isFull = async (): Promise<boolean> => {
    // A call that overtakes the upload's last bytes crowds the upload out instead.
    if (stalled?.text !== '') {
      stalled = this.own(new RawConnection(this.url));
      stalled.sendHead(`POST ${path} HTTP/1.1`, 'Content-Length: 950000');
      stalled.socket.write(' '.repeat(900_000));
    }
    return (await this.http.post(path, READ_CALL.padEnd(100_001))).status === 503;
  };
  await until(isFull, 'the total to be reached');
});

Then('a block of {int} bytes reaches {string}', async function (this: World, size, name) {
  const body = JSON.stringify({ message: { slot: '101' } }).padEnd(size);
  await this.http.post('/eth/v2/beacon/blocks', body);
  assert.ok(this.node(name).server.requests.some((request) => request.body.length === size));
});

When('vixy starts with at most {int} open files', async function (this: World, limit: number) {
  this.writeConfig();
  const vixy = [process.execPath, VIXY_BIN, '-c', this.configFile, '-l', '127.0.0.1:0'];
  const program = new Child('sh', ['-c', `ulimit -n ${limit} && exec "$@"`, 'sh', ...vixy]);
  this.defer(() => program.kill());
  this.daemons.push(this.own(await Daemon.attach(program, this.configFile)));
  await this.daemons.at(-1).allHealthy();
});

Given('a client follows the heads on a socket', async function (this: World) {
  const socket = (state(this).socket = await this.socket());
  state(this).heads = socket.events(await socket.result<string>('eth_subscribe', ['newHeads']));
});

When('{int} idle connections come', async function (this: World, count: number) {
  const crowd = Array.from({ length: count }, () => this.own(new RawConnection(this.url)));
  await until(() => crowd.filter(({ isClosed }) => isClosed).length >= count / 2, 'the surplus');
});

Then("the heads and that socket's calls go on with {string}", async function (this: World, name) {
  const { socket, heads } = state(this);
  const { method, params } = JSON.parse(READ_CALL);
  const answers = Array.from({ length: 200 }, () => socket.result(method, params));
  assert.deepEqual(new Set(await Promise.all(answers)), new Set([name]));
  const before = heads.length;
  this.chain.mine();
  await until(() => heads.length > before, 'the next head');
  assert.equal(
    await this.own(new RawConnection(this.url)).sendHead('GET /status HTTP/1.1').status(),
    200,
  );
});
