// Three replicas behind HAProxy in round robin, on a real Valkey and real geth, with the default
// health checks. Clients read and poll filters throughout.
import { expect, it, onTestFinished, type TestContext } from 'vitest';
import { Config } from '../test/kit/config.js';
import { ADMIN_TOKEN, runVixy, startDaemon, type Daemon } from '../test/kit/daemon.js';
import { freePort, type Child } from '../test/kit/process.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import type { ElNode } from '../test/kit/real/el-node.js';
import { geth } from '../test/kit/real/geth.js';
import { Relay } from '../test/kit/real/relay.js';
import { gethTool } from '../test/kit/real/tools.js';
import { startValkey, whyNoValkey } from '../test/kit/real/valkey.js';
import { until } from '../test/kit/until.js';
import { needTool } from './ops/tools.js';
import { describeWith } from './scenarios/describe-with.js';
import { startHaproxy } from './scenarios/haproxy.js';
import { printLogOnFailure } from './scenarios/print-log-on-failure.js';
import { ReplicaClients } from './scenarios/replica-clients.js';

const AGREE_WITHIN_MS = 3000;

async function setUp(test: TestContext) {
  const why = whyNoValkey();
  if (why !== null) test.skip(why);
  const haproxyPath = needTool(test, 'haproxy');
  const network = await ElNetwork.start(geth);
  onTestFinished(() => network.close());
  const valkey = await startValkey();
  onTestFinished(() => valkey.stop());
  /** The first replica's own links to the nodes. */
  const links = await Promise.all(network.nodes.map((node) => Relay.to(node)));
  for (const link of links) onTestFinished(() => link.close());

  const ports = [await freePort(), await freePort(), await freePort()];
  const replicas: Daemon<Child>[] = [];
  async function startReplica(index: number): Promise<void> {
    const config = new Config({
      'state.url': valkey.url,
      'server.shutdown_delay_ms': 2000,
      // A replica waits this long for a node that failed twice in a minute, as the nodes do here.
      'global.failback_delay_ms': 2000,
      'admin.token': ADMIN_TOKEN,
    }).add(index === 0 ? links : network.nodes);
    const launch = (file: string) => runVixy(['-c', file, '-l', `127.0.0.1:${ports[index]}`]);
    const replica = (replicas[index] = await startDaemon({ config, launch }));
    onTestFinished(() => replica.close());
    printLogOnFailure(`replica ${index}`, replica.program);
    await replica.allHealthy();
  }
  for (const index of ports.keys()) await startReplica(index);
  const haproxy = await startHaproxy(haproxyPath, ports);
  onTestFinished(() => haproxy.close());

  const miningErrors: unknown[] = [];
  network.keepMining(1000, (error) => miningErrors.push(error));
  const clients = new ReplicaClients(`${haproxy.url}/el`, network);
  onTestFinished(() => clients.close());
  await clients.carryOn();

  const statuses = () => Promise.all(replicas.map((replica) => replica.status()));
  const agreed = (isRight: (name: string) => boolean = () => true) =>
    until(async () => {
      const [name, ...others] = new Set((await statuses()).map(({ el_active }) => el_active));
      return name && others.length === 0 && isRight(name) && name;
    }, 'the replicas to use one node');
  /** When the replicas have switched since then, by their own clocks. */
  const switchesSince = async (time: number) =>
    (await statuses()).map(({ events }) =>
      events
        .filter(({ kind }) => kind === 'switch')
        .map((event) => Date.parse(event.time))
        .filter((at) => at >= time),
    );

  const figures: string[] = [];
  /**
   * Makes a change, and expects one active node in time. A node that hangs has changed only when the
   * first replica's probes say so, and then the time counts from there.
   */
  async function expectAgreement(
    what: string,
    change: () => unknown,
    {
      isRight,
      fromFirstSwitch,
    }: { isRight?: (name: string) => boolean; fromFirstSwitch?: true } = {},
  ): Promise<void> {
    // A node that freezes while it builds a block would hold up the chain.
    const changedAt = await network.betweenBlocks(async () => {
      const now = Date.now();
      await change();
      return now;
    });
    await agreed(isRight);
    await clients.carryOn();
    await agreed(isRight);
    const times = (await switchesSince(changedAt)).flat();
    const ms = Math.max(...times) - (fromFirstSwitch ? Math.min(...times) : changedAt);
    figures.push(`${what}: ${ms} ms`);
    expect(times.length, what).toBeGreaterThan(0);
    expect(ms, what).toBeLessThanOrEqual(AGREE_WITHIN_MS);
  }

  /** Kills the active node, and brings it back once the replicas have agreed on another. */
  async function failOver(what: string): Promise<void> {
    const node = network.node(await agreed());
    await expectAgreement(what, () => node.kill(), { isRight: (name) => name !== node.name });
    await bringBack(node);
  }

  /** The chain waits meanwhile, because on a busy machine the node would never catch up. */
  async function bringBack(node: ElNode): Promise<void> {
    await node.start();
    await network.mine();
    for (const replica of replicas) await replica.allHealthy();
  }

  async function finish(): Promise<void> {
    await clients.carryOn();
    const logs = await clients.expectExact();
    const requests = (await haproxy.servers()).map((server) => server.requests);
    const { reads, falls, filterErrors, failedReads } = clients;
    await test.annotate(
      `${reads} reads, ${falls} falls of the height, ${logs} logs, ${filterErrors.length} filter errors; ` +
        `requests by replica: ${requests.join(', ')}; one node after ${figures.join(', ')}`,
    );
    expect([failedReads, miningErrors]).toEqual([[], []]);
    expect(Math.min(...requests)).toBeGreaterThan(reads / 10);
  }

  const stage = { network, valkey, links, replicas, haproxy, clients, startReplica, statuses };
  return { ...stage, agreed, switchesSince, expectAgreement, failOver, bringBack, finish };
}

describeWith([gethTool], 'three replicas behind HAProxy', () => {
  it('act as one through node faults, a bad link, a drain and a rolling restart', async (test) => {
    const stage = await setUp(test);
    const { network, links, replicas, haproxy, clients, agreed, expectAgreement } = stage;

    const [first, cutAt] = [await agreed(), Date.now()];
    const link = links.find(({ name }) => name === first) as Relay;
    link.cut();
    await expect.poll(() => replicas[0].metric('vixy_replica_diverged')).toBe(1);
    await clients.carryOn();
    await expectAgreement('a mended link', () => link.mend());
    expect((await stage.switchesSince(cutAt)).map(({ length }) => length)).toEqual([2, 0, 0]);

    await stage.failOver('a kill');

    const frozen = network.node(await agreed());
    const isRight = (name: string) => name !== frozen.name;
    await expectAgreement('a freeze', () => frozen.freeze(), { isRight, fromFirstSwitch: true });
    await frozen.thaw();
    for (const replica of replicas) await replica.allHealthy();

    const active = await agreed();
    const drain = async () =>
      expect((await replicas[1].admin(`el/${active}/drain`)).status).toBe(200);
    await expectAgreement('a drain', drain, { isRight: (name) => name !== active });

    const before = await agreed();
    for (const [index, { program }] of [...replicas].entries()) {
      program.signal('SIGTERM');
      expect(await program.ended()).toBe(0);
      await stage.startReplica(index);
      await expect.poll(async () => (await haproxy.servers())[index].isUp).toBe(true);
      await clients.carryOn();
    }
    for (const { el_nodes, events } of await stage.statuses()) {
      expect(events.filter(({ kind }) => kind === 'switch')).toMatchObject([{ node: before }]);
      expect(el_nodes.filter((node) => node.is_drained)).toMatchObject([{ name: active }]);
    }

    await stage.finish();
    expect(clients.filterErrors).toEqual([]);
  });

  it('go on while the store is frozen, killed and emptied, and agree afterwards', async (test) => {
    const stage = await setUp(test);
    const { network, valkey, links, replicas, clients, statuses, agreed, expectAgreement } = stage;
    const everywhere = (metric: string) =>
      expect.poll(() => Promise.all(replicas.map((replica) => replica.metric(metric))));

    /** Kills the active node while the store is away, so that the first replica goes its own way. */
    async function partAndRejoin(what: string, fail: () => unknown, mend: () => unknown) {
      await fail();
      await everywhere('vixy_state_store_up').toEqual([0, 0, 0]);
      const node = network.node(await agreed());
      const actives = async () => (await statuses()).map(({ el_active }) => el_active);
      await network.betweenBlocks(() => node.kill());
      await expect.poll(actives).not.toContain(node.name);
      const [, theirs] = await actives();
      const link = links.find(({ name }) => name === theirs) as Relay;
      link.cut();
      await expect.poll(async () => (await actives())[0]).not.toBe(theirs);
      link.mend();
      await stage.bringBack(node);
      const [, second, third] = await actives();
      await expectAgreement(what, mend, { isRight: (name) => second !== third || name === second });
    }

    await partAndRejoin('a thaw of the store', valkey.freeze, valkey.thaw);
    expect(clients.filterErrors.join()).not.toContain('filter not found');
    await partAndRejoin('a restart of the store', valkey.kill, valkey.start);

    const [active, emptiedAt] = [await agreed(), Date.now()];
    await valkey.empty();
    await everywhere('vixy_state_store_resets_total').toEqual([2, 2, 2]);
    await clients.carryOn();
    expect([await agreed(), await stage.switchesSince(emptiedAt)]).toEqual([active, [[], [], []]]);
    await stage.failOver('a kill, with an emptied store');
    await stage.finish();
  });
});
