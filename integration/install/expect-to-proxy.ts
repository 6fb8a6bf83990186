import { expect, onTestFinished } from 'vitest';
import { rpc } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon, type Daemon, type LaunchDaemon } from '../../test/kit/daemon.js';
import { freePort, type Child } from '../../test/kit/process.js';
import { anvil } from '../../test/kit/real/anvil.js';
import { ElNetwork } from '../../test/kit/real/el-network.js';

/** Starts an installed copy before real nodes, and sees it proxy a call and serve its page. */
export async function expectToProxy(launch: LaunchDaemon<Child>): Promise<Daemon<Child>> {
  const network = await ElNetwork.start(anvil);
  onTestFinished(() => network.close());
  const config = new Config({ 'server.listen': `127.0.0.1:${await freePort()}` }).add(
    network.nodes,
  );
  const daemon = await startDaemon({ config, launch });
  onTestFinished(() => daemon.close());

  const block = await rpc(`${daemon.url}/el`, 'eth_getBlockByNumber', ['latest', false]);
  expect(block).toMatchObject({ hash: network.blocks[1]?.hash });
  const page = await fetch(daemon.url);
  expect([page.status, await page.text()]).toEqual([200, expect.stringContaining('<html')]);
  return daemon;
}
