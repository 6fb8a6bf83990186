// Bare sockets. The kit's client parses every message, which would be part of the measured time.
import { once } from 'node:events';
import { WebSocket } from 'ws';

export async function openSocket(url: string): Promise<WebSocket> {
  const socket = new WebSocket(url.replace('http', 'ws'), { perMessageDeflate: false });
  await once(socket, 'open');
  return socket.on('error', () => {});
}

export async function subscribe(socket: WebSocket, ...params: unknown[]): Promise<void> {
  socket.send(JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'eth_subscribe', params }));
  const [reply] = await once(socket, 'message');
  if (!String(reply).includes('"result"')) throw new Error(`cannot subscribe: ${reply}`);
}
