// Two replicas and their shared store. All other steps are about one replica: the second, until the
// operator turns to another.
import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import type { Daemon } from '../../test/kit/daemon.js';
import type { Child } from '../../test/kit/process.js';
import { Relay } from '../../test/kit/real/relay.js';
import { startValkey, whyNoValkey, type RealValkey } from '../../test/kit/real/valkey.js';
import { eventually, until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import { defineSlot } from '../support/phrases.js';
import { sendRead } from '../support/reads.js';
import type { World } from '../support/world.js';

const cluster = perScenario(() => ({
  replicas: [] as Daemon<Child>[],
  store: null as RealValkey | null,
  /** The second replica's own link to a node. */
  link: null as Relay | null,
}));

defineSlot<(world: World) => Daemon<Child>[]>('replicas', [
  ['both replicas', () => (world) => cluster(world).replicas],
  ['the first replica', () => (world) => cluster(world).replicas.slice(0, 1)],
  ['the second replica', () => (world) => cluster(world).replicas.slice(1)],
]);
type Replicas = (world: World) => Daemon<Child>[];

Given('the replicas share a store', async function (this: World) {
  const why = whyNoValkey();
  if (why !== null) {
    console.warn(`skipped: ${why}`);
    return 'skipped';
  }
  const store = (cluster(this).store = await startValkey());
  this.defer(() => store.stop());
  this.config.set('state.url', store.url);
  return undefined;
});

Given(
  'the second replica reaches {string} over a link of its own',
  async function (this: World, name: string) {
    cluster(this).link = this.own(await Relay.to({ name, port: this.node(name).server.port }));
  },
);

async function startReplica(world: World, configText = world.config.text()): Promise<void> {
  await world.start(configText);
  await until(async () => (await world.http.request('/ready')).status === 200, 'it to be ready');
  cluster(world).replicas.push(...world.daemons.slice(-1));
}

When('two replicas start', async function (this: World) {
  const { link } = cluster(this);
  const text = this.config.text();
  await startReplica(this, text);
  await startReplica(this, link ? text.replaceAll(this.node(link.name).url, link.url) : text);
});

When('the first replica is replaced by a new one', async function (this: World) {
  const { replicas } = cluster(this);
  await replicas.shift()?.program.kill();
  await startReplica(this);
  replicas.reverse();
});

When('the operator turns to {replicas}', function (this: World, which: Replicas) {
  for (const replica of which(this)) {
    this.daemons.push(...this.daemons.splice(this.daemons.indexOf(replica), 1));
  }
});

When(/^that link is (cut|mended)$/, function (this: World, state: string) {
  const link = cluster(this).link ?? assert.fail('no replica has a link of its own');
  link[state === 'cut' ? 'cut' : 'mend']();
});

const STORE_FAULTS = {
  killed: 'kill',
  'started again': 'start',
  frozen: 'freeze',
  thawed: 'thaw',
} as const;

When(
  /^the replicas' store is (killed|started again|frozen|thawed)$/,
  function (this: World, fault: keyof typeof STORE_FAULTS) {
    const store = cluster(this).store ?? assert.fail('the replicas share no store');
    return store[STORE_FAULTS[fault]]();
  },
);

Then('{replicas} serve(s) from {names}', function (this: World, which: Replicas, names: string[]) {
  assert.ok(which(this).length > 0, 'no replica has been started');
  return eventually(async () => {
    for (const replica of which(this)) {
      for (const name of names) {
        const { layer } = this.node(name);
        assert.equal((await replica.status())[`${layer}_active`], name);
        assert.equal((await sendRead(replica.http, layer)).node, name);
      }
    }
  });
});

Then('both replicas come to agree on an execution node', function (this: World) {
  return eventually(async () => {
    const statuses = await Promise.all(cluster(this).replicas.map((one) => one.status()));
    const names = statuses.flatMap(({ el_active, el_agreed }) => [el_active, el_agreed]);
    assert.ok(names[0] && new Set(names).size === 1, `active and agreed: ${names.join()}`);
  });
});
