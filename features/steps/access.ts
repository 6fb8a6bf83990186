import assert from 'node:assert/strict';
import { Then, type DataTable } from '@cucumber/cucumber';
import type { HttpRequest } from '../../test/kit/node-server.js';
import type { Response } from '../../test/kit/clients.js';
import { interceptReads, READ_PATH, readsAt, sendRead } from '../support/reads.js';
import type { World } from '../support/world.js';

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

Then('{string} does not open the admin routes', async function (this: World, token: string) {
  const headers = { authorization: `Bearer ${token}` };
  assert.equal((await this.http.request('/admin/reload', { method: 'POST', headers })).status, 401);
});

Then('no node has been sent a credential', function (this: World) {
  assert.deepEqual(
    allRequests(this).filter(({ headers }) => headers.authorization),
    [],
  );
});

Then('the health and readiness checks need no token', async function (this: World) {
  for (const path of ['/health', '/ready'])
    assert.equal((await this.http.request(path)).status, 200);
});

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

Then('no node has been sent an Origin or a preflight', function (this: World) {
  const leaked = allRequests(this).filter(
    ({ method, headers }) => method === 'OPTIONS' || headers.origin,
  );
  assert.deepEqual(leaked, []);
});
