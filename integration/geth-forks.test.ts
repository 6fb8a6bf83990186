// Forks among real geth nodes: the majority keeps the traffic, and no true log is taken back.
import { toHex } from 'viem';
import { expect, it, onTestFinished } from 'vitest';
import { rpc } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { describeWith } from './scenarios/describe-with.js';
import { Indexer } from './scenarios/indexer.js';
import { printLogOnFailure } from './scenarios/print-log-on-failure.js';

async function setUp() {
  const network = await ElNetwork.start(geth);
  onTestFinished(() => network.close());
  const config = new Config({ 'global.health_check_interval_ms': 250 })
    .add(network.nodes.slice(0, 2))
    .add(network.nodes.slice(2), 'backup');
  const daemon = await startDaemon({ config });
  onTestFinished(() => daemon.close());
  printLogOnFailure('vixy', daemon.program);
  await daemon.allHealthy();
  const indexer = new Indexer(network);
  onTestFinished(() => indexer.close());

  const reasonOf = async ({ name }) =>
    (await daemon.status()).el_nodes.find((node) => node.name === name).reason;
  const actives = async () =>
    (await daemon.status()).events.filter(({ kind }) => kind === 'switch').map(({ node }) => node);
  /** Both chains advance until the node has lost. */
  const mineUntilLost = (node, fork) =>
    expect
      .poll(() => network.mine().then(() => fork.mine().then(() => reasonOf(node))), {
        interval: 500,
        timeout: 30_000,
      })
      .toMatch(/^on a losing fork/);
  return { network, daemon, indexer, actives, mineUntilLost };
}

describeWith([gethTool], 'forks among geth nodes', () => {
  it('leaves an active node that is alone on a fork, and takes back only its logs', async () => {
    const { network, daemon, indexer, actives, mineUntilLost } = await setUp();
    const [first, second] = network.nodes;
    await indexer.subscribe(daemon);
    await network.mine(3);
    await indexer.expectCanonical();
    const fork = await network.fork([first]);
    await mineUntilLost(first, fork);
    await network.mine(2);
    await indexer.expectCanonical();
    expect(await actives()).toEqual([first.name, second.name]);
    expect(indexer.subscribed.removed).toBeGreaterThan(0);
    // Each block logs twice, and the first four are on both chains.
    expect(indexer.subscribed.removed).toBeLessThanOrEqual(2 * (fork.height - 4));
  });

  it('throws nobody out for a backup that is 40 blocks ahead on its own fork', async () => {
    const { network, daemon, indexer, actives, mineUntilLost } = await setUp();
    const [first, , third] = network.nodes;
    await indexer.start(daemon);
    await network.mine(3);
    const fork = await network.fork([third], 1);
    await fork.mine(41);
    await mineUntilLost(third, fork);
    await third.kill();
    await network.mine(2);

    const range = { address: network.contract, fromBlock: toHex(1), toBlock: 'latest' };
    expect(await rpc(`${daemon.url}/el`, 'eth_getLogs', [range])).toEqual(
      await network.logsAfter(0),
    );
    await indexer.expectCanonical();
    expect(await actives()).toEqual([first.name]);
    expect([indexer.subscribed.removed, indexer.polled.removed]).toEqual([0, 0]);
  });
});
