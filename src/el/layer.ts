// The execution layer: JSON-RPC over HTTP and WebSocket. It builds the layer's parts, and passes each
// of the pool's events to them in a fixed order.

import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { Head } from '../health/snapshot.js';
import type { HeaderList } from '../http/headers.js';
import type { Node, Prepare, Route } from '../pool/pool.js';
import type { Client, RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import { ElClient } from './client.js';
import { HighWaterMark } from './consistency.js';
import { ChainFeed } from './feed/feed.js';
import { Filters } from './feed/filters.js';
import { Queries } from './feed/query.js';
import { Finality } from './finality.js';
import { Calls } from './handler.js';
import { Transactions } from './transactions/transactions.js';
import type { SessionState } from './ws/move.js';
import { Sessions, type Session } from './ws/session.js';
import { ActiveNodeSubscriptions } from './ws/upstream.js';

export class ElLayer {
  readonly prepare: Prepare;
  private readonly mark: HighWaterMark;
  private readonly finality: Finality;
  private readonly upstream: ActiveNodeSubscriptions;
  private readonly transactions: Transactions;
  readonly feed: ChainFeed;
  readonly filters: Filters;
  readonly calls: Calls;
  readonly clients: Sessions;

  constructor(deps: LayerDeps) {
    const finality = (this.finality = new Finality(deps));
    const mark = (this.mark = new HighWaterMark(deps, (height) => {
      finality.onRewind(height);
      this.transactions.onRewind();
    }));
    const nodeSubscriptions = (this.upstream = new ActiveNodeSubscriptions(deps));
    const queries = new Queries(deps, new ElClient(deps, mark));
    const feedDeps = { ...deps, queries, nodeSubscriptions, mark };
    const streams = (this.feed = new ChainFeed(feedDeps));
    const filters = (this.filters = new Filters(feedDeps, streams));
    const transactions = (this.transactions = new Transactions(deps));
    const calls = (this.calls = new Calls(deps, mark, finality, transactions));
    this.clients = new Sessions(deps, { calls, filters, streams, nodeSubscriptions });
    this.prepare = async (node, signal, cause) => {
      await Promise.all([mark.prepare(node, signal, cause), finality.prepare()]);
      await transactions.prepare(node, signal);
    };
  }

  onRoute(route: Route): void {
    this.transactions.onRoute();
    this.upstream.onRoute();
    this.clients.onRoute();
    this.filters.onRoute();
    this.feed.onRoute(route);
  }

  /** The mark rises first, because the feed reads it. */
  onHead(node: Node, head: Head, askedAt: number): void {
    this.mark.onHead(node, head, askedAt);
    this.finality.refresh(node);
    this.upstream.onHead(node, askedAt);
    this.feed.onHead(node, head, askedAt);
    this.transactions.onHead(node, head);
  }

  onConnectionLost(node: Node): void {
    this.finality.onConnectionLost(node);
    this.filters.onConnectionLost(node);
    this.transactions.onConnectionLost(node);
  }

  onOtherChain(): void {
    this.mark.onOtherChain();
    this.finality.onRewind(-1);
    this.feed.onOtherChain();
    this.transactions.clear();
  }

  serve(
    context: RequestContext,
    body: Buffer,
    headers: HeaderList,
    response: ServerResponse,
  ): void {
    void this.calls.overHttp(context, body, headers, this.filters, response);
  }

  /** `state` is that of a socket that comes from another process. */
  accept(socket: WebSocket, raw: Duplex, client: Client, state?: SessionState): Session {
    return this.clients.accept(socket, raw, client, state);
  }

  /** Lets the calls on each WebSocket finish, and closes it. HTTP is still served. */
  close(): Promise<void> {
    return this.clients.close();
  }

  destroy(): void {
    this.clients.destroy();
    this.transactions.close();
    for (const part of [this.filters, this.feed, this.upstream, this.mark, this.finality])
      part.close();
  }
}
