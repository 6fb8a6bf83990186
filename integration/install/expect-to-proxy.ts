import { expect, onTestFinished } from 'vitest';
import { anvil } from '../../test/kit/real/anvil.ts';
import type { Child } from '../network/child.ts';
import { elConfig } from '../network/el-config.ts';
import { ElNetwork } from '../../test/kit/real/el-network.ts';
import { freePort } from '../network/free-port.ts';
import { rpc } from '../network/rpc.ts';
import { startDaemon, type Daemon, type LaunchDaemon } from '../network/start-daemon.ts';

/** Starts an installed copy before real nodes, and sees it proxy a call and serve its page. */
export async function expectToProxy(launch: LaunchDaemon<Child>): Promise<Daemon<Child>> {
  const network = await ElNetwork.start(anvil);
  onTestFinished(() => network.close());
  const config = `[server]\nlisten = "127.0.0.1:${await freePort()}"\n${elConfig(network.nodes)}`;
  const daemon = await startDaemon({ config, launch });
  onTestFinished(() => daemon.close());

  const block = await rpc(`${daemon.url}/el`, 'eth_getBlockByNumber', ['latest', false]);
  expect(block).toMatchObject({ hash: network.blocks[1]?.hash });
  const page = await fetch(daemon.url);
  expect([page.status, await page.text()]).toEqual([200, expect.stringContaining('<html')]);
  return daemon;
}
