// Bare sockets. The kit's client parses every message, which would be part of the measured time.

import { once } from 'node:events';
import { WebSocket } from 'ws';
import { until } from '../test/kit/until.js';
import { message } from './calls.js';
import { many } from './work.js';

export async function openSocket(url: string): Promise<WebSocket> {
  const socket = new WebSocket(url.replace('http', 'ws'), { perMessageDeflate: false });
  await once(socket, 'open');
  return socket.on('error', () => {});
}

export async function subscribe(socket: WebSocket, ...params: unknown[]): Promise<void> {
  socket.send(message('eth_subscribe', ...params));
  const [reply] = await once(socket, 'message');
  if (!String(reply).includes('"result"')) throw new Error(`cannot subscribe: ${reply}`);
}

/** A new socket with one subscription. */
export async function subscriber(url: string, ...params: unknown[]): Promise<WebSocket> {
  const socket = await openSocket(url);
  await subscribe(socket, ...params);
  return socket;
}

export async function headCrowd(url: string, count: number): Promise<WebSocket[]> {
  const sockets: WebSocket[] = [];
  while (sockets.length < count) {
    const wave = many(Math.min(200, count - sockets.length), () => subscriber(url, 'newHeads'));
    sockets.push(...(await Promise.all(wave)));
  }
  return sockets;
}

/** Counts the messages on all sockets. `arrival` resolves to the time at which a count is reached. */
export function watch(sockets: readonly WebSocket[]): (count: number) => Promise<number> {
  let [left, lastAt] = [0, 0];
  const onMessage = (): void => void (--left === 0 && (lastAt = performance.now()));
  for (const socket of sockets) socket.on('message', onMessage);
  return async (count) => {
    left = count;
    await until(() => left <= 0, `${count} notifications`);
    if (left < 0) throw new Error('a notification came twice');
    return lastAt;
  };
}
