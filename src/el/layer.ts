import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { Head } from '../health/snapshot.js';
import type { HeaderList } from '../http/headers.js';
import type { Node, Prepare } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import { HighWaterMark } from './consistency.js';
import { ChainFeed } from './feed/chain-feed.js';
import { Filters } from './feed/filters.js';
import { Calls } from './handler.js';
import { createOwnCall } from './own-call.js';
import { Sessions } from './ws/session.js';
import { ActiveNodeSubscriptions } from './ws/upstream.js';

/** JSON-RPC over HTTP and WebSocket. */
export class ElLayer {
  readonly prepare: Prepare;
  private readonly mark: HighWaterMark;
  private readonly calls: Calls;
  private readonly filters: Filters;
  private readonly upstream: ActiveNodeSubscriptions;
  private readonly clients: Sessions;
  private readonly closables: readonly { close(): void }[];

  constructor(parts: LayerDeps) {
    const shown = new HighWaterMark(parts);
    const ownCall = createOwnCall(parts, shown);
    const nodeSubscriptions = new ActiveNodeSubscriptions(parts);
    this.mark = shown;
    this.upstream = nodeSubscriptions;
    const unwatch = parts.pool.watch(this);
    const streams = new ChainFeed(parts, { nodeSubscriptions, ownCall, shown });
    const filters = new Filters(parts, streams, { ownCall, shown });
    const calls = new Calls(parts, shown);
    this.clients = new Sessions(parts, { calls, filters, streams, nodeSubscriptions });
    this.calls = calls;
    this.filters = filters;
    this.prepare = shown.prepare;
    this.closables = [filters, streams, nodeSubscriptions, shown, { close: unwatch }];
  }

  onRoute(): void {
    this.upstream.onRoute();
    this.clients.onRoute();
  }

  onHead(node: Node, head: Head, askedAt: number): void {
    this.mark.onHead(node, head, askedAt);
    this.upstream.onHead(node, askedAt);
  }

  onOtherChain(): void {
    this.mark.onOtherChain();
  }

  serve(
    context: RequestContext,
    body: Buffer,
    headers: HeaderList,
    response: ServerResponse,
  ): void {
    void this.calls.overHttp(context, body, headers, this.filters, response);
  }

  accept(socket: WebSocket, raw: Duplex): void {
    this.clients.accept(socket, raw);
  }

  /** Lets the calls on each WebSocket finish, and closes it. HTTP is still served. */
  close(): Promise<void> {
    return this.clients.close();
  }

  destroy(): void {
    this.clients.destroy();
    for (const part of this.closables) part.close();
  }
}
