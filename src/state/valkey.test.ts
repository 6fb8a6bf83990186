// What only a real server shows: the script, and the client's errors.
import { expect, it as base, onTestFinished } from 'vitest';
import { Chain } from '../../test/kit/chain.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon } from '../../test/kit/daemon.js';
import { ElNode } from '../../test/kit/nodes.js';
import { startValkey, whyNoValkey } from '../../test/kit/real/valkey.js';
import { until } from '../../test/kit/until.js';
import { MemoryStore } from './memory.js';
import { Valkey } from './valkey.js';

const it = (name, body) =>
  base(name, (test) => {
    const why = whyNoValkey();
    return why === null ? body() : test.skip(why);
  });

async function setUp(options = {}) {
  const valkey = await startValkey(options);
  onTestFinished(() => valkey.stop());
  async function replica({ prefix = 'vixy', contents = {}, database = 0 } = {}) {
    const store = new MemoryStore();
    onTestFinished(() => store.close());
    const drains = store.table('drains', { shared: true });
    const filters = store.table('filters', { shared: true, exact: true });
    store.load(contents);
    const server = {
      host: '127.0.0.1',
      port: valkey.port,
      username: '',
      password: '',
      database,
    };
    await store.share(new Valkey({ server, prefix, redact: (text) => text, maxDeletions: 5 }));
    return { store, drains, filters };
  }
  return { valkey, replica };
}

it('lets one of many swaps win, and keeps other prefixes apart', async () => {
  const { replica } = await setUp();
  const all = [await replica(), await replica(), await replica()];
  const reads = await Promise.all(all.map(({ filters }) => filters.read('f')));
  const results = await Promise.all(
    all.map(({ filters }, i) => filters.swap('f', reads[i].version, i)),
  );
  expect(results.toSorted()).toEqual(['conflict', 'conflict', 'done']);
  for (const { filters } of all)
    expect((await filters.read('f')).value).toBe(results.indexOf('done'));
  expect((await replica({ prefix: 'other' })).filters.size).toBe(0);
});

it('passes on more entries, and more bytes, than one call carries', async () => {
  const { replica } = await setUp();
  const first = await replica();
  for (let i = 0; i < 2500; i++) first.drains.set(`${i}`, 'é'.repeat(i < 10 ? 100_000 : 1));
  await first.store.saved();
  const { drains } = await replica();
  await until(() => drains.size === 2500);
  expect(drains.get('9')).toBe(first.drains.get('9'));
});

it('forgets old deletions, and still does not take their entries back', async () => {
  const { valkey, replica } = await setUp();
  const { store, drains } = await replica();
  for (let i = 0; i < 20; i++) drains.set(`${i}`, true);
  const contents = store.contents();
  drains.clear();
  await store.saved();
  expect(await valkey.command('HLEN', 'vixy:entries')).toBe('5');
  const late = await replica({ contents });
  await until(() => late.drains.size === 0);
});

for (const [loss, lose] of Object.entries({
  'a restart from an old copy on its disk': (valkey) => valkey.kill().then(valkey.start),
  'the eviction of one key': (valkey) => valkey.command('DEL', 'vixy:positions'),
})) {
  it(`ends the filters and puts the rest back after ${loss}`, async () => {
    const { valkey, replica } = await setUp();
    const { store, drains, filters } = await replica();
    filters.set('f', 'old position');
    await store.saved();
    await valkey.command('SAVE');
    filters.set('f', 'new position');
    drains.set('a', true);
    await store.saved();
    await lose(valkey);
    await until(() => store.sharing.resets === 1);
    await store.saved();
    const fresh = await replica();
    expect([filters.size, fresh.filters.size, fresh.drains.get('a')]).toEqual([0, 0, true]);
  });
}

for (const [reason, [fail, mend]] of Object.entries({
  'set another state.prefix': ['HSET vixy:meta format 2', 'HSET vixy:meta format 1'],
  maxmemory: ['CONFIG SET maxmemory 1', 'CONFIG SET maxmemory 0'],
  'must be allowed to run scripts': [
    'ACL SETUSER default -@scripting',
    'ACL SETUSER default +@all',
  ],
})) {
  it(`says "${reason}" after ${fail}, and loses no change meanwhile`, async () => {
    const { valkey, replica } = await setUp();
    const { store, drains } = await replica();
    await valkey.command(...fail.split(' '));
    await until(
      () => store.sharing.reason?.includes(reason),
      () => store.sharing.reason,
    );
    drains.set('a', true);
    await valkey.command(...mend.split(' '));
    const other = await replica();
    await until(() => other.drains.get('a'));
  });
}

it('writes to the database that it was given, and nowhere if there is no such database', async () => {
  const { valkey, replica } = await setUp();
  await replica({ database: 2 });
  const { store } = await replica({ database: 99 });
  expect(store.sharing.reason).toContain('DB index is out of range');
  expect((await valkey.command('INFO', 'keyspace')).match(/db\d+/g)).toEqual(['db2']);
});

it('says that a password is missing', async () => {
  const { store } = await (await setUp({ password: 'secret' })).replica();
  expect(store.sharing.reason).toContain('check the user and the password');
});

it('logs in with a password, and shows neither a right nor a wrong one', async () => {
  const password = 'Zq7/Marked p@ss';
  const { valkey } = await setUp({ password });
  const node = new ElNode('a', new Chain({ height: 100 }));
  await node.server.start();
  onTestFinished(() => node.server.kill());
  for (const [url, isUp] of [
    [valkey.url, true],
    [valkey.url.replace('@', 'x@'), false],
  ]) {
    const config = new Config({ 'state.url': url }).add([node]);
    const daemon = await startDaemon({ config });
    onTestFinished(() => daemon.close());
    const { shared } = await until(async () => {
      const { state } = await daemon.status();
      return (
        (isUp
          ? state.shared.reachable
          : /check the user and the password/.test(state.shared.problem)) && state
      );
    });
    const metrics = (await daemon.http.request('/metrics')).text;
    const stored = await valkey.command('HGETALL', 'vixy:entries');
    expect([JSON.stringify(shared), metrics, stored, daemon.program.output].join()).not.toContain(
      'Zq7',
    );
  }
});
