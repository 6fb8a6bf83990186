import { expect, it } from 'vitest';
import { startApp } from '../../app.fixture.js';
import { ClClient } from '../client.js';
import { ChainReader } from './rebuild.js';

const ROOT = `0x${'ab'.repeat(32)}`;
const message = { slot: '101', parent_root: ROOT, state_root: ROOT };
const FOUND = { body: { data: { root: ROOT, header: { message } } } };

/** Only the node `a` has the block. */
async function setUp() {
  const t = await startApp('cl', ['a', 'b']);
  t.b.fault = () => ({ status: 404, body: { code: 404, message: 'not found' } });
  const reader = new ChainReader(new ClClient(t.app.layerDeps.cl), new AbortController().signal);
  async function headerAfter(ms) {
    let kind = 'waiting';
    void reader.header(ROOT).then((got) => (kind = got.kind));
    await t.clock.pass(ms);
    return kind;
  }
  return { a: t.a, headerAfter };
}

it('gives up soon on a header request that hangs', async () => {
  const { a, headerAfter } = await setUp();
  a.fault = () => ({ ms: Infinity });
  expect(await headerAfter(2500)).toBe('failed');
  a.fault = () => FOUND;
  expect(await headerAfter(100)).toBe('found');
});

it('waits longer for a node that is always slow', async () => {
  const { a, headerAfter } = await setUp();
  a.fault = () => ({ ...FOUND, ms: 3000 });
  expect([await headerAfter(3500), await headerAfter(3500)]).toEqual(['failed', 'found']);
});
