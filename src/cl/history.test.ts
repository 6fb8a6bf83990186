// Beacon nodes that lack what others have, through the whole proxy on a virtual clock.

import { describe, expect, test } from 'vitest';
import { startApp } from '../app.fixture.js';

const root = (number) => `0x${number.toString(16).padStart(64, '0')}`;
const NOT_FOUND = { status: 404, body: { code: 404, message: 'NOT_FOUND' } };
const block = (id) => `/eth/v2/beacon/blocks/${id}`;
/** The node has no block at the slots that `lacks` picks. A block's root is its slot. */
const without =
  (lacks) =>
  ({ path }) =>
    lacks(Number(path.split(/[/=]/).at(-1))) ? NOT_FOUND : null;
const nodeOf = ({ text }) => JSON.parse(text).data?.node;

describe('a 404 for a block', () => {
  test.each([
    block(root(90)),
    `/eth/v1/beacon/headers/${root(90)}`,
    `/eth/v1/beacon/rewards/blocks/${root(90)}`,
  ])('by root is asked for elsewhere: %s', async (path) => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = () => NOT_FOUND;
    expect(nodeOf(await t.ask(path))).toBe('b');
  });

  test('at a slot that the node has not reached is asked for elsewhere', async () => {
    const t = await startApp('cl', ['a', 'b']);
    t.b.height = () => 102;
    t.a.fault = without((slot) => slot > 100);
    await t.clock.pass(1500);
    expect(nodeOf(await t.ask(block(101)))).toBe('b');
    expect(nodeOf(await t.ask('/eth/v1/beacon/headers?slot=102'))).toBe('b');
  });

  test('at a slot that the node has not backfilled is asked for elsewhere', async () => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = without((slot) => slot > 0 && slot < 64);
    expect(nodeOf(await t.ask(block(63)))).toBe('b');
    const { calls } = t.a;
    expect(nodeOf(await t.ask(block(1)))).toBe('b');
    expect(t.a.calls).toBe(calls + 1);
  });

  test('costs a single node no further request', async () => {
    const t = await startApp('cl', ['a']);
    const asked = [];
    t.a.fault = ({ path }) => (/\/\d+$/.test(path) ? (asked.push(path), NOT_FOUND) : null);
    expect((await t.ask(block(90))).status).toBe(404);
    expect(asked).toEqual([block(90)]);
  });

  test.each([
    ['an empty slot', 90],
    ['the last of many empty slots', 80],
    ['a slot that no node has reached', 101],
  ])('at %s is the answer, and reaches no other node', async (_name, slot) => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = without((at) => at === 90 || (at > 70 && at <= 80) || at > 100);
    const before = t.b.calls;
    expect((await t.ask(block(slot))).status).toBe(404);
    const { calls } = t.a;
    expect(await t.ask(block(slot))).toMatchObject({ status: 404, ms: 5 });
    expect([t.a.calls, t.b.calls]).toEqual([calls + 1, before]);
  });

  test('that no node has is the answer at once', async () => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = t.b.fault = () => NOT_FOUND;
    expect(await t.ask(block(root(7)))).toMatchObject({ status: 404, ms: 10 });
  });
});

describe('a block that a dead node had', () => {
  async function afterCrash(names, lateMs) {
    const t = await startApp('cl', names);
    t.a.height = () => 101;
    if (t.c) t.c.height = () => 101;
    await t.clock.pass(1500);
    t.a.state = 'dead';
    const arrival = t.clock.now() + lateMs;
    t.b.fault = without((slot) => slot > 100 && t.clock.now() < arrival);
    return t;
  }

  test.each([root(101), 101])('is waited for on the next node: %s', async (id) => {
    const t = await afterCrash(['a', 'b'], 500);
    expect(nodeOf(await t.ask(block(id), 1000))).toBe('b');
  });

  test('is not waited for if a third node has it', async () => {
    const t = await afterCrash(['a', 'b', 'c'], Infinity);
    expect(nodeOf(await t.ask(block(root(101))))).toBe('c');
  });

  test('is waited for only once, and no longer than catch_up_wait_ms', async () => {
    const t = await afterCrash(['a', 'b'], Infinity);
    expect((await t.ask(block(101), 2300)).status).toBe(404);
    expect((await t.ask(block(101))).status).toBe(404);
  });
});

describe('blobs', () => {
  const list = (count, size = 1) => ({ body: { data: Array(count).fill('0'.repeat(size)) } });
  const ssz = (body) => ({ type: 'application/octet-stream', body });
  const blobs = `/eth/v1/beacon/blobs/90?versioned_hashes=${root(1)}&versioned_hashes=${root(2)}`;
  const sidecars = '/eth/v1/beacon/blob_sidecars/90?indices=0,1';
  const columns = '/eth/v1/debug/beacon/data_column_sidecars/90?indices=3%2C4';

  test.each([
    ['no blob', blobs, list(0), list(2)],
    ['one of two large blobs', blobs, list(1, 2_000_000), list(2, 2_000_000)],
    ['one of two sidecars', sidecars, list(1), list(2)],
    ['one of two columns', columns, list(1), list(2)],
    ['one of two blobs in SSZ', blobs, ssz('a'.repeat(131_072)), ssz('a'.repeat(262_144))],
    ['one of two sidecars in SSZ', sidecars, ssz('a'.repeat(131_928)), ssz('a'.repeat(263_856))],
    ['no column in SSZ', columns, ssz(''), ssz('\x08\0\0\0\x09\0\0\0ab')],
    ['one of two columns in SSZ', columns, ssz('\x04\0\0\0a'), ssz('\x08\0\0\0\x09\0\0\0ab')],
  ])('%s is missing data, and the whole list is not', async (_name, path, short, whole) => {
    const t = await startApp('cl', ['a', 'b', 'c']);
    t.a.fault = () => short;
    t.b.fault = () => whole;
    const before = t.c.calls;
    const { text } = await t.ask(path);
    expect(text === (whole.type ? whole.body : JSON.stringify(whole.body))).toBe(true);
    expect(t.c.calls).toBe(before);
  });

  test.each([
    ['names nothing', '/eth/v1/beacon/blobs/90', 0],
    ['names one index twice', '/eth/v1/beacon/blob_sidecars/90?indices=1&indices=1', 1],
  ])('a request that %s reaches one node', async (_name, path, count) => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = () => list(count);
    const before = t.b.calls;
    expect((await t.ask(path)).status).toBe(200);
    expect(t.b.calls).toBe(before);
  });

  test.each([
    ['does not replace the error of a node without custody', 400, 400],
    ['replaces the 404 of a node without the block', 404, 200],
  ])('an empty list %s', async (_name, status, expected) => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = () => ({ status, body: { code: status, message: 'no' } });
    t.b.fault = () => list(0);
    expect((await t.ask('/eth/v1/beacon/blobs/90')).status).toBe(expected);
  });

  test('a list that is short on every node is the answer', async () => {
    const t = await startApp('cl', ['a', 'b']);
    t.a.fault = t.b.fault = () => list(1);
    expect(await t.ask(sidecars)).toMatchObject({ status: 200, text: '{"data":["0"]}' });
  });
});

test.each([
  ['a state', '/eth/v2/debug/beacon/states/finalized', '', 200],
  ['a state', '/eth/v2/debug/beacon/states/finalized', 'state_timeout_ms = 35000', 504],
  [
    'a state',
    '/eth/v2/debug/beacon/states/head',
    'state_timeout_ms = 1\nproxy_timeout_ms = 50000',
    200,
  ],
  ['another read', '/eth/v1/beacon/states/head/fork', '', 504],
])('%s (%s) that takes 40 s to start, with %j, gets %i', async (_name, path, toml, status) => {
  const t = await startApp('cl', ['a'], `[global]\n${toml}`);
  t.a.fault = () => ({ ms: 40_000 });
  expect((await t.ask(path, 41_000)).status).toBe(status);
});
