// Moves the old process's connections to the new one. Each descriptor is sent ahead while its
// connection is still served here, because that takes a round trip for each. A whole batch then stops,
// closes its copies without a word to the clients, and sends its state in one message. A client's
// pause is that one message.

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import type { EventFeed, EventHub } from '../../cl/events/hub.js';
import type { EventSink } from '../../cl/events/subscriber.js';
import type { MoveNotes } from '../../el/ws/move.js';
import type { Sessions } from '../../el/ws/session.js';
import type { OpenSocket, ProxyServer } from '../server.js';
import { handleOf, type Link } from './link.js';
import type { MovedResponse } from './moved-response.js';
import { FORMATS, type Formats, type MovedSocket, type Opened } from './protocol.js';

const BATCH = 100;
/** A batch's WebSockets that are quiet by then leave without those that still await a call. */
const QUIET_MS = 50;

/** Who has a process's connections. */
export interface Connections {
  readonly server: ProxyServer;
  readonly sessions: Pick<Sessions, 'notes' | 'expect'>;
  readonly hub: EventHub;
}

export class Departures {
  /** The WebSockets and event streams that have moved. */
  moved = 0;
  private ids = 0;
  private isStopped = false;
  private sending: Promise<unknown> = Promise.resolve();
  private readonly server: ProxyServer;
  private readonly streams: EventHub;
  private readonly notes: () => MoveNotes;

  constructor(
    private readonly link: Link,
    private readonly formats: Formats,
    { server, sessions, hub }: Connections,
  ) {
    this.server = server;
    this.streams = hub;
    this.notes = sessions.notes();
  }

  /** The WebSockets and event streams that are still here. */
  get remaining(): number {
    return this.streams.list().reduce((n, feed) => n + feed.clients.size, this.server.sockets.size);
  }

  /** Tries each connection once. Rejects if the new process fails. One call at a time. */
  async moveAll(): Promise<void> {
    const { formats, server } = this;
    const feeds = formats.streams === FORMATS.streams ? this.streams.list() : [];
    const sockets = formats.sockets === FORMATS.sockets ? [...server.sockets] : [];
    await Promise.all([
      ...feeds.map((feed) => this.moveFeed(feed)),
      ...batchesOf(server.idleConnections()).map((batch) => this.moveIdle(batch)),
      ...batchesOf(sockets).map((batch) => this.moveSockets(batch)),
    ]);
  }

  /** Whatever has not been sent yet stays. */
  stop(): void {
    this.isStopped = true;
  }

  /** A request that arrives meanwhile waits in the kernel for whichever process reads next. */
  private async moveIdle(batch: readonly Socket[]): Promise<void> {
    const sent = await this.sendAhead(batch, (socket) => socket);
    if (sent.size === 0) return;
    const ids = this.server.idleConnections().flatMap((socket) => {
      const id = take(sent, socket);
      if (id !== null) socket.destroy();
      return id ?? [];
    });
    await this.link.call('idle', { ids, unused: [...sent.values()] });
  }

  private async moveSockets(batch: readonly OpenSocket[]): Promise<void> {
    const sent = await this.sendAhead(batch, ({ request, session }) =>
      session.canMove() ? request.socket : null,
    );
    if (sent.size === 0) return;
    const isWelcome = await this.link.call('notes', this.notes());
    const quiet: OpenSocket[] = [];
    const suspended = Promise.all(
      Array.from(sent.keys(), async (open) => {
        if (isWelcome) await open.session.suspend();
        quiet.push(open);
      }),
    );
    const send = (): Promise<void> => this.sendSockets(quiet.splice(0), sent, isWelcome);
    await Promise.race([suspended, delay(QUIET_MS)]);
    // The second wave must run even if the first fails, since it resumes what stays.
    await Promise.all([send(), suspended.then(send)]);
  }

  private async sendSockets(
    wave: readonly OpenSocket[],
    ids: ReadonlyMap<OpenSocket, number>,
    isWelcome: boolean,
  ): Promise<void> {
    if (wave.length === 0) return;
    const mayLeave = isWelcome && !this.isStopped && this.link.isOpen;
    const sockets: MovedSocket[] = [];
    const unused: number[] = [];
    // The notes come first: the feed stops, and forgets them, when its last subscription leaves.
    const notes = this.notes();
    for (const open of wave) {
      const id = ids.get(open) ?? 0;
      const session = mayLeave ? open.session.detach() : null;
      if (session === null) {
        open.session.resume();
        unused.push(id);
      } else {
        sockets.push({ ...opened(id, open.request), session });
      }
    }
    await this.link.call('sockets', { notes, sockets, unused });
    this.moved += sockets.length;
  }

  private async moveFeed(feed: EventFeed): Promise<void> {
    const sent = await this.sendAhead(feed.movable(), (sink) => responseOf(sink).req.socket);
    if (sent.size === 0) return;
    const id = ++this.ids;
    feed.record();
    const isWelcome = await this.link.call('feed', { feed: id, path: feed.topics.path });
    const { released, position } = feed.release(
      new Set(isWelcome && !this.isStopped ? sent.keys() : []),
    );
    const streams = released.flatMap((sink) => {
      const { req, chunkedEncoding: isChunked } = responseOf(sink);
      const connection = take(sent, sink);
      req.socket.destroy();
      return connection === null ? [] : { ...opened(connection, req), isChunked };
    });
    await this.link.call('streams', { feed: id, position, streams, unused: [...sent.values()] });
    this.moved += streams.length;
  }

  /** Gives the id of each item whose descriptor has arrived. Batches take turns. */
  private sendAhead<T>(
    items: readonly T[],
    socketOf: (item: T) => Socket | null,
  ): Promise<Map<T, number>> {
    const sent = this.sending.then(async () => {
      const ids = new Map<T, number>();
      for (const item of items) {
        const socket = socketOf(item);
        const handle = socket && canMove(socket) && !this.isStopped ? handleOf(socket) : null;
        if (handle === null) continue;
        const id = ++this.ids;
        await this.link.call('connection', { id }, handle);
        ids.set(item, id);
      }
      return ids;
    });
    this.sending = sent;
    return sent;
  }
}

/** The keys of a TLS connection cannot leave the process, and a stalled reader has bytes waiting here. */
function canMove(socket: Socket): boolean {
  return !(socket instanceof TLSSocket) && socket.writable && socket.writableLength === 0;
}

function responseOf(sink: EventSink): ServerResponse | MovedResponse {
  return sink as ServerResponse | MovedResponse;
}

function opened(id: number, { url = '/', headers }: IncomingMessage): Opened {
  return { id, url, headers };
}

function take<T>(ids: Map<T, number>, item: T): number | null {
  const id = ids.get(item) ?? null;
  ids.delete(item);
  return id;
}

function batchesOf<T>(items: readonly T[]): T[][] {
  const length = Math.ceil(items.length / BATCH);
  return Array.from({ length }, (_, i) => items.slice(i * BATCH, (i + 1) * BATCH));
}
