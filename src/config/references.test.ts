import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { certificate } from '../../test/kit/certificate.js';
import { tempFolder } from '../../test/kit/process.js';
import { parseConfig } from './load.js';
import { EL_NODE, problemsOf } from './problems.fixture.js';

/** Loads a config that lies in a folder with these files. */
function load(text, files = {}, env = {}) {
  const folder = tempFolder();
  onTestFinished(folder.remove);
  for (const [name, body] of Object.entries(files)) writeFileSync(join(folder.path, name), body);
  return parseConfig(text, join(folder.path, 'c.toml'), { ...env, DIR: folder.path });
}
const withUrl = (url) => `[[el.primary]]\nname = "a"\nhttp_url = "${url}"\n`;

describe('${VAR:-default}', () => {
  it.each([
    ['${A:-x}', {}, '/x'],
    ['${A:-x}', { A: '' }, '/x'],
    ['${A:-x}', { A: 'a' }, '/a'],
    ['${A:-}', {}, '/'],
    ['${A:-x:-y}/${B}', { B: 'b' }, '/x:-y/b'],
    ['${A:-${B:-y}}', {}, '/y'],
    ['${A:-${B}}', { A: 'a' }, '/a'],
    ['${file:-x}', {}, '/x'],
  ])('reads %s with %j as %s', (written, env, path) => {
    expect(load(withUrl(`http://h/${written}`), {}, env).el.nodes[0].http.path).toBe(path);
  });

  it.each(['${A:x}', '${A-x}', '${A:-x', '${file:}'])('names the forms for %s', (written) => {
    expect(problemsOf(withUrl(`http://h/${written}`))).toEqual([
      expect.stringContaining('${NAME:-default}'),
    ]);
  });

  it('takes an empty ws_url for none', () => {
    expect(load(`${EL_NODE}ws_url = "\${WS:-}"`).el.nodes[0].ws).toBeNull();
  });
});

describe('${file:PATH}', () => {
  it.each([
    ['key', 'k3y-of-the-file\n'],
    ['key', '\uFEFFk3y-of-the-file\r\n'],
    ['${DIR}/key', 'k3y-of-the-file'],
  ])('reads %s holding %j, as a secret', (path, key) => {
    const config = load(withUrl(`http://h/\${file:${path}}/x`), { key });
    expect(config.el.nodes[0].http.path).toBe('/k3y-of-the-file/x');
    expect(config.secrets).toContain('k3y-of-the-file');
  });

  it("masks a client's token, and not its name", () => {
    const client = '[[server.clients]]\nname = "${file:name}"\ntoken = "${file:token}"\n';
    const { secrets } = load(client + EL_NODE, { name: 'Indexer-1', token: 't0ken-of-the-file' });
    expect(secrets).toEqual(['t0ken-of-the-file']);
  });

  it.each([
    ['absent', /:3: el.primary.http_url: .*absent cannot be read: no such file/],
    ['.', /is a directory/],
    ['large', /larger than/],
  ])('says why %s cannot be read', (path, message) => {
    const files = { large: 'x'.repeat(2 << 20) };
    expect(() => load(withUrl(`http://h/\${file:${path}}`), files)).toThrow(message);
  });
});

describe('a variable without braces', () => {
  it.each([
    [withUrl('http://h/v3/$API_KEY'), 3],
    [withUrl('http://h/?key=$(KEY)'), 3],
    [withUrl('http://h/$key'), 3],
    [`${EL_NODE}headers = { Authorization = "Bearer $KEY" }`, 4],
  ])('is warned of in %j', (text, line) => {
    const { warnings } = load(text, {}, { key: 'k' });
    expect(warnings).toEqual([expect.stringMatching(`c.toml:${line}: el.primary.*without braces`)]);
    expect(warnings[0]).not.toMatch(/KEY/);
  });

  it.each(['http://h/${KEY}', 'http://u:pa$sWord@h', 'http://u:pa$Sword@h', 'http://h/$${X}'])(
    'is not seen in %s',
    (url) => expect(load(withUrl(url), {}, { KEY: '$INNER' }).warnings).toEqual([]),
  );
});

describe('tls_cert and tls_key', () => {
  const { cert, key } = certificate('127.0.0.1');
  const files = { cert, key, other: certificate('127.0.0.1').key };
  const server = (keys) => `[server]\n${keys}\n${EL_NODE}`;

  it.each(['tls_cert = "cert"\ntls_key = "key"', 'tls_cert = "cert"\ntls_key = "${file:key}"'])(
    'are read from %j',
    (keys) => {
      const { tlsCert, tlsKey } = load(server(keys), files).server;
      expect([tlsCert, tlsKey]).toEqual([cert.trim(), key.trim()]);
    },
  );

  it.each([
    ['tls_cert = "cert"', /:2: server.tls_cert: needs tls_key/],
    ['tls_key = "key"', /:2: server.tls_key: needs tls_cert/],
    ['tls_cert = "absent"\ntls_key = "key"', /:2: server.tls_cert: .*no such file/],
    ['tls_cert = "key"\ntls_key = "cert"', /tls_cert: holds no cert.*\n.*tls_key: holds no priv/],
    ['tls_cert = "cert"\ntls_key = "other"', /:3: server.tls_key: is not the key of/],
  ])('are refused as %j', (keys, message) => {
    expect(() => load(server(keys), files)).toThrow(message);
  });
});
