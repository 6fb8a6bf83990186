import type { ServerResponse } from 'node:http';
import { abortable } from '../../lib/async.js';
import { activeNode } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { createOwnGet } from '../client.js';
import type { EpochLength } from '../epoch-length.js';
import { beaconError } from '../errors.js';
import { ChainReader, type Chain } from './chain-reader.js';
import { EventFeed } from './event-feed.js';
import { readTopics, type Topics } from './read-topics.js';

/** Each set of topics costs the node a stream. */
const MAX_FEEDS = 256;
const SHUTDOWN = 'the proxy is shutting down';

/** Every client's `/eth/v1/events`. Holds nothing, and asks nothing, while there is no client. */
export class EventStreams {
  private readonly feeds = new Map<string, EventFeed>();
  private shared: { readonly chain: Chain; release(): void } | null = null;
  private isClosed = false;

  constructor(
    private readonly parts: LayerDeps,
    private readonly epoch: EpochLength,
  ) {}

  serve(path: string, response: ServerResponse): void {
    const { counters, pool } = this.parts;
    if (response.destroyed) return;
    if (this.isClosed) return refuse(response, SHUTDOWN);
    if (pool.route.state === 'down') {
      counters.error('cl', 'no_node');
      return refuse(response, pool.route.reason);
    }
    const topics = readTopics(path);
    const feed = this.feeds.get(topics.key);
    if (feed || this.feeds.size < MAX_FEEDS) return (feed ?? this.open(topics)).add(response);
    counters.refused('limit');
    response.setHeader('retry-after', '1');
    refuse(response, `event streams are open for ${MAX_FEEDS} different sets of topics already`);
  }

  close(): void {
    this.isClosed = true;
    for (const feed of this.feeds.values()) feed.end(SHUTDOWN);
  }

  private open(topics: Topics): EventFeed {
    const { chain } = (this.shared ??= this.wake());
    const feed = new EventFeed(this.parts, { chain, epoch: this.epoch }, topics, () => {
      this.feeds.delete(topics.key);
      if (this.feeds.size > 0) return;
      this.shared?.release();
      this.shared = null;
    });
    this.feeds.set(topics.key, feed);
    return feed;
  }

  private wake(): { chain: Chain; release(): void } {
    const { pool } = this.parts;
    const released = abortable();
    const unwatch = pool.watch({
      onRoute: () => this.feeds.forEach((feed) => feed.onRoute()),
      onHead: (node, head) => {
        if (node === activeNode(pool)) this.feeds.forEach((feed) => feed.onHead(node, head));
      },
      onOtherChain: () =>
        this.feeds.forEach((feed) => feed.break('chain_reset', 'the nodes are of another chain')),
    });
    return {
      chain: new ChainReader(createOwnGet(this.parts, released.signal)),
      release() {
        unwatch();
        released.abort();
      },
    };
  }
}

function refuse(response: ServerResponse, message: string): void {
  response.statusCode = 503;
  response.setHeader('content-type', 'application/json');
  response.end(beaconError({ status: 503, message }));
}
