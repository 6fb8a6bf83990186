// Shares out the process's file descriptors. Every connection takes one, and with none left the proxy
// could not reach the next node at a failover. So the limits on connections are lowered until all of
// them together leave a reserve, and a watch says so if descriptors run out all the same.
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import type { Config, NodeConfig } from '../config/config.js';
import type { Clock, Timer } from '../lib/clock.js';
import type { Log } from '../lib/log.js';

/** For Node itself, the ports, name look-ups and the files that a reload reads. */
const OWN_RESERVE = 64;
/** For a node's probes, its WebSocket and its event streams. */
const NODE_RESERVE = 32;
const WATCH_MS = 1000;
const LOG_EVERY_MS = 60_000;
const HOW_TO_RAISE = 'raise it with ulimit -n, or LimitNOFILE under systemd';

/** Node has already raised the soft limit to the hard one. Windows has no limit. */
export function readMaxFiles(): number {
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft: unknown } } };
  const limit = report.userLimits?.open_files?.soft;
  return typeof limit === 'number' ? limit : Infinity;
}

/** Connections past `max_connections` that are still read, so that `/status` and `/metrics` answer. */
export function maxSurplus(maxFiles = Infinity): number {
  return Math.min(512, Math.ceil(maxFiles / 16));
}

/** Connections to the metrics' own port. */
export function maxScrapers(maxFiles = Infinity): number {
  return Math.min(256, Math.ceil(maxFiles / 64));
}

/** The config with as many connections as fit, and a warning if that is fewer. */
export function fitConnections(config: Config, maxFiles: number): Config {
  const nodes = [...config.el.nodes, ...config.cl.nodes];
  const sum = (list: NodeConfig[]): number => list.reduce((n, one) => n + one.maxConnections, 0);
  const reserve =
    OWN_RESERVE + NODE_RESERVE * nodes.length + maxSurplus(maxFiles) + maxScrapers(maxFiles);
  // Under a tiny limit the reserve gives way, or no client could be served.
  const room = Math.max(maxFiles - reserve, Math.floor(maxFiles / 4));
  const wanted = config.limits.maxConnections;
  if (wanted + sum(nodes) <= room) return config;

  // The nodes get up to half of the room, and whatever the clients leave.
  const share = Math.min(1, Math.max(room / 2, room - wanted) / sum(nodes));
  const fit = (node: NodeConfig): NodeConfig => ({
    ...node,
    maxConnections: Math.max(1, Math.floor(node.maxConnections * share)),
  });
  const [el, cl] = [config.el.nodes.map(fit), config.cl.nodes.map(fit)];
  const maxConnections = Math.max(1, Math.min(wanted, room - sum([...el, ...cl])));
  const lowered = [
    maxConnections < wanted && `limits.max_connections from ${wanted} to ${maxConnections}`,
    share < 1 && `the nodes' max_connections from ${sum(nodes)} to ${sum([...el, ...cl])} in all`,
  ].filter(Boolean);
  const warning = `the limit of ${maxFiles} open files lowers ${lowered.join(', and ')}; ${HOW_TO_RAISE}`;
  return {
    ...config,
    limits: { ...config.limits, maxConnections },
    el: { ...config.el, nodes: el },
    cl: { ...config.cl, nodes: cl },
    warnings: [...config.warnings, warning],
  };
}

/**
 * Logs when descriptors have run out, at most once a minute, and when they are back. It has to try
 * one, because Node closes a connection that it has no descriptor for and tells nobody.
 */
export function watchDescriptors(clock: Clock, log: Log, tryOne = openOne): Timer {
  let loggedAt = -Infinity;
  let isLoggedOut = false;
  const check = (): void => {
    timer = clock.after(WATCH_MS, check);
    if (tryOne()) {
      if (isLoggedOut) log.info({}, 'file descriptors are free again');
      isLoggedOut = false;
    } else if (clock.now() - loggedAt >= LOG_EVERY_MS) {
      const harm = 'no client can connect, and no new connection to a node can be made';
      log.error({}, `the limit on open files is reached: ${harm}; ${HOW_TO_RAISE}`);
      loggedAt = clock.now();
      isLoggedOut = true;
    }
  };
  let timer = clock.after(WATCH_MS, check);
  return { cancel: () => timer.cancel() };
}

function openOne(): boolean {
  try {
    closeSync(openSync(devNull, 'r'));
    return true;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code !== 'EMFILE' && code !== 'ENFILE';
  }
}
