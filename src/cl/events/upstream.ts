// The event stream from a node for one set of topics. The stream keeper holds it open on the active
// node. If that node gives no stream or rejects the topics, and they cannot be rebuilt from the
// chain, the standbys are tried in turn. The stream returns once the active node serves one again.

import { headerValue, retryAfterMs, type HeaderList } from '../../http/headers.js';
import type { Clock } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { badStatus } from '../../proxy/policy.js';
import { withBody, type NodeResponse, type ResponseHead } from '../../proxy/response.js';
import { StreamKeeper, type Stream, type StreamEnd } from '../../proxy/stream-keeper.js';
import type { Exchange } from '../../upstream/upstream.js';
import { beaconError } from '../errors.js';
import { EventSplitter, readEvent } from './sse.js';

const RECONNECT = { firstMs: 50, maxMs: 2000 };
/** How long a stream that missed a block may stay silent before it is replaced. */
const SUSPECT_MS = 1500;
/** A stream is also suspected after this much silence while the chain moves. */
const SILENT_MS = 60_000;
const TRIES_PER_NODE = 2;
const FAILBACK_PAUSE_MS = 2000;
const FAILBACK_PROOF_MS = 1000;
/** A request that gets no headers may have died, or may be waiting for its first event. */
const FAILBACK_RENEW_MS = 60_000;

export interface StreamConnection {
  readonly node: Node;
  /** Counts the connections, from 0. */
  readonly generation: number;
  isOpen: boolean;
}

export interface UpstreamOwner {
  /** Some topics cannot be rebuilt from the chain, so a standby's stream is better than none. */
  readonly needsLiveEvents: boolean;
  nextGeneration(): number;
  onConnect(connection: StreamConnection): void;
  /** The standby that carries the stream has become the active node. */
  onPromoted(): void;
  onOpen(head: ResponseHead): void;
  onEvents(events: readonly Buffer[], connection: StreamConnection): void;
  /** The active node will not serve this request, as with a topic that it does not know. */
  onRejected(response: NodeResponse): void;
  /** Nodes are healthy, yet none has given a stream for as long as a request may take. */
  onUnavailable(reason: string): void;
}

interface OpenStream extends Stream {
  readonly exchange: Exchange;
  /** Set if the stream was opened on a standby. */
  readonly failback: StreamKeeper<Stream> | null;
}

export class EventUpstream {
  private readonly keeper: StreamKeeper<OpenStream>;
  private active: Node | null = null;
  /** The nodes that have rejected these topics since the last switch. */
  private readonly rejectedBy = new Set<Node>();
  private isPaused = false;

  constructor(
    private readonly deps: LayerDeps,
    private readonly path: string,
    private readonly owner: UpstreamOwner,
  ) {
    this.keeper = new StreamKeeper(deps, {
      backoff: RECONNECT,
      node: (failures) => this.chooseNode(failures),
      open: (node) => this.open(node),
    });
  }

  /** Call at the start, and whenever the route has changed. */
  follow(): void {
    const active = activeNode(this.deps.pool);
    const node = this.keeper.held?.node;
    const { route } = this.deps.pool;
    const isUsable = !node || (route.state === 'serving' && route.nodes.includes(node));
    if (active === this.active && isUsable) return;
    const failback = node !== this.active ? this.keeper.held?.stream.failback : null;
    this.active = active;
    this.rejectedBy.clear();
    // Reopening loses live events, so a standby's stream stays if that node takes over, or yet may.
    if (!failback || (node !== active && route.state !== 'waiting')) return this.keeper.restart();
    failback.stop();
    if (node === active) this.owner.onPromoted();
  }

  /** The stream did not bring something that it should have. */
  suspect(): void {
    if (!this.isPaused) this.keeper.expectWithin(SUSPECT_MS);
  }

  /** Call when the chain has moved on. */
  checkSilence(): void {
    const { held } = this.keeper;
    if (held && held.heardAt < this.deps.clock.now() - SILENT_MS) this.suspect();
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    const exchange = this.keeper.held?.stream.exchange;
    if (!isPaused) return exchange?.resume();
    exchange?.pause();
    this.keeper.expectNothing();
  }

  close(): void {
    this.active = null;
    this.keeper.stop();
  }

  /** Each candidate gets two tries in turn. One that sent Retry-After is skipped meanwhile. */
  private chooseNode(failures: number): Node | null {
    const { route } = this.deps.pool;
    if (!this.active || route.state !== 'serving') return null;
    const candidates = this.candidates();
    const waits = candidates.map((node) => this.keeper.waitMs(node));
    const soonest = candidates.filter((_, i) => waits[i] === Math.min(...waits));
    return soonest[Math.floor(failures / TRIES_PER_NODE) % soonest.length] ?? this.active;
  }

  private candidates(): readonly Node[] {
    const { route } = this.deps.pool;
    if (!this.active || route.state !== 'serving') return [];
    const nodes = this.owner.needsLiveEvents ? route.nodes : [this.active];
    return nodes.filter((node) => !this.rejectedBy.has(node));
  }

  private open(node: Node): OpenStream {
    const { active, deps, keeper, owner, path } = this;
    const connection = { node, generation: owner.nextGeneration(), isOpen: true };
    this.isPaused = false;
    const exchange = openEvents(deps.clock, node, path, {
      onOpen: (head) => owner.onOpen(head),
      onEvents: (events) => {
        // Headers and comments prove nothing: a gateway sends them, and then hangs up.
        if (keeper.failingSince !== null && events.some(hasData)) keeper.works();
        keeper.heard();
        owner.onEvents(events, connection);
      },
      onEnd: (end) => this.onEnd(node, end),
    });
    const failback = active && node !== active ? this.probeFailback(active) : null;
    owner.onConnect(connection);
    const close = (): void => {
      connection.isOpen = false;
      exchange.abort();
      failback?.stop();
    };
    return { exchange, failback, close };
  }

  private onEnd(node: Node, end: EventsEnd): void {
    const { clock, config, log } = this.deps;
    const { keeper } = this;
    const { reason, response } = end;
    keeper.ended(end);
    const isRejection = response !== undefined && badStatus(response.status) === null;
    const level = keeper.failures === 1 && !isRejection ? 'warn' : 'debug';
    log[level]({ node: node.name }, `no event stream from ${node.name}: ${reason}`);
    if (isRejection) this.rejectedBy.add(node);
    if (isRejection && node === this.active) {
      this.owner.onRejected(response);
      if (!this.active || this.candidates().length > 0) return;
      return this.owner.onUnavailable(`${node.name} rejects the topics (${reason})`);
    }

    // A long Retry-After counts in advance, so that clients do not wait it out in silence.
    const next = this.chooseNode(keeper.failures);
    const nextTryAt = clock.now() + (next ? keeper.waitMs(next) : 0);
    const downMs = nextTryAt - (keeper.failingSince ?? nextTryAt);
    if (downMs > config().global.proxyTimeoutMs) this.owner.onUnavailable(reason);
  }

  /**
   * While a standby serves, tries the active node's stream and throws its events away. Once one has
   * stayed open for a second, the real stream goes back to the active node.
   */
  private probeFailback(active: Node): StreamKeeper<Stream> {
    const { clock } = this.deps;
    const probe: StreamKeeper<Stream> = new StreamKeeper(this.deps, {
      backoff: { firstMs: FAILBACK_PAUSE_MS, maxMs: FAILBACK_PAUSE_MS },
      node: () => active,
      open: () => {
        let timer = clock.after(FAILBACK_RENEW_MS, () => probe.restart());
        const exchange = openEvents(clock, active, this.path, {
          onOpen: () => {
            timer.cancel();
            timer = clock.after(FAILBACK_PROOF_MS, () => this.keeper.restart());
          },
          onEvents() {},
          onEnd: ({ retryAfterMs }) => probe.ended({ isLoss: false, retryAfterMs }),
        });
        const close = (): void => {
          timer.cancel();
          exchange.abort();
        };
        return { close };
      },
    });
    probe.restart(Math.max(FAILBACK_PAUSE_MS, this.keeper.waitMs(active)));
    return probe;
  }
}

function hasData(event: Buffer): boolean {
  return readEvent(event).data !== null;
}

const MAX_EVENT_BYTES = 16 * 1024 * 1024;
const MAX_ERROR_BYTES = 64 * 1024;
const HEADERS = ['accept', 'text/event-stream'];

export interface EventsEnd extends StreamEnd {
  readonly reason: string;
  /** What the node said instead of streaming. */
  readonly response?: NodeResponse;
}

export interface EventsListener {
  onOpen(head: ResponseHead): void;
  onEvents(events: readonly Buffer[]): void;
  onEnd(ending: EventsEnd): void;
}

/** One request for a node's events. It hands on whole events only. */
export function openEvents(
  clock: Clock,
  node: Node,
  path: string,
  listener: EventsListener,
): Exchange {
  const splitter = new EventSplitter(MAX_EVENT_BYTES);
  let rejection: NodeResponse | null = null;
  const giveUp = (reason: string): void => {
    exchange.abort();
    listener.onEnd({ reason, isLoss: false });
  };
  const request = { method: 'GET', path, headers: HEADERS, body: null };
  const exchange = node.upstream.send(request, 'stream', {
    onHead(status, headers) {
      if (status !== 200) rejection = { node, status, headers, body: Buffer.alloc(0), text: null };
      else if (isEventStream(headers)) listener.onOpen({ node, status, headers });
      else giveUp('the answer is not a plain event stream');
    },
    onData(chunk) {
      if (rejection) {
        rejection = { ...rejection, body: Buffer.concat([rejection.body, chunk]) };
        if (rejection.body.length > MAX_ERROR_BYTES) giveUp(`HTTP ${rejection.status}`);
        return;
      }
      const events = splitter.push(chunk);
      if (!events) giveUp(`an event is larger than ${MAX_EVENT_BYTES} bytes`);
      else if (events.length > 0) listener.onEvents(events);
    },
    onEnd() {
      if (!rejection) return listener.onEnd({ reason: 'the node ended the stream', isLoss: true });
      listener.onEnd({
        reason: `HTTP ${rejection.status}`,
        isLoss: false,
        retryAfterMs: retryAfterMs(rejection.headers, clock.wall()),
        response: withText(rejection),
      });
    },
    onFailure: ({ reason, fault }) => listener.onEnd({ reason, isLoss: fault === 'node' }),
  });
  return exchange;
}

/** No compression was asked for. A body that has it anyway cannot be redacted, so it is replaced. */
function withText(response: NodeResponse): NodeResponse {
  const { status, headers, body } = response;
  if (!isCompressed(headers)) return { ...response, text: body };
  return withBody(response, beaconError({ status, message: 'the node rejects the request' }));
}

function isEventStream(headers: HeaderList): boolean {
  const type = headerValue(headers, 'content-type') ?? 'text/event-stream';
  return /^\s*text\/event-stream/i.test(type) && !isCompressed(headers);
}

function isCompressed(headers: HeaderList): boolean {
  return (headerValue(headers, 'content-encoding') ?? 'identity') !== 'identity';
}
