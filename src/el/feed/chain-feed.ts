import { isObject } from '../../jsonrpc/json.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { ChainStreams, Subscribed, Subscriber } from '../chain-streams.js';
import { AwakeFeed, type Joined } from './awake-feed.js';
import { readCriteria } from './criteria.js';
import type { Wish } from './cursor.js';
import type { FeedNeeds, FeedParts } from './feed-parts.js';
import { invalidParams } from './invalid-params.js';

/** The one feed of blocks and logs behind all subscriptions and filters. It sleeps when unused. */
export class ChainFeed implements ChainStreams {
  private readonly parts: FeedParts;
  private awake: AwakeFeed | null = null;
  private isClosed = false;

  constructor(parts: LayerDeps, needs: FeedNeeds) {
    this.parts = { ...parts, ...needs };
  }

  async subscribe(
    kind: 'newHeads' | 'logs',
    params: readonly unknown[],
    subscriber: Subscriber,
    signal: AbortSignal,
  ): Promise<Subscribed> {
    const options = params[1] ?? {};
    if (params.length > 2) return invalidParams('too many arguments');
    if (kind === 'newHeads' && (!isObject(options) || Object.values(options).some(Boolean))) {
      return invalidParams('newHeads takes no options');
    }
    const criteria = kind === 'logs' ? readCriteria(options) : null;
    if (typeof criteria === 'string') return invalidParams(criteria);

    const push = subscriber.push.bind(subscriber);
    const joined = await this.join(
      { criteria, push, end: subscriber.end.bind(subscriber) },
      signal,
    );
    return 'error' in joined ? joined : { close: () => joined.place.close() };
  }

  /** Gives a cursor its place at the head of the chain. Never rejects. */
  async join(wish: Wish, signal: AbortSignal): Promise<Joined> {
    if (!this.isClosed && !signal.aborted) {
      this.awake ??= new AwakeFeed(this.parts, () => (this.awake = null));
      const joined = await this.awake.join(wish, signal);
      if (!signal.aborted || 'error' in joined) return joined;
      joined.place.close();
    }
    const message = this.isClosed ? 'the proxy is shutting down' : 'the call was cancelled';
    return { error: { code: -32603, message } };
  }

  close(): void {
    this.isClosed = true;
    this.awake?.close();
  }
}
