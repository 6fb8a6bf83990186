import { setTimeout as sleep } from 'node:timers/promises';
import type { Hex } from 'viem';
import { privateKeyToAddress } from 'viem/accounts';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { rpc } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon, type Daemon, type LaunchDaemon } from '../../test/kit/daemon.js';
import { devKey } from '../../test/kit/real/dev-key.js';
import type { Dialect } from '../../test/kit/real/dialect.js';
import { ElNetwork } from '../../test/kit/real/el-network.js';
import { ethclient, web3py } from '../clients/driver.js';
import { ethers } from '../clients/ethers.js';
import type { Library, Sent, Setup } from '../clients/library.js';
import { viem } from '../clients/viem.js';
import { web3 } from '../clients/web3.js';
import { printLogOnFailure } from './print-log-on-failure.js';

type Variant = [string, (setup: Setup) => Library, Setup['transport'], isBatching: boolean];

// Of the three, only web3.js batches over a WebSocket.
export const JAVASCRIPT: readonly Variant[] = [
  ['viem', viem, 'HTTP', false],
  ['viem', viem, 'HTTP', true],
  ['viem', viem, 'WebSocket', false],
  ['ethers', ethers, 'HTTP', false],
  ['ethers', ethers, 'HTTP', true],
  ['ethers', ethers, 'WebSocket', false],
  ['web3.js', web3, 'HTTP', false],
  ['web3.js', web3, 'HTTP', true],
  ['web3.js', web3, 'WebSocket', false],
  ['web3.js', web3, 'WebSocket', true],
];

export const GO_AND_PYTHON: readonly Variant[] = [
  ['ethclient', ethclient, 'HTTP', false],
  ['ethclient', ethclient, 'HTTP', true],
  ['ethclient', ethclient, 'WebSocket', false],
  ['ethclient', ethclient, 'WebSocket', true],
  ['web3.py', web3py, 'HTTP', false],
  ['web3.py', web3py, 'HTTP', true],
  ['web3.py', web3py, 'WebSocket', false],
  ['web3.py', web3py, 'WebSocket', true],
];

const key = devKey(0);
const range = (from: number, to: number): number[] =>
  Array.from({ length: to - from + 1 }, (_, index) => from + index);

/** Each library deploys, sends and watches through the daemon while the active node is killed. */
export function clientLibraries(
  dialect: Dialect,
  variants: readonly Variant[],
  launch?: LaunchDaemon,
): void {
  let network: ElNetwork;
  let daemon: Daemon;

  beforeAll(async () => {
    network = await ElNetwork.start(dialect);
    const config = new Config({ 'global.health_check_interval_ms': 250 }).add(network.nodes);
    daemon = await startDaemon({ config, launch });
  });
  afterAll(() => Promise.all([daemon?.close(), network?.close()]));

  for (const [name, connect, transport, isBatching] of variants) {
    it(`${name} over ${transport}${isBatching ? ', batching,' : ''} does not notice a kill`, async () => {
      printLogOnFailure('vixy', daemon.program);
      for (const node of network.nodes)
        if (!node.isConnected) await node.kill().then(() => node.start());
      await network.mine();
      await daemon.allHealthy();
      const active = network.node((await daemon.status()).el_active);
      const spare = network.nodes.find((node) => node !== active) ?? active;
      const account = privateKeyToAddress(key);
      const nonce = async () =>
        Number(await rpc(spare.url, 'eth_getTransactionCount', [account, 'latest']));
      const firstNonce = await nonce();

      const errors: unknown[] = [];
      const url = transport === 'HTTP' ? `${daemon.url}/el` : `${daemon.wsUrl}/el/ws`;
      const library = connect({ url, transport, isBatching, key, onError: (e) => errors.push(e) });
      onTestFinished(() => library.close());
      onTestFinished(() => network.stopMining());
      network.keepMining(200, (error) => errors.push(error));
      const transact = async (send: () => Promise<Sent>) => {
        const sent = await network.betweenBlocks(send);
        const receipt = await sent.receipt();
        expect(receipt.isSuccess).toBe(true);
        return { ...receipt, hash: sent.hash };
      };

      const contract = (await transact(() => library.deploy())).contractAddress as Hex;
      const seen = { blocks: [] as number[], pings: [] as number[] };
      await library.watch(contract, seen);
      // No library tells when its watchers are in place. Three blocks later they are.
      await expect.poll(() => seen.blocks.length).toBeGreaterThanOrEqual(3);
      const hashes = [(await transact(() => library.ping(contract, 1))).hash];

      // The node dies with calls in flight: it is frozen first, so that they pile up on it.
      const holders = [account, privateKeyToAddress(devKey(1)), contract];
      const killDuring = async (send: () => Promise<Sent>): Promise<Sent> => {
        const balance = (holder: Hex) => rpc<Hex>(spare.url, 'eth_getBalance', [holder, 'latest']);
        const truth = (await Promise.all(holders.map(balance))).map(BigInt);
        await active.freeze();
        const killed = sleep(200).then(() => active.kill());
        const sent = library.balances(holders).then((balances) => {
          expect(balances).toEqual(truth);
          return send();
        });
        return (await Promise.all([sent, killed]))[0];
      };
      hashes.push((await transact(() => killDuring(() => library.ping(contract, 2)))).hash);
      hashes.push((await transact(() => library.ping(contract, 3))).hash);

      await expect.poll(() => seen.pings).toContain(3);
      await network.stopMining();
      await network.mine(2);
      await expect.poll(() => seen.blocks.at(-1)).toBe(network.height);
      expect(errors).toEqual([]);
      expect(seen.pings).toEqual([1, 2, 3]);
      expect(seen.blocks).toEqual(range(seen.blocks[0] ?? 0, network.height));
      const logs = await network.logsAfter(0, contract);
      expect(logs.map((log) => log.transactionHash)).toEqual(hashes);
      expect(await nonce()).toBe(firstNonce + 4);
    });
  }
}
