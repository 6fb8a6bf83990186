import { fileURLToPath } from 'node:url';
import { rpc } from '../test/kit/clients.js';
import { Config, type ConfigNode } from '../test/kit/config.js';
import { VIXY_BIN } from '../test/kit/daemon.js';
import { freePort } from '../test/kit/process.js';
import { until } from '../test/kit/until.js';
import { haproxyConfig, nginxProxyConfig } from './peer-configs.js';
import { PROXY_CORE, startOn, writeTemporary, type Running } from './processes.js';

export type Name = 'direct' | 'HAProxy' | 'nginx' | 'floor' | 'vixy';

/** The nodes' ports. The first execution node is the primary. */
export interface Nodes {
  readonly el: readonly number[];
  readonly cl?: readonly number[];
}

export interface Contender extends Running {
  readonly name: Name;
  readonly url: string;
}

export const CALL =
  '{"jsonrpc":"2.0","id":1,"method":"eth_getBalance","params":["0x00000000000000000000000000000000000010c5","latest"]}';
const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));
const NO_PROCESS: Running = { cpu: () => NaN, peakMb: () => NaN, stop: async () => {} };

function vixyConfig({ el, cl = [] }: Nodes): string {
  const at = (layer: 'el' | 'cl', ports: readonly number[]): ConfigNode[] =>
    ports.map((port, i) => ({ layer, name: `${layer}-${i}`, url: `http://127.0.0.1:${port}` }));
  return new Config()
    .add(at('el', el).slice(0, 1))
    .add(at('el', el).slice(1), 'backup')
    .add(at('cl', cl))
    .text();
}

function launch(name: Name, port: number, nodes: Nodes): Running {
  const node = (...args: string[]): Running => {
    const profile = process.env.BENCH_PROFILE_DIR;
    const flags = profile && name === 'vixy' ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : [];
    return startOn(PROXY_CORE, process.execPath, [...flags, ...args]);
  };
  switch (name) {
    case 'direct':
      return NO_PROCESS;
    case 'HAProxy':
      return startOn(PROXY_CORE, 'haproxy', [
        '-f',
        writeTemporary('haproxy.cfg', haproxyConfig(port, nodes.el)),
      ]);
    case 'nginx':
      return startOn(PROXY_CORE, 'nginx', [
        '-e',
        'stderr',
        '-c',
        writeTemporary('nginx.conf', nginxProxyConfig(port, nodes.el)),
      ]);
    case 'floor':
      return node(path('floor.js'), String(port), `http://127.0.0.1:${nodes.el[0]}`);
    case 'vixy': {
      const config = writeTemporary('vixy.toml', vixyConfig(nodes));
      return node(VIXY_BIN, '-c', config, '-l', `127.0.0.1:${port}`);
    }
  }
}

/** Resolves once the contender has answered a call. */
export async function startContender(name: Name, nodes: Nodes): Promise<Contender> {
  const port = name === 'direct' ? (nodes.el[0] ?? 0) : await freePort();
  const url = `http://127.0.0.1:${port}`;
  const running = launch(name, port, nodes);
  const { method, params } = JSON.parse(CALL) as { method: string; params: unknown[] };
  await until(() => rpc(url, method, params), `${name} to serve`);
  return { ...running, name, url };
}
