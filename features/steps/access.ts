// Who may reach what: paths, tokens, origins, methods, secrets and TLS.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { Given, Then, When, type DataTable } from '@cucumber/cucumber';
import { certificate } from '../../test/kit/certificate.js';
import type { Response } from '../../test/kit/clients.js';
import { jsonAnswer, type HttpRequest, type Intercept } from '../../test/kit/node-server.js';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import {
  interceptReads,
  isRead,
  READ_CALL,
  READ_PATH,
  readsAt,
  sendRead,
} from '../support/reads.js';
import { ask, WAYS } from '../support/ways.js';
import type { World } from '../support/world.js';

// Paths, tokens and origins

const LAYERS = ['el', 'cl'] as const;

const allRequests = (world: World): HttpRequest[] =>
  [...world.nodes.values()].flatMap(({ server }) => server.requests);

/** 200 for an upgrade that gives a working socket, else the status of the refusal. */
async function upgradeStatus(world: World, headers: Record<string, string>): Promise<number> {
  try {
    const client = await world.socket('/el/ws', { headers });
    return (await client.call('net_version')).result ? 200 : 0;
  } catch (error) {
    return Number(/response: (\d+)/.exec(String(error))?.[1]);
  }
}

function preflight(world: World, path: string, origin: string): Promise<Response> {
  const headers = {
    origin,
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'content-type,authorization',
  };
  return world.http.request(path, { method: 'OPTIONS', headers });
}

Then(
  'these paths are refused before they reach {string}:',
  async function (this: World, name: string, table: DataTable) {
    for (const path of table.raw().flat()) {
      const response = await this.http.request(path);
      assert.equal(response.node, undefined, `${path} was forwarded`);
      assert.ok([400, 403].includes(response.status), `${path}: ${response.status}`);
      assert.equal(response.json<{ code: number }>().code, response.status, path);
    }
    const urls = this.node(name).server.requests.map(({ url }) => url);
    assert.deepEqual(
      urls.filter((url) => /ebug|peers|private/i.test(url)),
      [],
    );
  },
);

Then(
  'no path or Host header takes a request to {string}',
  async function (this: World, name: string) {
    const { server } = this.node(name);
    const host = `127.0.0.1:${server.port}`;
    for (const start of [
      `/cl//${host}`,
      `/cl/http://${host}`,
      `/cl/@${host}`,
      `//${host}/cl`,
      `http://${host}/cl`,
    ]) {
      await this.http.request(start + READ_PATH);
    }
    await sendRead(this.http, 'cl', { headers: { host } });
    assert.equal(server.connections, 0);
    assert.deepEqual(
      allRequests(this).filter(({ url }) => !url.startsWith('/v3/project/')),
      [],
    );
  },
);

Then(
  'a redirect from {string} or {string} to {string} is not followed',
  async function (this: World, first: string, second: string, target: string) {
    const { server } = this.node(target);
    for (const node of [this.node(first), this.node(second)]) {
      interceptReads(node, () => ({ status: 307, headers: { location: server.url } }));
      assert.notEqual((await sendRead(this.http, node.layer)).status, 200);
      assert.ok(readsAt(node).length > 0);
    }
    assert.equal(server.connections, 0);
  },
);

Then(
  'both layers and the WebSocket answer these credentials so:',
  async function (this: World, table: DataTable) {
    for (const [scheme, credential = '', status] of table.rows()) {
      const authorization = `${scheme} ${scheme === 'Basic' ? btoa(credential) : credential}`;
      const headers: Record<string, string> = scheme === 'none' ? {} : { authorization };
      const statuses = [
        (await sendRead(this.http, 'el', { headers })).status,
        (await sendRead(this.http, 'cl', { headers })).status,
        (await this.http.request(READ_PATH, { headers })).status,
        await upgradeStatus(this, headers),
      ];
      assert.deepEqual(statuses, Array(4).fill(Number(status)), `${scheme} ${credential}`);
    }
  },
);

Then(
  'requests, upgrades and preflights from these origins are refused:',
  async function (this: World, table: DataTable) {
    for (const origin of table.raw().flat()) {
      for (const layer of LAYERS) {
        const read = await sendRead(this.http, layer, { headers: { origin } });
        for (const { status, headers } of [read, await preflight(this, `/${layer}/`, origin)]) {
          assert.deepEqual(
            [origin, status, headers['access-control-allow-origin']],
            [origin, 403, undefined],
          );
        }
      }
      assert.equal(await upgradeStatus(this, { origin }), 403, origin);
    }
    assert.deepEqual([...this.nodes.values()].flatMap(readsAt), []);
  },
);

Then(
  'requests, upgrades and preflights from {string} are allowed',
  async function (this: World, origin: string) {
    for (const layer of LAYERS) {
      const read = await sendRead(this.http, layer, { headers: { origin } });
      const asked = await preflight(this, layer === 'el' ? '/el' : `/cl${READ_PATH}`, origin);
      for (const { status, headers } of [read, asked]) {
        assert.ok(status === 200 || status === 204, `status ${status}`);
        assert.equal(headers['access-control-allow-origin'], origin);
      }
      assert.match(String(asked.headers['access-control-allow-headers']), /content-type/i);
      assert.match(String(asked.headers['access-control-allow-methods']), /POST/);
    }
    assert.equal(await upgradeStatus(this, { origin }), 200);
  },
);

// Methods

const call = (members: string): string => `{"jsonrpc":"2.0","id":1,${members},"params":["hidden"]}`;

const DENIED = call('"method":"debug_setHead"');

const DISGUISES: Record<string, string> = {
  'an escape in its name': call('"method":"\\u0064ebug_setHead"'),
  'an escape in its key': call('"\\u006dethod":"debug_setHead"'),
  'a repeated key': call('"method":"net_version","method":"debug_setHead"'),
  'a repeated key with an escape': call('"method":"net_version","m\\u0065thod":"debug_setHead"'),
  'a key in another letter case': call('"method":"net_version","Method":"debug_setHead"'),
  'only a key in another letter case': call('"METHOD":"debug_setHead"'),
  'a space before its name': call('"method":" debug_setHead"'),
  'a tab after its name': call('"method":"net_version\\t"'),
  'a second value after the first': `{"jsonrpc":"2.0","id":1,"method":"net_version"} ${DENIED}`,
  'having no id': DENIED.replace('"id":1,', ''),
  'a batch inside a batch': `[[${DENIED}]]`,
};

function assertNeverSent(world: World, text: string, why: string): void {
  for (const { server } of world.nodes.values()) {
    const sent = server.requests.filter(
      ({ body, headers }) => body.includes(text) || headers['content-encoding'],
    );
    assert.deepEqual(
      sent.map(({ body }) => body.toString()),
      [],
      why,
    );
  }
}

Then('{names} is/are refused in every way', async function (this: World, methods: string[]) {
  for (const method of methods) {
    for (const way of WAYS) {
      const params = method === 'eth_subscribe' ? ['newHeads'] : [];
      const reply = await ask(this, way, method, params);
      assert.ok(reply.error?.message.includes(method), `${way}: ${JSON.stringify(reply)}`);
    }
    assertNeverSent(this, method, method);
  }
});

Then(
  'a denied call never reaches {string}, when it is disguised by:',
  async function (this: World, name: string, table: DataTable) {
    const client = await this.socket();
    for (const disguise of table.raw().flat()) {
      const alone = DISGUISES[disguise] ?? assert.fail(`no disguise is called "${disguise}"`);
      for (const message of [alone, `[${alone}]`]) {
        const { text } = await this.http.post('/el', message);
        if (message.includes('"id"')) {
          assert.match(text, /"error"/, disguise);
          assert.match(await client.exchange(message), /"error"/, disguise);
        } else client.socket.send(message);
        assert.equal((await client.call('web3_sha3')).result, name);
        assertNeverSent(this, 'hidden', disguise);
      }
    }
  },
);

Then(
  'a denied call never reaches {string}, when it is compressed',
  async function (this: World, name: string) {
    const encodings = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync };
    for (const [encoding, compress] of Object.entries(encodings)) {
      const { text } = await this.http.post('/el', compress(DENIED), {
        'content-encoding': encoding,
      });
      assert.match(text, /"error"/, encoding);
      assertNeverSent(this, 'hidden', `${encoding} reached ${name}`);
    }
  },
);

// Secrets

const MARK = 'Zq7Marked';

const PASSWORD = `${MARK}Password`;

const headers = { authorization: `Bearer ${MARK}Client` };

const shown = perScenario((): string[] => []);

const quote = (request: HttpRequest): string =>
  [request.url, request.headers['x-api-key'], request.headers.authorization].join(' ');

const FAILURES: Record<string, Intercept> = {
  'a refusal that quotes the request': (request) => ({ status: 401, body: quote(request) }),
  'a JSON-RPC error that quotes the request': (request) => {
    const id = Number(/"id":(\d+)/.exec(String(request.body))?.[1]);
    return jsonAnswer({ jsonrpc: '2.0', id, error: { code: -32000, message: quote(request) } });
  },
  // A success passes to a client unchanged, so this one is for the proxy's own requests.
  'a web page that quotes a probe': (request) =>
    isRead(request) ? undefined : { status: 200, body: `<p>${quote(request)}` },
  'a redirect to their own URL': ({ url }) => ({ status: 308, headers: { location: url } }),
  'bytes that are not HTTP': (request, response) => {
    response.socket?.end(`${quote(request)}\r\n\r\n`);
    return 'handled';
  },
  'a reset': (_, response) => {
    response.socket?.resetAndDestroy();
    return 'handled';
  },
};

/** Uses every route once, and keeps all that comes back. */
async function lookEverywhere(world: World): Promise<void> {
  const { http } = world;
  const responses = [
    await sendRead(http, 'el', { headers }),
    await sendRead(http, 'cl', { headers }),
    await sendRead(http, 'el', { headers: { authorization: `Bearer ${MARK}Wrong` } }),
    ...(await Promise.all(
      ['/', '/status', '/metrics', '/ready'].map((path) => http.request(path)),
    )),
  ];
  shown(world).push(
    ...responses.map((response) => JSON.stringify(response.headers) + response.text),
  );
  shown(world).push(await (await world.socket('/el/ws', { headers })).exchange(READ_CALL));
}

Given(
  'every URL, header and token holds a marked secret, and the log is at its most verbose',
  function (this: World) {
    this.daemonArgs.push('--log-level', 'trace');
    this.env.NODE_KEY = `${MARK}Environment`;
    this.config.set('server.tokens', [`${MARK}Client`]);
    this.config.set('admin.token', `${MARK}Admin`);
    // Failing nodes stay in service, so that clients' requests fail on them too.
    this.config.set('global.health_check_max_failures', 1000);
    for (const node of this.nodes.values()) {
      node.server.basePath = `/v3/${MARK}Path`;
      const url = `${node.server.url.replace('//', `//user:${PASSWORD}@`)}?key=\${NODE_KEY}`;
      this.config.setFor(node, node.layer === 'el' ? 'http_url' : 'url', url);
      if (node.layer === 'el') this.config.setFor(node, 'ws_url', url.replace('http', 'ws'));
      this.config.setFor(node, 'headers', { 'X-Api-Key': `${MARK}Header` });
    }
  },
);

When(
  'the nodes fail in each of these ways while clients use them:',
  async function (this: World, table: DataTable) {
    const nodes = [...this.nodes.values()];
    const subscriber = await this.socket('/el/ws', { headers });
    await subscriber.subscribe('logs', {});
    await this.http.open('/cl/eth/v1/events?topics=head', { headers });
    const everyCheck = (isOk: boolean): Promise<boolean> =>
      until(
        async () => {
          const { el_nodes, cl_nodes } = await this.status();
          return [...el_nodes, ...cl_nodes].every(
            (node) => (node.check_ok ?? node.health_ok) === isOk,
          );
        },
        `every check to be ${isOk ? 'good' : 'bad'}`,
      );
    for (const name of table.raw().flat()) {
      await everyCheck(true);
      const mend = nodes.map(({ server }) => {
        if (name !== 'a closed port') return server.intercept(FAILURES[name] ?? assert.fail(name));
        server.kill();
        return () => {};
      });
      this.chain.mine();
      await lookEverywhere(this);
      await everyCheck(false);
      await lookEverywhere(this);
      for (const remove of mend) remove();
    }
    assert.ok(nodes.flatMap(readsAt).every((read) => quote(read).includes(`${MARK}Environment`)));
    shown(this).push(...subscriber.messages, JSON.stringify(subscriber.closed));
  },
);

When(
  'the operator reloads, checks and starts configs with a mistake beside each secret',
  async function (this: World) {
    const good = this.config.text();
    const run = async (code: number, ...args: string[]): Promise<void> => {
      const command = this.run([...args, '-c', this.configFile]);
      assert.equal(await command.ended(), code, command.output);
      shown(this).push(command.output);
    };
    await run(1, 'check', '--probe');
    for (const bad of [
      good.replace(`${MARK}Admin"`, `${MARK}Admin`),
      good.replace('http://user', 'user'),
      good.replace('@127.0.0.1:', '@127.0.0.1:x'),
      good.replace(`${MARK}Header`, `${MARK}\\nHeader`),
      good.replace(/tokens = \[(.*)\]/, 'tokens = $1'),
      good.replaceAll('http://', 'ftp://').replaceAll('ws_url', 'ws_uri'),
    ]) {
      this.writeConfig(bad);
      const authorization = `Bearer ${MARK}Admin`;
      const response = await this.http.request('/admin/reload', {
        method: 'POST',
        headers: { authorization },
      });
      assert.equal(response.status, 400, bad);
      shown(this).push(response.text, JSON.stringify(await this.status()));
    }
    await run(2);
  },
);

Then('the marked secret has appeared nowhere', async function (this: World) {
  // An orderly stop writes the events and their reasons to the state file.
  this.daemon.signal('SIGTERM');
  await this.daemon.ended();
  const state = readFileSync(join(this.folder, 'state'), 'utf8');
  assert.match(state, /"last-hour"/);
  const spellings = [MARK.toLowerCase(), btoa(`user:${PASSWORD}`).toLowerCase().slice(0, 20)];
  const lines = [...shown(this), this.daemon.output, state].join('\n').split('\n');
  const leaks = lines.filter((line) => spellings.some((text) => line.toLowerCase().includes(text)));
  assert.deepEqual(leaks.slice(0, 5), []);
});

// TLS

const certificateFile = (world: World): string => join(world.folder, 'node.pem');

Given(
  '{names} speak(s) TLS with a certificate for {string}',
  async function (this: World, names: string[], address: string) {
    const tls = certificate(address);
    writeFileSync(certificateFile(this), tls.cert);
    for (const { server } of names.map((name) => this.node(name))) {
      server.kill();
      server.tls = tls;
      await server.start();
    }
  },
);

Given('NODE_EXTRA_CA_CERTS names that certificate', function (this: World) {
  this.env.NODE_EXTRA_CA_CERTS = certificateFile(this);
});

Then('no request has reached {names}', function (this: World, names: string[]) {
  for (const { server } of names.map((name) => this.node(name))) {
    assert.ok(server.connections > 0, 'vixy never tried');
    assert.deepEqual(server.requests, []);
  }
});
