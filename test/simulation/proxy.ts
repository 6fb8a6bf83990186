// Starts the daemon's own `App` on the virtual clock and on connections in memory. It gets no port:
// the simulated clients call its layers directly.

import { App, type AppDeps } from '../../src/app.js';
import type { Config } from '../../src/config/config.js';
import { parseConfig } from '../../src/config/load.js';
import { RunningConfig } from '../../src/config/reload.js';
import type { Log } from '../../src/lib/log.js';
import { MemoryStore } from '../../src/state/memory.js';
import { memoize } from '../kit/chain.js';
import { Config as ConfigBuilder } from '../kit/config.js';
import type { History } from './history.js';
import type { SimulatedNode } from './node.js';
import type { Witness } from './witness.js';

const parse = memoize((text) => parseConfig(text, 'simulated', {}));

/** The default config, with these nodes. The first is a primary, because a config needs one. */
export function configFor(
  { layer, failbackDelayMs }: History,
  nodes: readonly SimulatedNode[],
): Config {
  const config = new ConfigBuilder({
    'global.failback': failbackDelayMs === null ? 'manual' : 'auto',
    'global.failback_delay_ms': failbackDelayMs ?? undefined,
  });
  for (const [index, { name, setup }] of nodes.entries()) {
    const node = { name, layer, url: `http://${name}` };
    config.add([node], setup.isBackup && index > 0 ? 'backup' : 'primary');
    config.setFor(node, 'health_check_interval_ms', setup.intervalMs);
    if (!setup.hasSocket) config.setFor(node, 'ws_url', undefined);
  }
  return parse(config.text());
}

type ProxyDeps = Required<Pick<AppDeps, 'load' | 'clock' | 'connect' | 'observer'>>;

export function createProxy(name: string, deps: ProxyDeps, witness: Witness): App {
  const running = new RunningConfig(deps.load());
  const log = logTo(witness, name);
  const store = new MemoryStore({ clock: deps.clock, log, replica: name });
  const app = new App({ ...deps, running, log, store, version: 'simulated' });
  // Reading these back from `/metrics` would take longer than the history does.
  Object.assign(app.metrics.counters, {
    error: (_, kind) => witness.count(`proxy errors: ${kind}`),
    retry: () => witness.count('retries'),
    rescue: () => witness.count('rescues'),
    backfilled: (_, blocks) => witness.count('blocks backfilled', blocks),
    brokenStream: (_, cause) => witness.count(`streams ended: ${cause}`),
    reconnection: (status) => witness.count(`socket reconnections: ${status}`),
  } satisfies Partial<typeof app.metrics.counters>);
  return app;
}

function logTo(witness: Witness, name: string): Log {
  const tell = (_: unknown, message: string): void => witness.tell(() => `${name}: ${message}`);
  return {
    debug: tell,
    info: tell,
    warn: tell,
    error: ({ err }, message) => witness.require(false, () => `${message}: ${String(err)}`),
  };
}
