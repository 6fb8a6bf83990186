// Runs a config file of deploy/ on a real daemon, with scripted nodes in place of those that it names.
import { readFileSync } from 'node:fs';
import { parse, stringify } from 'smol-toml';
import { onTestFinished } from 'vitest';
import { Chain } from '../../test/kit/chain.js';
import { startDaemon, type Daemon } from '../../test/kit/daemon.js';
import { BeaconNode, ElNode } from '../../test/kit/nodes.js';
import { deployPath } from './tools.js';

interface Nodes {
  readonly el: ElNode;
  readonly cl: BeaconNode;
}

/** One node of each layer, until the test ends. */
export async function startNodes(): Promise<Nodes> {
  const chain = new Chain({ height: 100 });
  const nodes = { el: new ElNode('el', chain), cl: new BeaconNode('cl', chain) };
  for (const { server } of Object.values(nodes)) {
    await server.start();
    onTestFinished(() => server.kill());
  }
  return nodes;
}

export async function startShipped(
  file: string,
  { el, cl }: Nodes,
  env: Record<string, string>,
): Promise<Daemon> {
  const config = stringify({
    ...parse(readFileSync(deployPath(file), 'utf8')),
    // The file gives them a fixed port on every interface.
    metrics: {},
    el: { primary: [{ name: el.name, http_url: el.url }] },
    cl: [{ name: cl.name, url: cl.url }],
  });
  const daemon = await startDaemon({ config, env });
  onTestFinished(() => daemon.close());
  await daemon.allHealthy();
  return daemon;
}
