import { once } from 'node:events';
import { onTestFinished, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { errorReply } from '../../jsonrpc/response.js';
import { joinReplies, replyWith } from '../streamed-replies.js';
import { fakeDeps, fakeNode } from './deps.fixture.js';
import { Sessions } from './session.js';
import { ActiveNodeSubscriptions } from './upstream.js';

export const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });
export const call = (id, method, ...params) => ({ jsonrpc: '2.0', id, method, params });

/** Real sockets on loopback, before a feed and forwarded calls that the test controls. */
export async function serveSockets(limits = {}) {
  const node = fakeNode('a');
  const deps = fakeDeps(node, limits);
  /** Forwarded calls: `wait` is answered by the test, `echo` at once. */
  const waiting = [];
  const forward = ({ method, params }, signal) =>
    new Promise((resolve) => {
      if (method === 'echo') resolve({ result: params });
      else waiting.push({ resolve, signal });
    });
  const calls = {
    reportShed() {},
    overSocket(envelope, local, reply) {
      const stop = new AbortController();
      const answer = async (item) => {
        const isLocal = item.kind === 'call' && local.handles(item.method);
        const { error, result } = item.error
          ? item
          : await (isLocal ? local.answer(item, stop.signal) : forward(item, stop.signal));
        if (item.id === undefined) return [];
        return error ? errorReply(item.id, error) : replyWith(item.id, result);
      };
      Promise.all((envelope.items ?? [envelope]).map(answer)).then((all) => {
        if (!stop.signal.aborted)
          reply(envelope.items ? joinReplies(all.flat()) : (all.flat()[0] ?? null));
      });
      return { cancel: () => stop.abort() };
    },
  };
  const feed = {
    subscribers: new Set(),
    /** A subscription gets its place once this resolves. */
    ready: Promise.resolve(),
    async subscribe(_kind, _params, subscriber) {
      feed.subscribers.add(subscriber);
      await feed.ready;
      return { close: () => feed.subscribers.delete(subscriber) };
    },
    push(result) {
      const shared = Buffer.from(result);
      for (const subscriber of feed.subscribers) subscriber.push(shared);
    },
  };
  const sockets = new Sessions(deps, {
    calls,
    streams: feed,
    filters: { handles: (method) => method === 'filter', answer: async () => ({ result: '"f"' }) },
    nodeSubscriptions: new ActiveNodeSubscriptions(deps),
  });

  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, maxPayload: 1 << 20 });
  const raws = [];
  server.on('connection', (socket, request) => {
    raws.push(request.socket);
    sockets.accept(socket, request.socket, { name: null, address: '127.0.0.1' });
  });
  await once(server, 'listening');
  onTestFinished(() => {
    sockets.destroy();
    server.close();
  });

  async function connect(options = {}) {
    const socket = new WebSocket(`ws://127.0.0.1:${server.address().port}`, options);
    onTestFinished(() => socket.terminate());
    const got = [];
    socket.on('message', (data, isBinary) => got.push(isBinary ? 'binary' : JSON.parse(data)));
    const closed = once(socket, 'close').then(([code, reason]) => `${code} ${reason}`);
    await once(socket, 'open');
    const send = (message) => socket.send(JSON.stringify(message));
    let serial = 0;
    const ask = (method, ...params) => {
      const id = `ask ${serial++}`;
      send(call(id, method, ...params));
      return until(() => got.find((reply) => reply.id === id));
    };
    return { socket, raw: raws.at(-1), got, closed, send, ask };
  }

  const gauge = (name) => deps.counters[name].mock.calls.reduce((sum, [n]) => sum + n, 0);
  return { ...deps, node, sockets, feed, waiting, connect, gauge };
}
