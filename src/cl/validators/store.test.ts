import { expect, test } from 'vitest';
import { VirtualClock } from '../../../test/kit/clock.js';
import type { StateName } from '../routes.js';
import { STATE_KINDS } from './kinds.js';
import { StateStore, type Arrival } from './store.js';

function tableOf(entries) {
  return Object.assign(new Map(entries), { watch() {} });
}

function storeOf(name: StateName, maxBytes = STATE_KINDS[name].maxBytes, table = tableOf([])) {
  const clock = new VirtualClock();
  const told = { isFull: false };
  const kind = { ...STATE_KINDS[name], maxBytes };
  const listener = { onLoss: () => (told.isFull = true), onTaken() {}, onForeign() {} };
  const store = new StateStore(kind, table, clock, listener);
  function add(items: unknown, rest: Partial<Arrival> = {}) {
    const isSsz = Buffer.isBuffer(items);
    const body = isSsz ? items : Buffer.from(JSON.stringify(items));
    const type = isSsz ? 'application/octet-stream' : 'application/json';
    const headers = ['content-type', type, 'eth-consensus-version', 'gloas', 'cookie', 'a'];
    const request = { method: 'POST', path: `/${name}`, headers, body };
    void store.add({
      request,
      sentAt: 0,
      isAccepted: true,
      rejected: new Set(),
      slot: 64,
      ...rest,
    });
  }
  const replayed = () => [...store.replay()].map(({ body }) => JSON.parse(String(body)));
  function keptAt(slot: number) {
    store.finishIntake();
    store.expire(slot, 32);
    return replayed().flat();
  }
  return { clock, table, store, told, add, replayed, keptAt };
}

const fee = (index: number, to: string) => ({ validator_index: `${index}`, fee_recipient: to });

test("a validator's newer entry replaces its older one, and nobody else's", () => {
  const { add, replayed } = storeOf('prepare_beacon_proposer');
  add([fee(1, 'old'), fee(2, 'é')]);
  add([fee(1, 'new')]);
  expect(replayed()).toEqual([[fee(2, 'é'), fee(1, 'new')]]);
});

test.each([
  ['prepare_beacon_proposer', fee(1, 'a'), 159],
  ['beacon_committee_subscriptions', { validator_index: '1', slot: '70' }, 70],
  ['sync_committee_subscriptions', { validator_index: '1', until_epoch: '256' }, 8191],
  ['proposer_preferences', { message: { validator_index: '1', proposal_slot: '99' } }, 99],
] as const)('%s with %j, sent at slot 64, lasts through slot %i', (name, item, last) => {
  const { add, keptAt } = storeOf(name);
  add([item]);
  expect(keptAt(last)).toEqual([item]);
  expect(keptAt(last + 1)).toEqual([]);
});

test('what came while no node answered counts its epochs from the next head', () => {
  const { add, keptAt } = storeOf('prepare_beacon_proposer');
  add([fee(1, 'a')], { isAccepted: false, slot: null });
  expect(keptAt(5000)).toHaveLength(1);
  expect(keptAt(5200)).toHaveLength(0);
});

test('an unconfirmed entry neither displaces an accepted one nor shares its request', () => {
  const { add, replayed } = storeOf('prepare_beacon_proposer');
  add([fee(1, 'good')]);
  add([fee(1, 'doubtful')], { isAccepted: false });
  add([fee(2, 'good')]);
  expect(replayed()).toEqual([[fee(1, 'good'), fee(2, 'good')], [fee(1, 'doubtful')]]);
  add([fee(1, 'better')]);
  expect(replayed()).toEqual([[fee(2, 'good'), fee(1, 'better')]]);
});

test('a table that went through JSON gives the same replay, expiry and bound', () => {
  const first = storeOf('prepare_beacon_proposer');
  first.add([fee(1, 'é'), fee(2, 'a')], { slot: null });
  first.keptAt(64);
  const copy = () => tableOf(JSON.parse(JSON.stringify([...first.table])));
  expect(storeOf('prepare_beacon_proposer', undefined, copy()).keptAt(160)).toEqual([]);
  const { add, replayed } = storeOf('prepare_beacon_proposer', 600, copy());
  expect(replayed()).toEqual([[fee(1, 'é'), fee(2, 'a')]]);
  add([fee(3, 'a')]);
  expect(replayed()).toEqual([[fee(2, 'a'), fee(3, 'a')]]);
});

test('items that the node turned down are not kept', () => {
  const { add, replayed } = storeOf('prepare_beacon_proposer');
  add([fee(1, 'bad'), fee(2, 'good')], { rejected: new Set([0]) });
  expect(replayed()).toEqual([[fee(2, 'good')]]);
});

test('past its bound the store drops the oldest entries, and says so', () => {
  const { add, replayed, told } = storeOf('prepare_beacon_proposer', 2500);
  add(Array.from({ length: 50 }, (_, index) => fee(index, 'a')));
  const kept = replayed().flat();
  expect(kept.length).toBeLessThan(12);
  expect(kept.at(-1)).toEqual(fee(49, 'a'));
  expect(told.isFull).toBe(true);
});

test.each([
  ['items', `[${'{},'.repeat(200_000)}{}]`],
  ['an item', `[[${'{},'.repeat(10_000)}{}]]`],
  ['a body that is no list', `{"a":"${'x'.repeat(2_000_000)}"}`],
])('too much in the way of %s is left out, and said to be', (_, text) => {
  const { store, add, told } = storeOf('prepare_beacon_proposer');
  add(JSON.parse(text));
  expect([...store.replay()].map(({ body }) => String(body)).join()).toMatch(/^(\[\{\}\])?$/);
  expect(told.isFull).toBe(true);
});

test('a registration in SSZ replaces the same validator’s in JSON', () => {
  const { store, add } = storeOf('register_validator');
  const ssz = Buffer.concat([Buffer.alloc(180, 0xab), Buffer.alloc(180, 0xcd)]);
  add([{ message: { pubkey: `0x${'AB'.repeat(48)}` } }]);
  add(ssz);
  const headers = ['content-type', 'application/octet-stream', 'eth-consensus-version', 'gloas'];
  expect([...store.replay()]).toEqual([
    { method: 'POST', path: '/register_validator', headers, body: ssz },
  ]);
});

test('a body that cannot be split is replayed as it came', () => {
  const { store, add } = storeOf('proposer_preferences');
  const bodies = [Buffer.alloc(100, 0xf1), Buffer.alloc(100, 0xf2)];
  for (const body of bodies) add(body);
  expect([...store.replay()].map(({ body }) => body)).toEqual(bodies);
});

test('100,000 registrations are all kept, and replayed in requests under 1 MiB', async () => {
  const { clock, store, add, told } = storeOf('register_validator');
  const hex = (n: number, bytes: number) => `0x${n.toString(16).padStart(bytes * 2, '0')}`;
  add(
    Array.from({ length: 100_000 }, (_, n) => ({
      message: {
        fee_recipient: hex(n, 20),
        gas_limit: '60000000',
        timestamp: '1790000000',
        pubkey: hex(n, 48),
      },
      signature: hex(n, 96),
    })),
  );
  await clock.pass(1);
  let count = 0;
  for (const { body } of store.replay()) {
    expect(body?.length).toBeLessThan(1024 * 1024);
    count += JSON.parse(String(body)).length;
  }
  expect([count, told.isFull]).toEqual([100_000, false]);
});
