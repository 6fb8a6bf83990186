// One node's connections: a pool for traffic, and pools of their own for probes and event streams,
// so that traffic cannot starve those. A call that is too large for HTTP gets a WebSocket of its own.

import { isIP } from 'node:net';
import buildConnector from 'undici/lib/core/connect.js';
import type { NodeConfig } from '../config/config.js';
import { withoutHeaders } from '../http/headers.js';
import { ConnectionPool } from './connections.js';
import { HttpExchange } from './exchange.js';
import { isLargeCall, LargeCall } from './large-call.js';
import { requestTarget, type Exchange, type NodeSocket, type Upstream } from './upstream.js';
import { openSocket } from './websocket.js';

// Below the idle limit of every node and balancer that names none.
const TRAFFIC_IDLE_MS = 4000;
// The probe's connection stays, so that a restart between two probes shows as its loss.
const PROBE_IDLE_MS = 600_000;

/** A node's idle limit is no shorter than this, and it keeps to it within this share. */
const IDLE_LIMIT = { minMs: 500, tolerance: 0.05 };

/** A host name is looked up only for a new connection, so its connections are replaced this often. */
const NAMED_HOST_MAX_AGE_MS = 15_000;
/** A name may rotate through several addresses. Only one that was not seen before is news. */
const MAX_KNOWN_ADDRESSES = 32;
const CONNECT_TIMEOUT_MS = 10_000;

export interface ConnectionEvents {
  /**
   * The node closed the connection that probes use. That may be a restart, unless it closed the one
   * before after just as long a rest: then it is the node's idle limit.
   */
  onDrop(mayHaveRestarted: boolean): void;
  /** The host name led to a new address, where another process answers. */
  onNewAddress(): void;
}

export function connectNode(node: NodeConfig, events?: ConnectionEvents): Upstream {
  let idleLimitMs = 0;
  const onDrop = (idleMs: number): void => {
    const isIdleLimit = Math.abs(idleMs - idleLimitMs) < idleLimitMs * IDLE_LIMIT.tolerance;
    if (idleMs >= IDLE_LIMIT.minMs) idleLimitMs = idleMs;
    events?.onDrop(!isIdleLimit);
  };
  const { origin } = node.http;
  const isNamed = isIP(new URL(origin).hostname.replace(/^\[|\]$/g, '')) === 0;
  const shared = {
    origin,
    limit: Infinity,
    idleMs: TRAFFIC_IDLE_MS,
    maxAgeMs: isNamed ? NAMED_HOST_MAX_AGE_MS : Infinity,
    connect: connectorThatWatchesAddresses(() => events?.onNewAddress()),
  };
  const traffic = new ConnectionPool({ ...shared, limit: node.maxConnections });
  const probe = new ConnectionPool({ ...shared, idleMs: PROBE_IDLE_MS, onDrop });
  const stream = new ConnectionPool(shared);
  const pools = { traffic, fresh: traffic, probe, stream };
  const ownNames = Object.keys(node.http.headers);
  const ownHeaders = Object.entries(node.http.headers).flat();
  // An event stream can flow from a node whose request handling is stuck, so it proves nothing.
  const ignored = { heard: 0 };

  const largeCalls = new Set<LargeCall>();
  const sockets = new Set<NodeSocket>();

  const overHttp: Upstream['send'] = ({ method, path, headers, body }, kind, receiver) => {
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
  };

  const upstream: Upstream & { heard: number } = {
    heard: 0,
    get inFlight() {
      return traffic.inFlight + stream.inFlight + largeCalls.size + sockets.size;
    },
    send(request, kind, receiver): Exchange {
      const { ws } = node;
      if (ws === null || !isLargeCall(request)) return overHttp(request, kind, receiver);
      const call: LargeCall = new LargeCall(request.body, receiver, {
        overHttp: (inner) => overHttp(request, kind, inner),
        openSocket: (listener) => openSocket(ws, listener),
        onOver: () => largeCalls.delete(call),
      });
      largeCalls.add(call);
      return call;
    },
    openSocket(listener) {
      if (node.ws === null) return null;
      const socket = openSocket(node.ws, {
        onOpen: () => listener.onOpen(),
        onMessage: (message) => listener.onMessage(message),
        onClose(reason, headers) {
          sockets.delete(socket);
          listener.onClose(reason, headers);
        },
      });
      sockets.add(socket);
      return {
        send: (message) => socket.send(message),
        close() {
          sockets.delete(socket);
          socket.close();
        },
      };
    },
    async close() {
      await Promise.all([traffic.close(), probe.close(), stream.close()]);
    },
    async destroy() {
      const reason = 'the node is no longer in use';
      for (const call of largeCalls)
        call.fail({ fault: 'proxy', sent: call.sent, stale: false, reason });
      await Promise.all([traffic.destroy(), probe.destroy(), stream.destroy()]);
    },
  };
  return upstream;
}

function connectorThatWatchesAddresses(onNewAddress: () => void): buildConnector.connector {
  const connect = buildConnector({ timeout: CONNECT_TIMEOUT_MS });
  const known: string[] = [];
  return (options, callback) =>
    connect(options, (...result) => {
      const address = result[1]?.remoteAddress;
      if (address !== undefined && !known.includes(address)) {
        if (known.push(address) > MAX_KNOWN_ADDRESSES) known.shift();
        if (known.length > 1) onNewAddress();
      }
      callback(...result);
    });
}
