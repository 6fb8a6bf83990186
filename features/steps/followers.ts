import assert from 'node:assert/strict';
import { Given, Then } from '@cucumber/cucumber';
import { branchOf } from '../../test/kit/chain.js';
import type { EventClient, SocketClient } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

interface Followers {
  /** The first block that they must get. */
  readonly from: number;
  readonly socket: SocketClient;
  readonly heads: readonly { hash: string }[];
  readonly logs: readonly unknown[];
  readonly filter: unknown;
  readonly filtered: unknown[];
  readonly beacon: EventClient;
}

const state = perScenario(() => ({ followers: null as Followers | null }));
const followers = (world: World): Followers =>
  state(world).followers ?? assert.fail('no followers');

Given('clients follow heads, logs, a filter and beacon blocks', async function (this: World) {
  const socket = await this.socket();
  state(this).followers = {
    from: this.chain.head.number + 1,
    socket,
    heads: socket.events(await socket.subscribe('newHeads')),
    logs: socket.events(await socket.subscribe('logs', {})),
    filter: (await this.http.call('eth_newFilter', [{}])).result,
    filtered: [],
    beacon: await this.eventStream(['block']),
  };
});

Then('the followers have every block and log, once and in order', async function (this: World) {
  const { from, socket, heads, logs, filter, filtered, beacon } = followers(this);
  const hashes = branchOf(this.chain.head, from).map(({ hash }) => hash);
  const roots = branchOf(this.beaconChain.head, from).map(({ hash }) => hash);
  const expected = this.chain.getLogs({}, from);
  assert.ok(hashes.length > 0, 'no block was produced');
  await eventually(async () => {
    const { result, error } = await this.http.call<unknown[]>('eth_getFilterChanges', [filter]);
    filtered.push(...(result ?? [error]));
    assert.deepEqual([socket.closed, beacon.ended], [null, null]);
    assert.deepEqual(
      heads.map(({ hash }) => hash),
      hashes,
    );
    assert.deepEqual(logs, expected);
    assert.deepEqual(filtered, expected);
    assert.deepEqual(
      beacon.events().map(({ data }) => data.block),
      roots,
    );
  });
});

Then(
  "the followers' socket closes with code 1001, and their event stream ends between events",
  async function (this: World) {
    const { socket, beacon } = followers(this);
    assert.equal((await until(() => socket.closed)).code, 1001);
    assert.equal(await until(() => beacon.ended), 'cleanly');
    assert.match(beacon.text, /\n\n$/);
  },
);
