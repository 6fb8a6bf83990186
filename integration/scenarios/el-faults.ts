import { encodeFunctionData, keccak256, parseGwei } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { expect, it, onTestFinished } from 'vitest';
import { rpc, SocketClient } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon, type LaunchDaemon } from '../../test/kit/daemon.js';
import type { Header } from '../../test/kit/oracles.js';
import { devKey } from '../../test/kit/real/dev-key.js';
import { CHAIN_ID, type Dialect } from '../../test/kit/real/dialect.js';
import { ElNetwork } from '../../test/kit/real/el-network.js';
import { pingContract } from '../../test/kit/real/ping-contract.js';
import { Relay } from '../../test/kit/real/relay.js';
import { Indexer } from './indexer.js';
import { printLogOnFailure } from './print-log-on-failure.js';

const SETTINGS = { 'global.health_check_interval_ms': 250, 'global.failback_delay_ms': 500 };

/** Faults from outside on real execution nodes, each checked against the chain itself. */
export function elFaults(dialect: Dialect, launch?: LaunchDaemon): void {
  async function setUp({ isRelayed = false } = {}) {
    const network = await ElNetwork.start(dialect);
    onTestFinished(() => network.close());
    const [first, second, third] = network.nodes;
    const relays = await Promise.all([Relay.to(first), Relay.to(second), Relay.to(third)]);
    onTestFinished(async () => void (await Promise.all(relays.map((relay) => relay.close()))));
    const targets = isRelayed ? relays : network.nodes;
    const config = new Config(SETTINGS).add(targets.slice(0, 1)).add(targets.slice(1), 'backup');
    const daemon = await startDaemon({ config, launch });
    onTestFinished(() => daemon.close());
    printLogOnFailure('vixy', daemon.program);
    await daemon.allHealthy();
    const indexer = new Indexer(network);
    onTestFinished(() => indexer.close());
    const active = () => expect.poll(async () => (await daemon.status()).el_active);
    const mineAndCheck = (count: number) =>
      network.mine(count).then(() => indexer.expectCanonical());
    return { network, first, second, third, relays, daemon, indexer, active, mineAndCheck };
  }
  type Stage = Awaited<ReturnType<typeof setUp>>;

  const faults: [string, boolean, (stage: Stage) => unknown, (stage: Stage) => unknown][] = [
    ['is killed', false, ({ first }) => first.kill(), ({ first }) => first.start()],
    ['is frozen', false, ({ first }) => first.freeze(), ({ first }) => first.thaw()],
    ['is cut off', true, ({ relays }) => relays[0].cut(), ({ relays }) => relays[0].mend()],
    ['stalls', true, ({ relays }) => relays[0].stall(), ({ relays }) => relays[0].mend()],
    [
      'stops getting blocks',
      false,
      ({ first }) => (first.isIsolated = true),
      ({ first }) => (first.isIsolated = false),
    ],
  ];

  for (const [fault, isRelayed, begin, end] of faults) {
    it(`loses nothing when the active node ${fault}, nor when traffic returns`, async (test) => {
      const stage = await setUp({ isRelayed });
      const { network, first, daemon, indexer, active, mineAndCheck } = stage;
      await indexer.start(daemon);
      await network.mine(3);
      await begin(stage);
      await mineAndCheck(10);
      await active().not.toBe(first.name);

      await end(stage);
      const errors: unknown[] = [];
      network.keepMining(200, (error) => errors.push(error));
      await active().toBe(first.name);
      await network.stopMining();
      await mineAndCheck(2);
      expect(errors).toEqual([]);
      await test.annotate(`longest wait: ${Math.round(indexer.longestWaitMs)} ms`);
    });
  }

  it('loses nothing when connections to the active node are reset again and again', async () => {
    const { network, relays, daemon, indexer, mineAndCheck } = await setUp({ isRelayed: true });
    await indexer.start(daemon);
    for (let round = 0; round < 10; round++) {
      await network.mine(2);
      relays[0].reset();
    }
    await mineAndCheck(1);
  });

  for (const length of [2, 3, 5]) {
    it(`takes back 3 blocks that the next node never saw, for its own ${length}`, async () => {
      const { network, first, second, third, daemon, indexer, mineAndCheck } = await setUp();
      await indexer.start(daemon);
      await mineAndCheck(2);
      second.isIsolated = third.isIsolated = true;
      await mineAndCheck(3);

      first.isIsolated = true;
      second.isIsolated = third.isIsolated = false;
      network.orphan(3);
      await network.mine(length);
      await first.kill();
      await indexer.expectCanonical();
      expect([indexer.subscribed.removed, indexer.polled.removed]).toEqual([6, 6]);
    });
  }

  it('takes logs back after a reorg on the active node, which need not say so itself', async () => {
    const { network, daemon, indexer, mineAndCheck } = await setUp();
    await indexer.start(daemon);
    await mineAndCheck(5);
    network.orphan(2);
    await mineAndCheck(3);
    expect([indexer.subscribed.removed, indexer.polled.removed]).toEqual([4, 4]);
  });

  it('takes logs back once when the active node goes straight onto a longer fork', async () => {
    const { network, third, daemon, indexer, mineAndCheck } = await setUp();
    await indexer.start(daemon);
    await mineAndCheck(2);
    const fork = await network.fork([third]);
    await mineAndCheck(2);
    await fork.mine(3);
    await network.adopt(fork);
    await indexer.expectCanonical();
    expect([indexer.subscribed.removed, indexer.polled.removed]).toEqual([4, 4]);
  });

  it("fills a gap of 40 blocks with headers that equal the node's own", async () => {
    const stage = await setUp({ isRelayed: true });
    const { network, third, relays, daemon, indexer, active, mineAndCheck } = stage;
    const own: Header[] = [];
    const direct = await SocketClient.connect(third.url.replace('http', 'ws'), {
      onProblem: (problem) => indexer.problems.push(String(problem)),
    });
    onTestFinished(() => direct.close());
    await direct.follow(['newHeads'], (header: Header) => own.push(header));
    await indexer.subscribe(daemon);
    await mineAndCheck(2);

    for (const relay of relays) relay.cut();
    await active().toBeNull();
    await network.mine(40);
    relays[2].mend();
    await indexer.expectCanonical();
    await expect.poll(() => own.length).toBe(indexer.headers.length);
    // geth announces the fields of later forks as null, and leaves them out of the block itself.
    const withoutNulls = (header: Header) =>
      Object.fromEntries(Object.entries(header).filter(([, value]) => value !== null));
    expect(indexer.headers.map(withoutNulls)).toEqual(own.map(withoutNulls));
  });

  for (const state of ['in its pool', 'mined']) {
    it(`gives the hash of a transaction that the next node has ${state} already`, async () => {
      const stage = await setUp({ isRelayed: true });
      const { network, first, second, third, relays, daemon, active } = stage;
      const raw = await privateKeyToAccount(devKey(0)).signTransaction({
        chainId: CHAIN_ID,
        gas: 100_000n,
        gasPrice: parseGwei('2'),
        to: network.contract,
        data: encodeFunctionData({ abi: pingContract.abi, functionName: 'ping', args: [0n] }),
      });
      const hash = keccak256(raw);
      const send = (url: string) => rpc(url, 'eth_sendRawTransaction', [raw]);
      // Gossip has outrun the active node's reply, which never comes.
      await Promise.all([send(second.url), send(third.url)]);
      first.isIsolated = true;
      if (state === 'mined') await network.mine();
      const isTaken = relays[0].swallowReplyTo(raw);
      const sent = send(daemon.url);
      await isTaken;
      await first.kill();
      expect(await sent).toBe(hash);

      // The client's own duplicate gets the node's answer.
      await active().not.toBe(first.name);
      await expect(send(daemon.url)).rejects.toThrow(/already|known|nonce too low/i);
      await network.mine(2);
      const logs = await network.logsAfter(0);
      expect(logs.filter((log) => log.transactionHash === hash)).toHaveLength(1);
    });
  }
}
