import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { certificate } from '../../test/kit/certificate.js';
import { tempFolder } from '../../test/kit/process.js';
import { findDaemon } from './daemon-client.js';

const NODE = '[[el.primary]]\nname = "a"\nhttp_url = "https://a.test/${KEY}/${file:gone}"\n';

function find(toml, { env = {}, url = null, files = {} } = {}) {
  const { path, remove } = tempFolder();
  onTestFinished(remove);
  for (const [name, text] of Object.entries({ ...files, 'config.toml': `${toml}\n${NODE}` })) {
    writeFileSync(join(path, name), text);
  }
  return findDaemon({ url, configFile: join(path, 'config.toml') }, env);
}

test.each([
  ['', 'http://127.0.0.1:8080'],
  ['listen = "0.0.0.0:9000"', 'http://127.0.0.1:9000'],
  ['listen = "[::]:9000"', 'http://127.0.0.1:9000'],
  ['listen = "[::1]:9000"', 'http://[::1]:9000'],
  ['host = "vixy.test"\nport = "${PORT:-9000}"', 'http://vixy.test:9000'],
  ['tls_cert = "unreadable.pem"', 'https://127.0.0.1:8080'],
  ['tls_cert = "${CERT}"', 'https://127.0.0.1:8080'],
  ['tls_cert = "${CERT:-}"', 'http://127.0.0.1:8080'],
  ['port = 9000\ntypo = 1\ntokens = oops', 'http://127.0.0.1:9000'],
])("[server] %j is at %s, though the nodes' keys are missing", async (keys, origin) => {
  expect((await find(`[server]\n${keys}`)).url.origin).toBe(origin);
});

test.each([
  ['port = "${PORT}"', /:2: server.port: the environment variable PORT is not set.*\n.*--url/],
  ['port = oops', /:2: server.port: invalid TOML/],
  ['port = 0', /port is 0.*--url/],
])('[server] %j gives no address', async (keys, message) => {
  await expect(find(`[server]\n${keys}`)).rejects.toThrow(message);
});

test('the token comes from the config, unless the environment has one', async () => {
  const [toml, files] = ['[admin]\ntoken = "${file:token}"', { token: 'filed\n' }];
  expect((await find(toml, { files })).token().value).toBe('filed');
  expect((await find(toml, { env: { VIXY_ADMIN_TOKEN: 'given' } })).token().value).toBe('given');
  const daemon = await find(toml);
  expect(() => daemon.token()).toThrow(/admin.token: .* cannot be read.*\n.*VIXY_ADMIN_TOKEN/);
});

test('a config that cannot be read is not needed when the address and the token are given', async () => {
  const url = new URL('https://vixy.test');
  const daemon = await findDaemon({ url, configFile: 'gone.toml' }, { VIXY_ADMIN_TOKEN: 't' });
  expect([daemon.url, daemon.token().value]).toEqual([url, 't']);
});

test("the config's certificate is trusted under any name, and another gets no token", async () => {
  const own = certificate('192.0.2.1');
  const tokens = [];
  const server = createServer(own, ({ headers }, response) => {
    tokens.push(headers.authorization);
    response.end('{"message":"done"}');
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const toml = `[server]\nport = ${server.address().port}\ntls_cert = "cert"\n[admin]\ntoken = "t"`;

  const stranger = await find(toml, { files: { cert: certificate('192.0.2.1').cert } });
  await expect(stranger.admin('/admin/reload')).rejects.toThrow("not the config's tls_cert");
  const daemon = await find(toml, { files: { cert: own.cert } });
  expect(await daemon.admin('/admin/reload')).toEqual({ status: 200, message: 'done' });
  expect(tokens).toEqual(['Bearer t']);
});
