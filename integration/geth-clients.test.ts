// The product's promise on real nodes: four libraries in three languages, each over HTTP and over
// WebSocket, read, send and follow the chain while the active geth fails in every way in turn.
import { privateKeyToAddress } from 'viem/accounts';
import { expect, it, onTestFinished } from 'vitest';
import { SocketClient } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { HeadTrail, LogLedger } from '../test/kit/oracles.js';
import { devKey } from '../test/kit/real/dev-key.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { ethclientTool, gethTool, web3pyTool } from '../test/kit/real/tools.js';
import { ethclient, web3py } from './clients/driver.js';
import { ethers } from './clients/ethers.js';
import { poll } from './clients/library.js';
import { viem } from './clients/viem.js';
import { describeWith } from './scenarios/describe-with.js';
import { printLogOnFailure } from './scenarios/print-log-on-failure.js';

const SETTINGS = { 'global.health_check_interval_ms': 250, 'global.failback_delay_ms': 500 };
const LIBRARIES = { viem, ethers, ethclient, 'web3.py': web3py };
const BLOCK_MS = 400;
// The clients send from accounts 0 to 7, so this one keeps its balance.
const HOLDER = privateKeyToAddress(devKey(8));
const BALANCE = 10n ** 22n;

const plain = (log) => ({
  blockHash: log.blockHash,
  blockNumber: Number(log.blockNumber),
  logIndex: Number(log.logIndex),
  transactionHash: log.transactionHash,
  data: log.data,
  removed: log.removed,
});

/** Connects one library, which from then on follows the chain and reads without a pause. */
async function startClient(name, connect, setup, network, problems) {
  const onError = (error) => problems.push(`${name}: ${error?.message ?? error}`);
  const guarded = (step) => (value) => {
    try {
      step(value);
    } catch (error) {
      onError(error);
    }
  };
  const library = connect({ ...setup, isBatching: false, onError });
  onTestFinished(() => library.close());
  const heads = new HeadTrail();
  const ledger = new LogLedger(network.height);
  await library.follow(network.contract, {
    onHead: guarded((head) => heads.add(head)),
    onLog: guarded((log) => ledger.apply(plain(log))),
  });
  const client = { name, library, heads, ledger, reads: 0 };
  const read = async () => {
    expect(await library.balances([HOLDER])).toEqual([BALANCE]);
    client.reads++;
  };
  onTestFinished(poll(read, onError));
  return client;
}

describeWith([gethTool, ethclientTool, web3pyTool], 'on three geth nodes', () => {
  const title = 'viem, ethers, ethclient and web3.py notice no kill, freeze, stall or reorg';
  it(title, { timeout: 400_000 }, async (test) => {
    const network = await ElNetwork.start(geth);
    onTestFinished(() => network.close());
    const [first, second, third] = network.nodes;
    const config = new Config(SETTINGS).add([first]).add([second, third], 'backup');
    const daemon = await startDaemon({ config });
    onTestFinished(() => daemon.close());
    printLogOnFailure('vixy', daemon.program);
    await daemon.allHealthy();

    const problems = [];
    const urls = { HTTP: `${daemon.url}/el`, WebSocket: `${daemon.wsUrl}/el/ws` };
    const clients = [];
    for (const [name, connect] of Object.entries(LIBRARIES)) {
      for (const [transport, url] of Object.entries(urls)) {
        const setup = { url, transport, key: devKey(clients.length) };
        clients.push(
          await startClient(`${name} over ${transport}`, connect, setup, network, problems),
        );
      }
    }
    const keepMining = () => network.keepMining(BLOCK_MS, (error) => problems.push(error));
    const active = () => expect.poll(async () => (await daemon.status()).el_active);
    /** Waits until `seen` equals `truth` for every client. A problem ends the wait at once. */
    const expectOfAll = async (seen, truth) => {
      for (const client of clients) {
        const look = () => (problems.length > 0 ? truth : seen(client));
        await expect.poll(look, { message: client.name }).toEqual(truth);
        expect(problems).toEqual([]);
      }
    };

    // Not every library tells when its subscriptions are in place, so the first blocks show it.
    keepMining();
    await expectOfAll(({ heads, ledger }) => heads.hashes.length * ledger.logs.length > 0, true);
    const start = network.height;

    // Blocks keep coming, because ethers polls its log filter only when it sees a new one.
    const expectCanonical = async () => {
      const [end, logs] = await network.betweenBlocks(async () => [
        network.height,
        (await network.logsAfter(start)).map(plain),
      ]);
      const hashes = network.blocks.slice(start + 1, end + 1).map((block) => block.hash);
      const isInRange = ({ blockNumber }) => blockNumber > start && blockNumber <= end;
      await expectOfAll(
        ({ heads }) => heads.hashes.slice(start + 1 - heads.from, end + 1 - heads.from),
        hashes,
      );
      await expectOfAll(({ ledger }) => ledger.logs.filter(isInRange), logs);
      return logs;
    };
    const expectService = async () => {
      const before = new Map(clients.map((client) => [client, client.reads]));
      const sent = await Promise.all(
        clients.map(({ library }) => library.ping(network.contract, 0)),
      );
      for (const { receipt } of sent) expect((await receipt()).isSuccess).toBe(true);
      await expectOfAll((client) => client.reads > before.get(client), true);
      const mined = (await expectCanonical()).map((log) => log.transactionHash);
      expect(mined).toEqual(expect.arrayContaining(sent.map(({ hash }) => hash)));
    };
    await expectService();

    const faults = {
      kill: [() => first.kill(), () => first.start()],
      freeze: [() => first.freeze(), () => first.thaw()],
      stall: [async () => (first.isIsolated = true), () => (first.isIsolated = false)],
    };
    for (const [begin, end] of Object.values(faults)) {
      await network.betweenBlocks(begin);
      await active().toBeOneOf([second.name, third.name]);
      await expectService();
      await end();
      await active().toBe(first.name);
      await expectCanonical();
    }

    // The active node itself reorgs, and a subscription of its own counts what geth takes back.
    const direct = await SocketClient.connect(first.url.replace('http', 'ws'), {
      onProblem: (problem) => problems.push(problem),
    });
    onTestFinished(() => direct.close());
    let removedByGeth = 0;
    const criteria = { address: network.contract };
    await direct.follow(['logs', criteria], (log) => (removedByGeth += Number(log.removed)));
    const fork = await network.fork([third]);
    await expect.poll(() => network.height).toBeGreaterThanOrEqual(fork.height + 2);
    await expectCanonical();
    await network.stopMining();
    const depth = network.height - fork.height;
    await expectOfAll(({ heads }) => heads.hashes.at(-1), network.blocks.at(-1).hash);
    await fork.mine(depth + 1);
    await network.adopt(fork);
    keepMining();
    await expectCanonical();
    await expectService();
    await expect.poll(() => removedByGeth).toBe(2 * depth);
    // A filter that was not polled between a block and its end never gave that block's logs.
    await expectOfAll(({ ledger }) => ledger.removed >= 4 && ledger.removed <= 2 * depth, true);

    const reads = clients.reduce((sum, client) => sum + client.reads, 0);
    await test.annotate(`${network.height} blocks, ${reads} reads, a reorg ${depth} blocks deep`);
  });
});
