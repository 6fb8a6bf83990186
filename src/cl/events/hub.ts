// Serves `/eth/v1/events`. Clients that ask for the same topics share one feed, and a feed holds
// one stream from a node (upstream.ts), or several once a node has rejected some of its topics.
// Events of the chain pass through the tracker, which drops repeats and fills gaps. All others are
// passed on as they come.
// With no client, the hub holds nothing and asks for nothing.

import type { ServerResponse } from 'node:http';
import { nameForHeader } from '../../config/config.js';
import type { Head } from '../../health/snapshot.js';
import { headerValue, withoutHeaders, type HeaderList } from '../../http/headers.js';
import { abortable } from '../../lib/async.js';
import { sleep, type Timer } from '../../lib/clock.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { withFate } from '../../proxy/errors.js';
import { redactHead, redactResponse, type NodeResponse } from '../../proxy/response.js';
import { ClClient } from '../client.js';
import type { ChainSpec } from '../spec.js';
import { beaconError } from '../errors.js';
import { HeldEvents, RepeatFilter, SentEvents, SETTLE_MS, type FeedPosition } from './move.js';
import { ChainReader, type Chain } from './rebuild.js';
import { CHAIN_TOPICS, readChainEvent } from './sse.js';
import { EventSubscriber, type EventSink } from './subscriber.js';
import { ChainTracker, type ChainSource } from './tracker.js';
import { EventUpstream, type StreamConnection } from './upstream.js';

/** Each set of topics costs the node a stream. */
const MAX_FEEDS = 256;
const SHUTDOWN = 'the proxy is shutting down';

/** While a validator is connected, `head` events come from all nodes, and only if they agree. */
export interface AgreedHeads {
  /** The node's heads are followed, so they come through `onAgreedHead`. */
  hears(node: Node): boolean;
  /** A node with the agreed head. Undefined when the active node's head is all that counts. */
  leader(): Node | undefined;
  isHeldBack(): boolean;
}

export class EventHub {
  /** A feed that came from another process keeps its own position, so two can have the same topics. */
  private readonly feeds = new Set<EventFeed>();
  private readonly blockWaiters: (() => void)[] = [];
  /** The feeds share one reader, whose requests and cache end with the last of them. */
  private shared: { readonly chain: Chain; release(): void } | null = null;
  private isClosed = false;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly heads: AgreedHeads,
    private readonly history: ChainSource['history'],
  ) {}

  serve(path: string, response: ServerResponse): void {
    const { counters, pool } = this.deps;
    if (response.destroyed) return;
    if (this.isClosed) return refuse(response, SHUTDOWN);
    if (pool.route.state === 'down') {
      counters.error('cl', 'no_node');
      return refuse(response, pool.route.reason);
    }
    const topics = readTopics(path);
    const feed = [...this.feeds].find((one) => one.topics.key === topics.key && !one.isHeld);
    if (feed || this.feeds.size < MAX_FEEDS) return (feed ?? this.open(topics)).add(response);
    counters.refused('limit');
    response.setHeader('retry-after', '1');
    refuse(response, `event streams are open for ${MAX_FEEDS} different sets of topics already`);
  }

  onRoute(): void {
    for (const feed of this.feeds) feed.onRoute();
  }

  onHead(node: Node, head: Head): void {
    const { heads, deps } = this;
    if (node !== (heads.leader() ?? activeNode(deps.pool)) || heads.isHeldBack()) return;
    for (const feed of this.feeds) feed.onHead(node, head);
  }

  onAgreedHead(event: Buffer, node: Node): void {
    for (const feed of this.feeds) feed.onAgreedHead(event, node);
  }

  onOtherChain(): void {
    for (const feed of this.feeds) {
      feed.terminate('chain_reset', 'the nodes are of another chain');
    }
  }

  /** Every feed that has clients. */
  list(): EventFeed[] {
    return [...this.feeds].filter((feed) => !feed.isHeld);
  }

  /**
   * Opens a feed for clients that are about to come from another process, and resolves once they
   * may. The caller must `resume` it. Null if there is no room.
   */
  async expect(path: string): Promise<EventFeed | null> {
    if (this.isClosed || this.feeds.size >= MAX_FEEDS) return null;
    const feed = this.open(readTopics(path));
    await feed.hold();
    return feed;
  }

  /** Resolves when clients are next sent a block or a head; at once if none of them follows those. */
  nextBlock(): Promise<void> {
    const isFollowed = [...this.feeds].some(({ topics }) => topics.names.some(isBlockTopic));
    return new Promise((resolve) => (isFollowed ? this.blockWaiters.push(resolve) : resolve()));
  }

  /** One function for each client, which ends its stream between two events. */
  closers(): (() => void)[] {
    return [...this.feeds].flatMap((feed) =>
      [...feed.clients].map((client) => () => client.end(SHUTDOWN)),
    );
  }

  close(): void {
    this.isClosed = true;
    for (const feed of this.feeds) feed.end(SHUTDOWN);
  }

  private open(topics: Topics): EventFeed {
    const { chain } = (this.shared ??= this.createChain());
    const source = { chain, spec: this.spec, history: this.history };
    const feed: EventFeed = new EventFeed(this.deps, source, this.heads, topics, {
      onSent: (event) => {
        if (this.blockWaiters.length === 0 || !isBlockTopic(readChainEvent(event)?.topic)) return;
        for (const wake of this.blockWaiters.splice(0)) wake();
      },
      onEmpty: () => {
        this.feeds.delete(feed);
        if (this.feeds.size > 0) return;
        this.shared?.release();
        this.shared = null;
      },
    });
    this.feeds.add(feed);
    return feed;
  }

  private createChain(): { chain: Chain; release(): void } {
    const released = abortable();
    const chain = new ChainReader(new ClClient(this.deps), released.signal, () =>
      this.heads.leader(),
    );
    return { chain, release: () => released.abort() };
  }
}

function isBlockTopic(name: string | undefined): boolean {
  return name === 'block' || name === 'head' || name === 'head_v2';
}

function refuse(response: ServerResponse, message: string): void {
  response.statusCode = 503;
  response.setHeader('content-type', 'application/json');
  response.end(beaconError(withFate({ status: 503, message }, false)));
}

/** Every node has these. */
const UNIVERSAL_TOPICS = ['block', 'head', 'finalized_checkpoint', 'chain_reorg'];
/** More than the standard API has topics. */
const MAX_STREAMS_PER_FEED = 32;
const HEADER_WAIT_MS = 1000;
const KEEP_ALIVE_MS = 15_000;
const KEEP_ALIVE = Buffer.from(': keep-alive\n\n');
/** The proxy sets these itself, or they were meant for one client and not for all of a feed's. */
const NOT_PASSED =
  /^(?:content-length|date|set-cookie|x-accel-buffering|x-vixy-node|access-control-.*)$/;

interface FeedOwner {
  /** The tracker has let an event through. */
  onSent(event: Buffer): void;
  onEmpty(): void;
}

/** The events of one set of topics: one stream from the node, for any number of clients. */
export class EventFeed {
  readonly clients = new Set<EventSubscriber>();
  private streams: readonly EventUpstream[];
  private generation = 0;
  /** Null when no topic can be rebuilt. */
  private readonly tracker: ChainTracker | null;
  private node: Node | null = null;
  private nodeHeaders: HeaderList | null = null;
  private hasStart: boolean;
  /** The response headers have gone out, and a new client gets them at once. */
  private isLive = false;
  private timer: Timer | null = null;
  private sentAt = 0;
  private probedSlot = -1;
  // For a move between processes: the first in the old one, the others in the new one.
  private sent: SentEvents | null = null;
  private held: HeldEvents | null = null;
  private repeats: RepeatFilter | null = null;

  constructor(
    private readonly deps: LayerDeps,
    source: ChainSource,
    private readonly heads: AgreedHeads,
    readonly topics: Topics,
    private readonly owner: FeedOwner,
  ) {
    const rebuildable = topics.names.filter((name) => CHAIN_TOPICS.includes(name));
    this.hasStart = rebuildable.length === 0;
    this.streams = [this.createStream(topics.names)];
    this.tracker = this.hasStart
      ? null
      : new ChainTracker(deps, source, rebuildable, {
          send: (event) => {
            this.sent?.add(event);
            this.send(event);
            owner.onSent(event);
          },
          setFull: (isFull) => this.streams.forEach((stream) => stream.setPaused(isFull)),
          onStart: () => {
            this.hasStart = true;
            if (this.nodeHeaders) this.goLive();
          },
          onMissed: () => this.streams.forEach((stream) => stream.suspect()),
          onBroken: (cause, reason) => this.terminate(cause, reason),
        });
  }

  add(response: ServerResponse): void {
    const client = new EventSubscriber(this.deps, response, response, () => this.remove(client));
    this.clients.add(client);
    if (this.isLive) client.begin(this.headers());
    else for (const stream of this.streams) stream.follow();
  }

  /** The sinks that could move to another process now. */
  movable(): EventSink[] {
    return [...this.clients].filter((client) => client.isFlushed).map(({ sink }) => sink);
  }

  /** Begins a move in the old process. Call `release` once the new one's feed is held. */
  record(): void {
    this.sent = new SentEvents();
  }

  /** Sends nothing more to those of `sinks` that can move, and says which they are and where they stand. */
  release(sinks: ReadonlySet<EventSink>): { released: EventSink[]; position: FeedPosition } {
    const { sent } = this;
    this.sent = null;
    const position = { tracker: this.tracker?.position() ?? null, sent: sent?.digests ?? [] };
    const leaving = [...this.clients].filter(
      (client) => sent?.isComplete && client.isFlushed && sinks.has(client.sink),
    );
    for (const client of leaving) client.leave();
    return { released: leaving.map(({ sink }) => sink), position };
  }

  get isHeld(): boolean {
    return this.held !== null;
  }

  /** Begins a move in the new process: opens the node's stream, and keeps its events for `resume`. */
  async hold(): Promise<void> {
    const { clock } = this.deps;
    const held = (this.held = new HeldEvents());
    this.isLive = true;
    // To the cursors, every connection of this process is a later one.
    this.generation = 1;
    for (const stream of this.streams) stream.follow();
    await sleep(clock, HEADER_WAIT_MS, held.opened.signal);
    await sleep(clock, SETTLE_MS);
  }

  /** Sends `sinks` all that follows `position`. Without any, the feed ends. */
  resume(sinks: readonly EventSink[], position: FeedPosition): void {
    const { held, deps } = this;
    if (held === null) return;
    this.held = null;
    if (sinks.length === 0) return this.close();
    for (const sink of sinks) {
      const client = new EventSubscriber(deps, sink, null, () => this.remove(client));
      this.clients.add(client);
      client.begin([]);
    }
    if (position.tracker) this.tracker?.resume(position.tracker);
    this.repeats = new RepeatFilter(deps.clock, position.sent);
    this.sentAt = deps.clock.now();
    this.keepAlive();
    for (const stream of this.streams) stream.setPaused(false);
    held.replay();
    this.tracker?.onReopen();
  }

  onRoute(): void {
    const { route } = this.deps.pool;
    if (route.state === 'down' && !this.isLive) {
      this.deps.counters.error('cl', 'no_node');
      return this.end(route.reason);
    }
    this.tracker?.onRoute();
    for (const stream of this.streams) stream.follow();
  }

  /** A probe has shown the active node's head. */
  onHead(node: Node, head: Head): void {
    if (this.held) return;
    if (head.number !== this.probedSlot) for (const stream of this.streams) stream.checkSilence();
    this.probedSlot = head.number;
    this.tracker?.onHead(head, node.config.healthCheckIntervalMs);
  }

  /** The agreed heads count as one connection, which is newer than any from a node. */
  onAgreedHead(event: Buffer, node: Node): void {
    if (!this.topics.names.includes('head')) return;
    if (this.held) return this.keep([event], () => this.onAgreedHead(event, node));
    this.tracker?.onEvent(event, { node, generation: Infinity, isOpen: true });
  }

  /** Ends every client's stream, because it cannot go on without a gap. */
  terminate(cause: BreakCause, reason: string): void {
    const { counters, log } = this.deps;
    const clients = this.clients.size;
    if (clients === 0) return;
    for (let i = 0; i < clients; i++) counters.brokenStream('cl', cause);
    log.warn({ layer: 'cl', cause, clients }, `ended an event stream: ${reason}`);
    this.end(reason, 502);
  }

  end(reason: string, status = 503): void {
    for (const client of this.clients) client.end(reason, status);
  }

  private createStream(names: readonly string[]): EventUpstream {
    const needsLiveEvents =
      names.length === 0 || names.some((name) => !CHAIN_TOPICS.includes(name));
    return new EventUpstream(this.deps, this.topics.pathWith(names), {
      needsLiveEvents,
      nextGeneration: () => this.generation++,
      onConnect: (connection) => this.onConnect(connection),
      onPromoted: () => this.tracker?.onReopen(),
      onOpen: (head) => {
        this.nodeHeaders = redactHead(head, this.deps.redact).headers;
        this.held?.opened.abort();
        if (this.hasStart) this.goLive();
      },
      onEvents: (events, connection) => this.onEvents(events, connection),
      onRejected: (response) => this.onRejected(names, response),
      onUnavailable: (reason) => {
        if (!needsLiveEvents) return;
        this.terminate('gap_unfillable', `no node gives an event stream: ${reason}`);
      },
    });
  }

  private remove(client: EventSubscriber): void {
    this.clients.delete(client);
    if (this.clients.size === 0) this.close();
  }

  private close(): void {
    this.timer?.cancel();
    for (const stream of this.streams) stream.close();
    this.tracker?.close();
    this.owner.onEmpty();
  }

  private onConnect({ node, generation }: StreamConnection): void {
    this.node = node;
    if (generation > 0) return this.tracker?.onReopen();
    // Lodestar sends no headers until its first event.
    this.timer = this.deps.clock.after(HEADER_WAIT_MS, () => this.goLive());
    this.tracker?.start();
  }

  private keep(events: readonly Buffer[], deliver: () => void): void {
    if (this.held?.add(events, deliver) !== 'full') return;
    for (const stream of this.streams) stream.setPaused(true);
  }

  private onEvents(all: readonly Buffer[], connection: StreamConnection): void {
    if (this.held) return this.keep(all, () => this.onEvents(all, connection));
    const events = this.repeats?.filter(all) ?? all;
    if (!this.tracker) {
      for (const event of events) this.sent?.add(event);
      return events.length > 0 ? this.send(Buffer.concat(events)) : undefined;
    }
    // Heads must be the active node's, which is where the client's next request goes.
    const isStandby = connection.node !== activeNode(this.deps.pool);
    const isFollowed = this.heads.hears(connection.node);
    for (const event of events) {
      if (isFollowed && readChainEvent(event)?.topic === 'head') continue;
      if (!isStandby || !readChainEvent(event)) this.tracker.onEvent(event, connection);
    }
  }

  /** A node need not say which topic it rejects, so each doubtful one gets a stream of its own. */
  private onRejected(names: readonly string[], response: NodeResponse): void {
    if (!this.isLive) {
      const { node, status, headers, body } = redactResponse(response, this.deps.redact);
      for (const client of this.clients) client.reply(status, passedOn(headers, node), body);
      return;
    }
    const universal = names.filter((name) => UNIVERSAL_TOPICS.includes(name));
    const others = names.filter((name) => !universal.includes(name)).map((name) => [name]);
    const groups = universal.length > 0 ? [universal, ...others] : others;
    if (groups.length < 2 || groups.length > MAX_STREAMS_PER_FEED) return;
    for (const stream of this.streams) stream.close();
    this.streams = groups.map((group) => this.createStream(group));
    for (const stream of this.streams) stream.follow();
  }

  private goLive(): void {
    if (this.isLive || this.clients.size === 0) return;
    this.isLive = true;
    this.timer?.cancel();
    this.sentAt = this.deps.clock.now();
    this.keepAlive();
    const headers = this.headers();
    for (const client of this.clients) client.begin(headers);
  }

  private headers(): HeaderList {
    const headers = passedOn(this.nodeHeaders ?? [], this.node);
    if (!headerValue(headers, 'content-type')) headers.push('content-type', 'text/event-stream');
    if (!headerValue(headers, 'cache-control')) headers.push('cache-control', 'no-cache');
    return [...headers, 'X-Accel-Buffering', 'no'];
  }

  private send(bytes: Buffer): void {
    this.goLive();
    this.sentAt = this.deps.clock.now();
    for (const client of this.clients) client.send(bytes);
  }

  private keepAlive(): void {
    const { clock } = this.deps;
    const since = this.sentAt;
    this.timer = clock.after(since + KEEP_ALIVE_MS - clock.now(), () => {
      if (this.sentAt === since) this.send(KEEP_ALIVE);
      if (this.clients.size > 0) this.keepAlive();
    });
  }
}

function passedOn(headers: HeaderList, node: Node | null): string[] {
  const held = headers.filter((name, i) => i % 2 === 0 && NOT_PASSED.test(name));
  return [...withoutHeaders(headers, ...held), 'X-Vixy-Node', nameForHeader(node?.name ?? '')];
}

export interface Topics {
  /** Each once, in the client's order. */
  readonly names: readonly string[];
  /** The request for the node, with the parameter repeated: some nodes hang on commas. */
  readonly path: string;
  /** Equal for clients that can share a stream. */
  readonly key: string;
  /** The request for some of the topics. */
  readonly pathWith: (names: readonly string[]) => string;
}

export function readTopics(path: string): Topics {
  const mark = path.indexOf('?');
  const base = (mark < 0 ? path : path.slice(0, mark)).replace(/\/$/, '');
  const query = new URLSearchParams(mark < 0 ? '' : path.slice(mark + 1));
  const listed = query.getAll('topics').flatMap((value) => value.split(','));
  const names = [...new Set(listed.map((name) => name.trim()))].filter((name) => name !== '');
  query.delete('topics');

  const pathWith = (topics: readonly string[]): string => {
    const pairs = topics.map((name): [string, string] => ['topics', name]);
    const text = new URLSearchParams([...pairs, ...query]).toString();
    return text ? `${base}?${text}` : base;
  };
  return { names, path: pathWith(names), key: pathWith(names.toSorted()), pathWith };
}
