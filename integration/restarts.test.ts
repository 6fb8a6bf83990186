// Ten restarts in place under load, before real geth nodes, one of which is killed on the way.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { branchOf, Chain } from '../test/kit/chain.js';
import { EventClient, rpc } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { ADMIN_TOKEN, startDaemon } from '../test/kit/daemon.js';
import { BeaconNode } from '../test/kit/nodes.js';
import { LogLedger } from '../test/kit/oracles.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { eventually, until } from '../test/kit/until.js';
import { describeWith } from './scenarios/describe-with.js';
import { Indexer } from './scenarios/indexer.js';

const [SOCKETS, STREAMS, FILTERS, RESTARTS] = [500, 50, 50, 10];
const times = (count, make) => Promise.all(Array.from({ length: count }, make));

describeWith([gethTool], 'restarts in place', () => {
  it('fail no request, and no socket, stream or filter misses or repeats anything', async () => {
    const network = await ElNetwork.start(geth);
    onTestFinished(() => network.close());
    await network.mine(3);
    const beaconChain = new Chain({ height: 100, seed: 'beacon' });
    const beacon = new BeaconNode('beacon', beaconChain);
    await beacon.server.start();
    onTestFinished(() => beacon.server.kill());
    const config = new Config({ 'admin.token': ADMIN_TOKEN }).add([...network.nodes, beacon]);
    const daemon = await startDaemon({ config });
    onTestFinished(() => daemon.close());
    await daemon.allHealthy();

    const problems = [];
    const note = (problem) => void problems.push(String(problem));
    const [url, address, start] = [`${daemon.url}/el`, network.contract, network.height];
    // A few also read all the while, over HTTP and over their sockets.
    const indexers = await times(SOCKETS, async (_, i) => {
      const indexer = new Indexer(network);
      onTestFinished(() => indexer.close());
      await (i < 3 ? indexer.start(daemon) : indexer.subscribe(daemon));
      return indexer;
    });
    const streams = await times(STREAMS, async () => {
      const stream = new EventClient(`${daemon.url}/cl`, ['block'], note);
      onTestFinished(() => stream.close());
      await stream.opened;
      return stream;
    });
    let isPolling = true;
    onTestFinished(() => void (isPolling = false));
    const ledgers = await times(FILTERS, async () => {
      const [id, ledger] = [await rpc(url, 'eth_newFilter', [{ address }]), new LogLedger(start)];
      const apply = (logs) => logs.forEach((log) => ledger.apply(log));
      void (async () => {
        for (; isPolling; await sleep(400)) {
          await rpc(url, 'eth_getFilterChanges', [id]).then(apply).catch(note);
        }
      })();
      return ledger;
    });

    network.keepMining(500, note);
    const slots = setInterval(() => beaconChain.mine(), 500);
    onTestFinished(() => clearInterval(slots));
    for (let i = 0; i < RESTARTS; i++) {
      const { height } = network;
      const restarted = daemon.restart();
      if (i === RESTARTS / 2) {
        await until(() => daemon.program.successors.length > i, 'the new process to start');
        await network.nodes[0].kill();
      }
      await restarted;
      await until(() => network.height > height, 'a block');
    }
    await until(() => daemon.program.livePids.length === 1, 'the old processes to end');
    clearInterval(slots);
    await network.stopMining();

    const logs = await network.logsAfter(start);
    const roots = branchOf(beaconChain.head, 101).map(({ hash }) => hash);
    await eventually(() => {
      for (const ledger of ledgers) expect(ledger.logs).toEqual(logs);
      for (const stream of streams)
        expect(stream.of('block').map(({ block }) => block)).toEqual(roots);
    });
    for (const indexer of indexers) await indexer.expectCanonical();
    expect(problems).toEqual([]);
    expect(await daemon.metric('vixy_ws_connections_active')).toBe(SOCKETS);
    expect((await daemon.status()).el_active).toBe(network.nodes[1].name);
  }, 600_000);
});
