import assert from 'node:assert/strict';
import { Given, Then, When, type DataTable } from '@cucumber/cucumber';
import { jsonAnswer, type HttpRequest, type Intercept } from '../../test/kit/node-server.js';
import { perScenario } from '../support/per-scenario.js';
import { READ_CALL, readsAt, sendRead } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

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
    /version/i.test(request.path + request.body.toString())
      ? undefined
      : { status: 200, body: `<p>${quote(request)}` },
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

Then('the marked secret has appeared nowhere', function (this: World) {
  const spellings = [MARK.toLowerCase(), btoa(`user:${PASSWORD}`).toLowerCase().slice(0, 20)];
  const lines = [...shown(this), this.daemon.output].join('\n').split('\n');
  const leaks = lines.filter((line) => spellings.some((text) => line.toLowerCase().includes(text)));
  assert.deepEqual(leaks.slice(0, 5), []);
});
