import { WebSocket } from 'ws';
import type { Endpoint } from '../config/config.js';
import type { HeaderList } from '../http/headers.js';
import { describeError } from './exchange.js';
import { requestTarget, type NodeSocket, type SocketListener } from './upstream.js';

const HANDSHAKE_TIMEOUT_MS = 5000;
const PING_INTERVAL_MS = 15_000;
const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

/** The reason of a close for a message that is over the node's limit. */
export const TOO_BIG = 'closed with 1009';

/** A WebSocket to a node, which ends by itself when the node stops answering pings. */
export function openSocket(endpoint: Endpoint, listener: SocketListener): NodeSocket {
  const socket = new WebSocket(endpoint.origin + requestTarget(endpoint, ''), {
    headers: endpoint.headers,
    handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
    maxPayload: MAX_MESSAGE_BYTES,
    perMessageDeflate: false,
  });
  let open = true;
  let heard = true;

  const close = (): void => {
    open = false;
    clearInterval(pings);
    socket.terminate();
  };
  const lose = (reason: string, headers?: HeaderList): void => {
    if (!open) return;
    close();
    listener.onClose(reason, headers);
  };
  const pings = setInterval(() => {
    if (!heard) return lose('no answer to a ping');
    heard = false;
    if (socket.readyState === WebSocket.OPEN) socket.ping();
  }, PING_INTERVAL_MS);

  socket.on('open', () => open && listener.onOpen());
  socket.on('pong', () => (heard = true));
  socket.on('message', (message: Buffer) => {
    heard = true;
    if (open) listener.onMessage(message);
  });
  socket.on('unexpected-response', (_request, { statusCode, headers }) =>
    lose(`no upgrade to WebSocket: HTTP ${statusCode}`, [
      'retry-after',
      headers['retry-after'] ?? '',
    ]),
  );
  socket.on('error', (error) => lose(describeError(error).reason));
  socket.on('close', (code) => lose(code === 1006 ? 'connection closed' : `closed with ${code}`));

  return {
    send(message) {
      if (socket.readyState === WebSocket.OPEN) socket.send(message, { binary: false });
    },
    close,
  };
}
