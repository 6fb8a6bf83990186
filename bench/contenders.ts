import { fileURLToPath } from 'node:url';
import { until } from '../features/support/until.js';
import { haproxyConfig, nginxProxyConfig } from './peer-configs.js';
import { freePort, PROXY_CORE, startOn, writeTemporary, type Running } from './processes.js';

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
  const elNode = (port: number, i: number): string =>
    `[[el.${i === 0 ? 'primary' : 'backup'}]]\nname = "el-${i}"\nhttp_url = "http://127.0.0.1:${port}"\nws_url = "ws://127.0.0.1:${port}"`;
  const clNode = (port: number, i: number): string =>
    `[[cl]]\nname = "cl-${i}"\nurl = "http://127.0.0.1:${port}"`;
  return [...el.map(elNode), ...cl.map(clNode)].join('\n');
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
      return node(
        process.env.VIXY_BIN ?? path('../dist/cli/main.js'),
        '-c',
        config,
        '-l',
        `127.0.0.1:${port}`,
      );
    }
  }
}

/** Resolves once the contender has answered a call. */
export async function startContender(name: Name, nodes: Nodes): Promise<Contender> {
  const port = name === 'direct' ? (nodes.el[0] ?? 0) : await freePort();
  const url = `http://127.0.0.1:${port}`;
  const running = launch(name, port, nodes);
  const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: CALL };
  const answers = (): Promise<boolean> =>
    fetch(url, init).then(
      async (response) => (await response.text()).includes('"result"'),
      () => false,
    );
  await until(answers, `${name} to serve`);
  return { ...running, name, url };
}
