import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { Then, type DataTable } from '@cucumber/cucumber';
import { RawConnection } from '../../test/kit/clients.js';
import { READ_CALL } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

interface Habit {
  readonly version?: string;
  /** Null leaves it out. */
  readonly type?: string | null;
  readonly header?: string;
  readonly body?: (text: string) => Buffer | string;
}

const BOM = '\uFEFF';
const chunk = (text: string): string => `${text.length.toString(16)}\r\n${text}\r\n`;

const HABITS: Record<string, Habit> = {
  'no Content-Type': { type: null },
  "curl's default Content-Type": { type: 'application/x-www-form-urlencoded' },
  'a charset suffix': { type: 'application/json; charset=UTF-8' },
  'a byte-order mark': { body: (text) => BOM + text },
  'chunked encoding': {
    header: 'Transfer-Encoding: chunked',
    body: (text) => [text.slice(0, 5), text.slice(5), ''].map(chunk).join(''),
  },
  gzip: { header: 'Content-Encoding: gzip', body: (text) => gzipSync(text) },
  'Expect: 100-continue': { header: 'Expect: 100-continue' },
  'HTTP/1.0': { version: '1.0' },
};

/** Posts with that habit, expects 200, and returns the response as it was on the wire. */
async function post(world: World, name: string, path: string, text: string): Promise<string> {
  const habit = HABITS[name] ?? assert.fail(`no habit is called "${name}"`);
  const { version = '1.1', type = 'application/json', header = '' } = habit;
  const body = Buffer.from(habit.body?.(text) ?? text);
  const lines = [
    `POST ${path} HTTP/${version}`,
    version === '1.1' ? 'Host: localhost\r\nConnection: close' : '',
    type ? `Content-Type: ${type}` : '',
    header,
    header.includes('chunked') ? '' : `Content-Length: ${body.length}`,
  ];
  const connection = world.own(new RawConnection(world.url)).sendHead(...lines.filter(Boolean));
  if (header.startsWith('Expect')) await until(() => connection.text.includes('100 Continue'));
  connection.socket.write(body);
  assert.equal(await connection.status(), 200, `${name}: ${connection.text}`);
  return connection.ended();
}

Then(
  'a call gets the clean answer when it comes with:',
  async function (this: World, table: DataTable) {
    const clean = (await this.http.post('/el', READ_CALL)).text;
    for (const name of table.raw().flat()) {
      const response = await post(this, name, '/el', READ_CALL);
      assert.ok(response.includes(`\r\n${clean}`), `${name}: ${response}`);
    }
  },
);

Then(
  'a WebSocket call gets the clean answer in a binary frame, in fragments and after a byte-order mark',
  async function (this: World) {
    const client = await this.socket();
    const clean = await client.exchange(READ_CALL);
    assert.match(clean, /"result"/);
    assert.equal(await client.exchange(Buffer.from(READ_CALL)), clean);
    client.socket.send(READ_CALL.slice(0, 20), { fin: false });
    assert.equal(await client.exchange(READ_CALL.slice(20)), clean);
    assert.equal(await client.exchange(BOM + READ_CALL), clean);
  },
);

Then(
  'a beacon POST reaches {string} as plain JSON when it comes with:',
  async function (this: World, node: string, table: DataTable) {
    const path = '/eth/v1/beacon/pool/voluntary_exits';
    for (const name of table.raw().flat()) {
      const text = JSON.stringify({ name });
      await post(this, name, `/cl${path}`, text);
      const seen = this.node(node).server.requests.findLast((request) => request.path === path);
      assert.equal(seen?.body.toString(), text, name);
      assert.equal(seen.headers['content-encoding'], undefined, name);
      assert.match(String(seen.headers['content-type']), /^application\/json/, name);
    }
  },
);
