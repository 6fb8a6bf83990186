// The `*_subscribe` and `*_unsubscribe` calls of one client's socket. The proxy gives out its own
// subscription ids, so they stay valid across a switch. Heads, logs and receipts come from the
// chain feed, and every other kind from a subscription on the active node.

import { isList, parseJson } from '../../jsonrpc/json.js';
import type { Call, Envelope } from '../../jsonrpc/messages.js';
import type { Counters } from '../../lib/counters.js';
import { StreamedBody, type Body } from '../../lib/streamed.js';
import type { LayerDeps } from '../../proxy/deps.js';
import {
  FEED_KINDS,
  type ChainStreams,
  type Pace,
  type Source,
  type Subscribed,
  type Subscriber,
} from '../chain-streams.js';
import { randomId } from '../hex.js';
import type { LocalMethods, LocalReply } from '../methods.js';
import { notificationMethod, subscribes, unsubscribes } from './kinds.js';
import type { SavedSubscription } from './move.js';
import type { Outbox } from './outbox.js';
import type { SharedSubscriptions } from './shared.js';

export interface SubscriptionDeps extends Pick<LayerDeps, 'config' | 'counters'> {
  readonly filters: LocalMethods;
  readonly streams: ChainStreams;
  readonly shared: SharedSubscriptions;
}

/** The local methods for one message that subscribes or unsubscribes. */
export interface MessageMethods extends LocalMethods {
  /** Call once the message's reply, if it has one, is in the outbox. */
  replied(reply: Body | null): void;
}

/** This is three times the largest log criteria that geth takes. */
const MAX_PARAMS_SIZE = 1024 * 1024;

/** One socket's subscriptions, and the calls that make and end them. */
export class SocketSubscriptions {
  private readonly subscriptions = new Map<string, ClientSubscription>();
  private readonly owner = Symbol();

  constructor(
    private readonly deps: SubscriptionDeps,
    private readonly host: SubscriptionHost,
  ) {}

  /** Null for the usual message, which needs nothing but the filters. */
  forMessage(envelope: Envelope): MessageMethods | null {
    if (!touchesSubscriptions(envelope)) return null;
    const { filters } = this.deps;
    const made: ClientSubscription[] = [];
    return {
      handles: (method) => isSubscriptionMethod(method) || filters.handles(method),
      answer: (call, signal) => {
        if (subscribes(call.method)) return this.subscribe(call, signal, made);
        if (unsubscribes(call.method)) return Promise.resolve(this.unsubscribe(call));
        return filters.answer(call, signal);
      },
      replied: (reply) => {
        const parts = reply instanceof StreamedBody ? reply.ownParts : [reply];
        for (const subscription of made) {
          // A client that got an error in place of the id, or no reply, could never end it.
          if (parts.some((part) => part?.includes(subscription.id))) subscription.start();
          else this.remove(subscription);
        }
      },
    };
  }

  /** Null if another process could not go on with them all. */
  save(): SavedSubscription[] | null {
    const saved = [...this.subscriptions.values()].map((subscription) => subscription.save());
    return saved.every((one) => one !== null) ? saved : null;
  }

  /** Goes on with a subscription from another process. False if the socket is being closed for it. */
  adopt({ id, method, source }: SavedSubscription): boolean {
    const { shared, streams } = this.deps;
    const subscription = new ClientSubscription(this.host, method, id);
    this.subscriptions.set(id, subscription);
    subscription.start();
    const outcome =
      source.kind === 'feed'
        ? streams.adopt(source, subscription)
        : shared.adopt(source, this.owner, subscription);
    if ('error' in outcome) subscription.end(outcome.error.message);
    else subscription.attach(outcome);
    return !('error' in outcome);
  }

  close(): void {
    for (const subscription of this.subscriptions.values()) this.remove(subscription);
  }

  private async subscribe(
    call: Call,
    signal: AbortSignal,
    made: ClientSubscription[],
  ): Promise<LocalReply> {
    const notification = notificationMethod(call.method);
    if (notification === null) return errorOf(-32601, 'no such namespace to subscribe in');
    const limit = this.deps.config().limits.maxSubscriptionsPerSocket;
    if (this.subscriptions.size >= limit) {
      const key = 'limits.max_subscriptions_per_socket';
      return this.overLimit(`too many subscriptions on this socket: over ${limit} (${key})`);
    }
    if (call.params && call.params.length > MAX_PARAMS_SIZE) {
      return this.overLimit(`subscription parameters too large: over ${MAX_PARAMS_SIZE} bytes`);
    }

    const subscription = new ClientSubscription(this.host, notification);
    this.subscriptions.set(subscription.id, subscription);
    made.push(subscription);
    const outcome = await this.openSource(call, subscription, signal);
    if ('close' in outcome) subscription.attach(outcome);
    if ('error' in outcome || signal.aborted) this.remove(subscription);
    return 'error' in outcome ? outcome : { result: `"${subscription.id}"` };
  }

  private openSource(
    { method, params: json }: Call,
    subscription: ClientSubscription,
    signal: AbortSignal,
  ): Promise<Subscribed> | Subscribed {
    if (method === 'eth_subscribe') {
      const list = parseList(json);
      if (list === null) return errorOf(-32602, 'invalid params: params hold too many items');
      const [kind] = list;
      if (typeof kind !== 'string') {
        return errorOf(-32602, 'invalid params: expected a kind of subscription, as ["newHeads"]');
      }
      const feedKind = FEED_KINDS.find((name) => name === kind);
      if (feedKind) return this.deps.streams.subscribe(feedKind, list, subscription, signal);
    }
    const params = json?.toString() ?? '[]';
    return this.deps.shared.subscribe({ method, params, owner: this.owner }, subscription, signal);
  }

  private unsubscribe({ params }: Call): LocalReply {
    const id = params && params.length <= MAX_PARAMS_SIZE ? parseList(params)?.[0] : undefined;
    if (typeof id !== 'string')
      return errorOf(-32602, 'invalid params: expected a subscription id');
    const subscription = this.subscriptions.get(id.toLowerCase());
    if (subscription) this.remove(subscription);
    return { result: String(subscription !== undefined) };
  }

  private remove(subscription: ClientSubscription): void {
    this.subscriptions.delete(subscription.id);
    subscription.close();
  }

  private overLimit(message: string): LocalReply {
    this.deps.counters.refused('limit');
    return errorOf(-32005, message);
  }
}

function touchesSubscriptions(envelope: Envelope): boolean {
  if (envelope.kind === 'batch') return envelope.items.some(touchesSubscriptions);
  return envelope.kind === 'call' && isSubscriptionMethod(envelope.method);
}

function isSubscriptionMethod(method: string): boolean {
  return subscribes(method) || unsubscribes(method);
}

/** Null when the text, which the envelope reader has checked, is too dense to parse. */
function parseList(json: Buffer | undefined): readonly unknown[] | null {
  const value = json === undefined ? [] : parseJson(json);
  if (value === undefined) return null;
  return isList(value) ? value : [];
}

function errorOf(code: number, message: string): { error: { code: number; message: string } } {
  return { error: { code, message } };
}

/** The socket that a subscription belongs to. */
export interface SubscriptionHost {
  readonly outbox: Outbox;
  readonly counters: Counters;
  /** Closes the socket with code 1013. */
  giveUp(reason: string): void;
}

/** One subscription of one client. It holds results back until the client has been told its id. */
export class ClientSubscription implements Subscriber {
  readonly pace: Pace;
  private readonly head: string;
  private state: 'holding' | 'flowing' | 'closed' = 'holding';
  private held: Buffer[] = [];
  private source: Source | undefined;

  /** `method` is that of its notifications: ASCII letters, digits and underscores. */
  constructor(
    private readonly host: SubscriptionHost,
    private readonly method: string,
    readonly id = randomId(),
  ) {
    this.pace = host.outbox;
    this.head = `{"jsonrpc":"2.0","method":"${method}","params":{"subscription":"${this.id}","result":`;
  }

  push(result: Buffer): void {
    const { outbox, counters } = this.host;
    if (this.state === 'flowing') {
      counters.socketMessage('downstream');
      outbox.notify(this.head, result);
    } else if (this.state === 'holding') {
      this.held.push(result);
      outbox.hold(result.length);
    }
  }

  end(reason: string): void {
    if (this.state !== 'closed') this.host.giveUp(reason);
  }

  /** The source is closed with the subscription. */
  attach(source: Source): void {
    if (this.state === 'closed') source.close();
    else this.source = source;
  }

  save(): SavedSubscription | null {
    const source = this.state === 'flowing' ? this.source?.save() : null;
    return source ? { id: this.id, method: this.method, source } : null;
  }

  /** Call once the reply with its id is in the outbox. */
  start(): void {
    if (this.state !== 'holding') return;
    this.state = 'flowing';
    this.host.counters.subscription(1);
    for (const result of this.takeHeld()) this.push(result);
  }

  close(): void {
    if (this.state === 'closed') return;
    if (this.state === 'flowing') this.host.counters.subscription(-1);
    this.state = 'closed';
    this.takeHeld();
    this.source?.close();
  }

  private takeHeld(): Buffer[] {
    const { held } = this;
    this.held = [];
    for (const result of held) this.host.outbox.hold(-result.length);
    return held;
  }
}
