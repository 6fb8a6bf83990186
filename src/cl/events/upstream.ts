import { headerValue, type HeaderList } from '../../http/headers.js';
import type { Clock, Timer } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { badStatus } from '../../proxy/policy.js';
import type { NodeResponse, ResponseHead } from '../../proxy/response.js';
import type { Exchange } from '../../upstream/upstream.js';
import { EventSplitter, readEvent } from './sse.js';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;
/** A stream that ends sooner than this counts as one more failure in a row. */
const STEADY_MS = 5000;
/** How long a stream that missed a block may stay silent before it is replaced. */
const SUSPECT_MS = 1500;
/** The same for a stream of which nothing is known but that the chain has moved on. */
const SILENT_MS = 60_000;
const TRIES_PER_NODE = 2;

export interface Connection {
  readonly node: Node;
  /** Counts the connections, from 0. */
  readonly generation: number;
  isOpen: boolean;
}

export interface NodeStreamOwner {
  /** Some topics cannot be rebuilt from the chain, so a standby's stream is better than none. */
  readonly needsLiveEvents: boolean;
  /** Each new head brings an event, so one that brings none shows a dead stream. */
  readonly expectsEveryHead: boolean;
  onConnect(connection: Connection): void;
  onOpen(head: ResponseHead): void;
  onEvents(events: readonly Buffer[], connection: Connection): void;
  /** The active node will not serve this request, as with a topic that it does not know. */
  onRejected(answer: Omit<NodeResponse, 'text'>): void;
  /** Nodes are healthy, yet none has given a stream for as long as a request may take. */
  onUnavailable(reason: string): void;
}

interface Current {
  readonly connection: Connection;
  readonly exchange: Exchange;
  /** While the stream is a standby's: the wait for the active node to serve one again. */
  readonly wayBack: Timer | null;
  readonly startedAt: number;
  heardAt: number;
}

/** Keeps one event stream open to the active node, whichever that is. */
export class NodeStream {
  private active: Node | null = null;
  private current: Current | null = null;
  /** The pause before the next try, or the last chance of a suspect stream. */
  private timer: Timer | null = null;
  private generation = 0;
  private failures = 0;
  private failingSince: number | null = null;
  private chainMovedAt = -Infinity;
  private isPaused = false;

  constructor(
    private readonly parts: LayerDeps,
    private readonly path: string,
    private readonly owner: NodeStreamOwner,
  ) {}

  /** Call at the start, and whenever the route has changed. */
  follow(): void {
    const active = activeNode(this.parts.pool);
    const borrowed = this.current?.connection.node;
    const { route } = this.parts.pool;
    const isUsable = !borrowed || (route.state === 'serving' && route.nodes.includes(borrowed));
    if (active === this.active && isUsable) return;
    this.active = active;
    this.startOver();
  }

  /** The stream did not bring something that it should have. */
  suspect(): void {
    if (!this.current || this.timer) return;
    this.timer = this.parts.clock.after(SUSPECT_MS, () => {
      this.timer = null;
      if (!this.isPaused) this.connect();
    });
  }

  /** The chain has moved on. */
  checkSilence(): void {
    const now = this.parts.clock.now();
    const dueSince = this.owner.expectsEveryHead ? this.chainMovedAt : now - SILENT_MS;
    this.chainMovedAt = now;
    if (this.current && this.current.heardAt < dueSince) this.suspect();
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    if (isPaused) this.current?.exchange.pause();
    else this.current?.exchange.resume();
  }

  close(): void {
    this.active = null;
    this.disconnect();
  }

  private startOver(): void {
    this.failures = 0;
    this.failingSince = null;
    this.connect();
  }

  private connect(): void {
    const { clock, pool } = this.parts;
    const { owner } = this;
    this.disconnect();
    if (!this.active || pool.route.state !== 'serving') return;
    const { nodes } = pool.route;
    const turn = owner.needsLiveEvents ? Math.floor(this.failures / TRIES_PER_NODE) : 0;
    const node = nodes[turn % nodes.length] ?? this.active;
    const connection = { node, generation: this.generation++, isOpen: true };
    const exchange = openEvents(node, this.path, {
      onOpen: (head) => owner.onOpen(head),
      onEvents: (events) => {
        // Headers and comments prove nothing: a gateway sends them, and then hangs up.
        if (this.failingSince !== null && events.some(hasData)) this.failingSince = null;
        current.heardAt = clock.now();
        this.cancelTimer();
        owner.onEvents(events, connection);
      },
      onEnd: (ending) => this.onEnd(current, ending),
    });
    const wayBack =
      node === this.active
        ? null
        : awaitStream(clock, this.active, this.path, () => this.startOver());
    const current = { connection, exchange, wayBack, startedAt: clock.now(), heardAt: clock.now() };
    this.current = current;
    owner.onConnect(connection);
  }

  private onEnd({ connection, startedAt }: Current, { reason, isLoss, answer }: Ending): void {
    const { clock, config, log, pool } = this.parts;
    const { node } = connection;
    this.disconnect();
    if (clock.now() - startedAt > STEADY_MS) {
      this.failures = 0;
      this.failingSince = null;
    }
    const isFirst = this.failures === 0;
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** this.failures++, LONGEST_PAUSE_MS);
    this.timer = clock.after(pause, () => this.connect());
    this.failingSince ??= clock.now();

    const isRejection =
      node === this.active && answer !== undefined && !(badStatus(answer.status) !== null);
    const level = isFirst && !isRejection ? 'warn' : 'debug';
    log[level]({ node: node.name }, `no event stream from ${node.name}: ${reason}`);
    if (isRejection) {
      this.owner.onRejected(answer);
    } else if (clock.now() - this.failingSince > config().global.proxyTimeoutMs) {
      this.owner.onUnavailable(reason);
    } else if (isLoss && isFirst) {
      pool.connectionLost(node);
    }
  }

  private disconnect(): void {
    this.cancelTimer();
    this.isPaused = false;
    if (!this.current) return;
    this.current.connection.isOpen = false;
    this.current.exchange.abort();
    this.current.wayBack?.cancel();
    this.current = null;
  }

  private cancelTimer(): void {
    this.timer?.cancel();
    this.timer = null;
  }
}

function hasData(event: Buffer): boolean {
  return readEvent(event).data !== null;
}

const MAX_EVENT_BYTES = 16 * 1024 * 1024;
const MAX_ERROR_BYTES = 64 * 1024;
const HEADERS = ['accept', 'text/event-stream'];

export interface Ending {
  readonly reason: string;
  /** The connection broke or the node ended the stream, as when it restarts. */
  readonly isLoss: boolean;
  /** What the node said instead of streaming. */
  readonly answer?: Omit<NodeResponse, 'text'>;
}

export interface EventsListener {
  onOpen(head: ResponseHead): void;
  onEvents(events: readonly Buffer[]): void;
  onEnd(ending: Ending): void;
}

/** One request for a node's events. It hands on whole events only. */
export function openEvents(node: Node, path: string, listener: EventsListener): Exchange {
  const splitter = new EventSplitter(MAX_EVENT_BYTES);
  let refusal: Omit<NodeResponse, 'text'> | null = null;
  const giveUp = (reason: string): void => {
    exchange.abort();
    listener.onEnd({ reason, isLoss: false });
  };
  const request = { method: 'GET', path, headers: HEADERS, body: null };
  const exchange = node.upstream.send(request, 'stream', {
    onHead(status, headers) {
      if (status !== 200) refusal = { node, status, headers, body: Buffer.alloc(0) };
      else if (isEventStream(headers)) listener.onOpen({ node, status, headers });
      else giveUp('the answer is not a plain event stream');
    },
    onData(chunk) {
      if (refusal) {
        refusal = { ...refusal, body: Buffer.concat([refusal.body, chunk]) };
        if (refusal.body.length > MAX_ERROR_BYTES) giveUp(`HTTP ${refusal.status}`);
        return;
      }
      const events = splitter.push(chunk);
      if (!events) giveUp(`an event is larger than ${MAX_EVENT_BYTES} bytes`);
      else if (events.length > 0) listener.onEvents(events);
    },
    onEnd() {
      if (!refusal) listener.onEnd({ reason: 'the node ended the stream', isLoss: true });
      else listener.onEnd({ reason: `HTTP ${refusal.status}`, isLoss: false, answer: refusal });
    },
    onFailure: ({ reason, fault }) => listener.onEnd({ reason, isLoss: fault === 'node' }),
  });
  return exchange;
}

function isEventStream(headers: HeaderList): boolean {
  const type = headerValue(headers, 'content-type') ?? 'text/event-stream';
  const encoding = headerValue(headers, 'content-encoding') ?? 'identity';
  return /^\s*text\/event-stream/i.test(type) && encoding === 'identity';
}

const PAUSE_MS = 2000;
/** A stream that stays open this long is taken to work. */
const PROOF_MS = 1000;
/** A request that gets no headers may have died, or wait for a first event. */
const RENEW_MS = 60_000;

/** Tries a node's event stream until it works, and calls back once. Its events are thrown away. */
export function awaitStream(clock: Clock, node: Node, path: string, onWorks: () => void): Timer {
  let exchange: Exchange | null = null;
  let timer = clock.after(PAUSE_MS, tryOnce);

  function next(ms: number, action: () => void): void {
    timer.cancel();
    timer = clock.after(ms, () => {
      cancel();
      action();
    });
  }

  function tryOnce(): void {
    next(RENEW_MS, tryOnce);
    exchange = openEvents(node, path, {
      onOpen: () => next(PROOF_MS, onWorks),
      onEvents() {},
      onEnd: () => next(PAUSE_MS, tryOnce),
    });
  }

  function cancel(): void {
    timer.cancel();
    exchange?.abort();
    exchange = null;
  }

  return { cancel };
}
