// The state file as the built daemon writes and reads it.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { TRANSACTIONS } from '../../features/support/transactions.js';
import { Chain } from '../../test/kit/chain.js';
import { rpc } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { ADMIN_TOKEN, startDaemon } from '../../test/kit/daemon.js';
import { BeaconNode, ElNode } from '../../test/kit/nodes.js';
import { tempFolder } from '../../test/kit/process.js';
import { eventually } from '../../test/kit/until.js';

const KILLS = Number(process.env.DAEMON_KILLS ?? 10);
const FEES = 'prepare_beacon_proposer';

/** With `time`, the daemon and the chains run as if it were that time now. */
async function setUp(time = Date.now()) {
  const shift = time - Date.now();
  const now = () => Date.now() + shift;
  const chain = new Chain({ height: 100, now });
  const [a, b] = ['a', 'b'].map((name) => new ElNode(name, chain));
  const beacon = new BeaconNode('x', new Chain({ height: 100, seed: 'beacon', now }));
  for (const { server } of [a, b, beacon]) {
    await server.start();
    onTestFinished(() => server.kill());
  }
  const folder = tempFolder();
  onTestFinished(folder.remove);
  const file = join(folder.path, 'state');
  const config = new Config({
    'state.file': file,
    'admin.token': ADMIN_TOKEN,
    'global.health_check_interval_ms': 100,
  }).add([a, b, beacon]);
  const clock = `data:text/javascript,const { now } = Date; Date.now = () => now() + ${shift}`;
  async function start() {
    beacon.logic.forget();
    const daemon = await startDaemon({ config, nodeFlags: ['--import', clock] });
    onTestFinished(() => daemon.close());
    await daemon.allHealthy();
    const call = (method, ...params) => rpc(`${daemon.url}/el`, method, params);
    const prepare = (index) =>
      daemon.http.post(`/cl/eth/v1/validator/${FEES}`, [
        { validator_index: `${index}`, fee_recipient: `0x${'11'.repeat(20)}` },
      ]);
    return Object.assign(daemon, { call, prepare });
  }
  const prepared = () =>
    (beacon.logic.validatorState.get(FEES) ?? [])
      .flatMap(({ body }) => JSON.parse(body))
      .map((item) => Number(item.validator_index));
  const logsAfter = (number) =>
    Array.from({ length: chain.head.number - number }, (_, i) => chain.at(number + 1 + i)).flatMap(
      (block) => block.logs.map((_, index) => `${block.number}/${index}`),
    );
  return { chain, a, b, file, start, prepared, logsAfter };
}

const keyOf = (log) => `${Number(log.blockNumber)}/${Number(log.logIndex)}`;

it(
  `has all that it confirmed, and skips no log, after each of ${KILLS} kills`,
  { timeout: KILLS * 20_000 },
  async () => {
    const { chain, start, prepared, logsAfter } = await setUp();
    let daemon = await start();
    const indexer = await daemon.call('eth_newFilter', {});
    const logs = new Set();
    const poll = async () => {
      for (const log of await daemon.call('eth_getFilterChanges', indexer)) logs.add(keyOf(log));
    };
    const validators = [];
    let nextValidator = 0;

    for (let kill = 0; kill < KILLS; kill++) {
      const filters = [];
      const isDrained = kill % 2 === 0;
      let isConfirmed = false;
      const works = [
        async () => filters.push(await daemon.call('eth_newBlockFilter')),
        async () => {
          const index = nextValidator++;
          if ((await daemon.prepare(index)).status === 200) validators.push(index);
        },
        async () => {
          const { status } = await daemon.admin(`el/b/${isDrained ? 'drain' : 'undrain'}`);
          isConfirmed ||= status === 200;
        },
        async () => {
          chain.mine();
          await daemon.call('eth_blockNumber');
          await poll();
        },
      ];
      const clients = Promise.allSettled(
        works.map(async (work) => {
          while (daemon.program.isRunning) await work();
        }),
      );
      await sleep(Math.random() * 300);
      await daemon.program.kill();
      await clients;

      daemon = await start();
      const { state, el_nodes } = await daemon.status();
      expect(state.file).toMatchObject({ ok: true, set_aside: 0 });
      if (isConfirmed) expect(el_nodes[1].is_drained).toBe(isDrained);
      for (const id of filters) expect(await daemon.call('eth_uninstallFilter', id)).toBe(true);
      await eventually(() => expect(prepared()).toEqual(expect.arrayContaining(validators)));
    }

    await eventually(async () => {
      await poll();
      expect([...logs]).toEqual(logsAfter(100));
    });
    expect(Math.min(logs.size, validators.length)).toBeGreaterThan(0);
  },
);

// A sample was written by the first release of its format, and is never changed. Its process made a
// log filter at block 100, took a fee recipient and a transaction, and had "a" drained and "b" pinned.
it('reads the sample of format 1', async () => {
  const { chain, b, file, start, prepared, logsAfter } = await setUp(
    Date.parse('2027-01-01T07:22:59Z'),
  );
  copyFileSync(join(import.meta.dirname, 'format-1.sample'), file);
  b.interceptCall(({ method }) =>
    method === 'eth_getTransactionCount' ? { result: '0x1' } : undefined,
  );
  chain.mine(2);
  const daemon = await start();

  const { state, el_nodes, events } = await daemon.status();
  expect(state.file).toMatchObject({ ok: true, set_aside: 0 });
  expect(el_nodes).toMatchObject([{ is_drained: true }, { is_pinned: true }]);
  expect(events.map(({ cause }) => cause)).toContain('drain');
  expect(
    (await daemon.call('eth_getFilterChanges', '0x97ae15de4e644f379b4adae5e2371632')).map(keyOf),
  ).toEqual(logsAfter(100));
  await eventually(() => expect(prepared()).toEqual([7]));
  await eventually(() =>
    expect(b.callsOf('eth_sendRawTransaction')).toMatchObject([
      { params: [TRANSACTIONS.plain.raw] },
    ]),
  );
  expect(daemon.program.logs.filter(({ level }) => level === 'error')).toEqual([]);
});
