// Starts each of the proxies that are compared, in front of the same kind of nodes.

import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { request } from 'undici';
import { Config, type ConfigNode } from '../test/kit/config.js';
import { VIXY_BIN } from '../test/kit/daemon.js';
import { freePort } from '../test/kit/process.js';
import { PATIENCE_MS } from '../test/kit/until.js';
import { CALL, post } from './calls.js';
import { haproxyConfig, nginxProxyConfig, type PeerSetup } from './peer-configs.js';
import { PROXY_CORE, startOn, writeTemporary, type Running } from './processes.js';
import type { Name } from './results.js';

export const PROXIES: readonly Name[] = ['HAProxy', 'nginx', 'vixy'];

export interface Setup extends Pick<PeerSetup, 'hasMaster' | 'expectsFaults'> {
  /** The nodes' ports, in order of preference. A peer serves `cl` only if there is no `el`. */
  readonly el?: readonly number[];
  readonly cl?: readonly number[];
  /** vixy's config, beyond its defaults. */
  readonly settings?: Readonly<Record<string, unknown>>;
  /** The Node that runs vixy or the floor. */
  readonly runtime?: string;
}

export interface Contender extends Running {
  readonly name: Name;
  readonly url: string;
}

const unknown = (): number => NaN;
const NO_PROCESS: Running = {
  pid: NaN,
  cpu: unknown,
  kernelCpu: unknown,
  residentMb: unknown,
  peakMb: unknown,
  stop: async () => {},
};

function vixyConfig({ el = [], cl = [], settings }: Setup): string {
  const at = (layer: 'el' | 'cl', ports: readonly number[]): ConfigNode[] =>
    ports.map((port, i) => ({ layer, name: `${layer}-${i}`, url: `http://127.0.0.1:${port}` }));
  return new Config(settings).add(at('el', el)).add(at('cl', cl)).text();
}

function launch(name: Name, port: number, setup: Setup): Running {
  const { el, cl = [], runtime = process.execPath, hasMaster } = setup;
  const peer: PeerSetup = { ...setup, port, layer: el ? 'el' : 'cl', nodes: el ?? cl };
  switch (name) {
    case 'direct':
      return NO_PROCESS;
    case 'HAProxy': {
      const config = writeTemporary('haproxy.cfg', haproxyConfig(peer));
      return startOn(PROXY_CORE, 'haproxy', [...(hasMaster ? ['-W'] : []), '-f', config]);
    }
    case 'nginx': {
      const config = writeTemporary('nginx.conf', nginxProxyConfig(peer));
      return startOn(PROXY_CORE, 'nginx', ['-e', 'stderr', '-c', config]);
    }
    case 'floor': {
      const args = [String(port), `http://127.0.0.1:${peer.nodes[0]}`];
      return startOn(PROXY_CORE, runtime, [join(import.meta.dirname, 'floor.js'), ...args]);
    }
    case 'vixy': {
      const profile = process.env.BENCH_PROFILE_DIR;
      const flags = profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : [];
      const config = writeTemporary('vixy.toml', vixyConfig(setup));
      const args = ['-c', config, '-l', `127.0.0.1:${port}`];
      return startOn(PROXY_CORE, runtime, [...flags, VIXY_BIN, ...args]);
    }
  }
}

function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1').on('error', () => resolve(false));
    socket.on('connect', () => resolve(Boolean(socket.destroy())));
  });
}

async function isServing(url: string, { el }: Setup): Promise<boolean> {
  if (el) return (await post(url, CALL)).isGood;
  const { statusCode, body } = await request(`${url}/eth/v1/beacon/headers/head`);
  await body.dump();
  return statusCode === 200;
}

/** Resolves within a few milliseconds of the contender's first good answer. */
export async function startContender(name: Name, setup: Setup): Promise<Contender> {
  const port = name === 'direct' ? (setup.el?.[0] ?? setup.cl?.[0] ?? 0) : await freePort();
  const url = `http://127.0.0.1:${port}`;
  const running = launch(name, port, setup);
  const deadline = performance.now() + 2 * PATIENCE_MS;
  while (!(await isListening(port)) || !(await isServing(url, setup))) {
    if (performance.now() > deadline) throw new Error(`${name} does not serve`);
    await delay(5);
  }
  return { ...running, name, url };
}
