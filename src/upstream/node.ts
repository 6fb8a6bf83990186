// One node's connections: a pool for traffic, and pools of their own for probes and event streams,
// so that traffic cannot starve those.

import type { NodeConfig } from '../config/config.js';
import { withoutHeaders } from '../http/headers.js';
import { ConnectionPool } from './connections.js';
import { HttpExchange } from './exchange.js';
import { requestTarget, type Upstream } from './upstream.js';
import { openSocket } from './websocket.js';

// Below the idle limit of every node and balancer that names none.
const TRAFFIC_IDLE_MS = 4000;
// The probe's connection stays, so that a restart between two probes shows as its loss.
const PROBE_IDLE_MS = 600_000;

/** A node's idle limit is no shorter than this, and it keeps to it within this share. */
const IDLE_LIMIT = { minMs: 500, tolerance: 0.05 };

/**
 * `onDrop` is called when the node closes the connection that probes use. That may be a restart,
 * unless the node closed the one before after just as long a rest: then it is the node's idle limit.
 */
export function connectNode(
  node: NodeConfig,
  onDrop: (mayHaveRestarted: boolean) => void = () => {},
): Upstream {
  let idleLimitMs = 0;
  const onProbeDrop = (idleMs: number): void => {
    const isIdleLimit = Math.abs(idleMs - idleLimitMs) < idleLimitMs * IDLE_LIMIT.tolerance;
    if (idleMs >= IDLE_LIMIT.minMs) idleLimitMs = idleMs;
    onDrop(!isIdleLimit);
  };
  const { origin } = node.http;
  const traffic = new ConnectionPool({
    origin,
    limit: node.maxConnections,
    idleMs: TRAFFIC_IDLE_MS,
  });
  const probe = new ConnectionPool({
    origin,
    limit: Infinity,
    idleMs: PROBE_IDLE_MS,
    onDrop: onProbeDrop,
  });
  const stream = new ConnectionPool({ origin, limit: Infinity, idleMs: TRAFFIC_IDLE_MS });
  const pools = { traffic, fresh: traffic, probe, stream };
  const ownNames = Object.keys(node.http.headers);
  const ownHeaders = Object.entries(node.http.headers).flat();
  // An event stream can flow from a node whose request handling is stuck, so it proves nothing.
  const ignored = { heard: 0 };

  const upstream: Upstream & { heard: number } = {
    heard: 0,
    send({ method, path, headers, body }, kind, receiver) {
      const request = {
        method,
        path: requestTarget(node.http, path),
        headers:
          ownNames.length === 0
            ? (headers as string[])
            : [...withoutHeaders(headers, ...ownNames), ...ownHeaders],
        body,
        // There is no pipelining to hold up.
        blocking: false,
      };
      const listener = kind === 'stream' ? ignored : upstream;
      const exchange = new HttpExchange(pools[kind], request, kind === 'fresh', receiver, listener);
      pools[kind].acquire(exchange);
      return exchange;
    },
    openSocket: (listener) => (node.ws === null ? null : openSocket(node.ws, listener)),
    async close() {
      await Promise.all([traffic.close(), probe.close(), stream.close()]);
    },
    async destroy() {
      await Promise.all([traffic.destroy(), probe.destroy(), stream.destroy()]);
    },
  };
  return upstream;
}
