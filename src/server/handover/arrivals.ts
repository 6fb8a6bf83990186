// Takes the old process's connections in the new one. Each WebSocket and event stream is judged
// again, under this process's config, as the request that opened it would be.

import { IncomingMessage } from 'node:http';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { EventFeed } from '../../cl/events/hub.js';
import type { Connections } from './departures.js';
import type { Link } from './link.js';
import { MovedResponse } from './moved-response.js';
import type { Handle, Opened } from './protocol.js';

const NOWHERE = { tracker: null, sent: [] };

export function receiveConnections(link: Link, { server, sessions, hub }: Connections): void {
  const handles = new Map<number, Handle>();
  const feeds = new Map<number, EventFeed>();

  const discard = (ids: Iterable<number>): void => {
    for (const id of ids) {
      handles.get(id)?.close();
      handles.delete(id);
    }
  };
  const socketOf = (id: number): Socket => {
    const handle = handles.get(id);
    if (!handles.delete(id)) throw new Error('a connection came without its descriptor');
    const socket = new Socket({ handle, allowHalfOpen: true } as SocketConstructorOpts);
    return socket.on('error', () => socket.destroy());
  };
  const requestOf = ({ id, url, headers }: Opened): IncomingMessage =>
    Object.assign(new IncomingMessage(socketOf(id)), { method: 'GET', url, headers });

  link.on('connection', ({ id }, handle) => void (handle && handles.set(id, handle)));
  link.on('idle', ({ ids, unused }) => {
    discard(unused);
    for (const id of ids) server.adoptIdle(socketOf(id));
  });
  link.on('notes', (notes) => sessions.expect(notes));
  link.on('sockets', ({ notes, sockets, unused }) => {
    discard(unused);
    void sessions.expect(notes);
    for (const moved of sockets) server.adoptSocket(requestOf(moved), moved.session);
  });
  link.on('feed', async ({ feed: id, path }) => {
    const feed = await hub.expect(path);
    if (feed && link.isOpen) feeds.set(id, feed);
    else feed?.resume([], NOWHERE);
    return feed !== null;
  });
  link.on('streams', ({ feed, position, streams, unused }) => {
    discard(unused);
    const responses = streams.map((moved) => new MovedResponse(requestOf(moved), moved.isChunked));
    const admitted = responses.filter((response) => server.adoptStream(response));
    feeds.get(feed)?.resume(admitted, position);
    feeds.delete(feed);
  });
  void link.closed.then(() => {
    discard(handles.keys());
    for (const feed of feeds.values()) feed.resume([], NOWHERE);
  });
}
