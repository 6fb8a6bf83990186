import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { Backlog } from '../../lib/backlog.js';
import type { Clock, Timer } from '../../lib/clock.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { ChainStreams } from '../chain-streams.js';
import type { LocalMethods } from '../methods.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';
import { ClientSocket, type ClientParts } from './client-socket.js';
import type { Outbox } from './outbox.js';
import { Relays } from './relays.js';

export interface SocketServices {
  readonly calls: ClientParts['calls'];
  readonly filters: LocalMethods;
  readonly streams: ChainStreams;
  readonly nodeSubscriptions: NodeSubscriptions;
}

const SWEEP_MS = 1000;

/** All clients' WebSockets, with one timer and one round of writes between them. */
export class ClientSockets {
  private readonly clients = new Set<ClientSocket>();
  private readonly shared: ClientParts;
  private readonly clock: Clock;
  private unflushed: Outbox[] = [];
  private sweep: Timer | undefined;
  private closed: Promise<void> | undefined;
  private onEmpty: (() => void) | undefined;

  constructor(parts: LayerDeps, { calls, filters, streams, nodeSubscriptions }: SocketServices) {
    const { backlog, clock, config, counters, log } = parts;
    this.clock = clock;
    this.shared = {
      backlog,
      calls,
      config,
      counters,
      filters,
      log,
      streams,
      relays: new Relays(parts, nodeSubscriptions),
      replyBacklog: new Backlog(() => {
        const { maxClientQueueSize, maxReplySize, maxTotalQueueSize } = config().limits;
        return { maxClientQueueSize: maxClientQueueSize + maxReplySize, maxTotalQueueSize };
      }),
      inFlight: { bytes: 0 },
      flushSoon: (outbox) => {
        // Not nextTick: each reply comes in an event of its own, and they should share a write.
        if (this.unflushed.push(outbox) === 1) setImmediate(() => this.flush());
      },
      onGone: (client) => {
        this.clients.delete(client);
        if (this.clients.size > 0) return;
        this.sweep?.cancel();
        this.onEmpty?.();
      },
    };
  }

  /** `raw` is the connection under `socket`, which must not use compression. */
  accept(socket: WebSocket, raw: Duplex): void {
    const client = new ClientSocket(this.shared, socket, raw);
    this.clients.add(client);
    if (this.clients.size === 1) this.sweepLater();
    if (this.closed) client.close();
  }

  /** Lets calls in flight finish, closes each socket with 1001, and resolves when all are gone. */
  close(): Promise<void> {
    this.closed ??= new Promise<void>((resolve) => {
      this.onEmpty = resolve;
      if (this.clients.size === 0) resolve();
      for (const client of this.clients) client.close();
    }).then(() => this.shared.relays.close());
    return this.closed;
  }

  destroy(): void {
    for (const client of this.clients) client.destroy();
    void this.close();
  }

  private flush(): void {
    const outboxes = this.unflushed;
    this.unflushed = [];
    for (const outbox of outboxes) outbox.flush();
  }

  private sweepLater(): void {
    this.sweep = this.clock.after(SWEEP_MS, () => {
      this.sweepLater();
      for (const client of this.clients) client.tick();
    });
  }
}
