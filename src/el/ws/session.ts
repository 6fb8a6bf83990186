// Clients' WebSockets. The proxy ends each of them itself, so a client's socket outlives any node.
// A session reads messages, hands each to the same handler that serves HTTP, and puts the reply in
// its outbox. It owns its calls and subscriptions, and ends them when it ends.
//
// At a restart a session moves to the new process: `suspend` stops its reading and lets its calls
// finish, `detach` gives its state, and `Sessions.accept` goes on from that state.

import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import type { Envelope, RpcError } from '../../jsonrpc/messages.js';
import { expectsReply, readEnvelope } from '../../jsonrpc/request.js';
import { errorReplies } from '../../jsonrpc/response.js';
import { abortable } from '../../lib/async.js';
import { Backlog } from '../../lib/backlog.js';
import { sleep, type Clock, type Timer } from '../../lib/clock.js';
import type { Counters } from '../../lib/counters.js';
import { LinkedList } from '../../lib/linked-list.js';
import { settle, type Body } from '../../lib/streamed.js';
import type { Client } from '../../proxy/context.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { withFate } from '../../proxy/errors.js';
import type { ChainStreams } from '../chain-streams.js';
import type { Calls } from '../handler.js';
import type { LocalMethods } from '../methods.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';
import type { MoveNotes, SessionState } from './move.js';
import {
  GOING_AWAY,
  Outbox,
  POLICY_VIOLATION,
  TRY_AGAIN_LATER,
  type OutboxDeps,
} from './outbox.js';
import { SharedSubscriptions } from './shared.js';
import {
  SocketSubscriptions,
  type SubscriptionDeps,
  type SubscriptionHost,
} from './subscriptions.js';
import { FrameTail } from './tail.js';

/** What all clients' sockets share. */
export interface SessionDeps
  extends OutboxDeps, SubscriptionDeps, Pick<LayerDeps, 'log' | 'clock'> {
  readonly calls: Pick<Calls, 'overSocket' | 'reportShed'>;
  /** The size of all messages that await their reply. */
  readonly inFlight: { bytes: number };
  onGone(client: Session): void;
}

/** A message that awaits its reply. */
interface Pending {
  readonly envelope: Envelope;
  readonly calls: number;
  readonly bytes: number;
  work: { cancel(): void } | null;
}

const SHUTTING_DOWN: RpcError = { code: -32603, message: 'the proxy is shutting down' };

// Seconds since the client last sent anything.
const PING_AFTER = 20;
const DEAD_AFTER = 50;
/** How long a suspended session waits for its calls, and how often it looks. */
const SUSPEND = { ms: 1000, stepMs: 5 };

/** One client's WebSocket. */
export class Session implements SubscriptionHost {
  readonly outbox: Outbox;
  readonly counters: Counters;
  private readonly subscriptions: SocketSubscriptions;
  private pending = new LinkedList<Pending>();
  private readonly tail = new FrameTail();
  private callsInFlight = 0;
  private silentFor = 0;
  private state: 'open' | 'finishing' | 'ended' = 'open';

  constructor(
    private readonly deps: SessionDeps,
    private readonly socket: WebSocket,
    private readonly raw: Duplex,
    readonly client: Client,
  ) {
    this.counters = deps.counters;
    this.outbox = new Outbox(deps, socket, raw, (reason) => this.tooSlow(reason));
    this.subscriptions = new SocketSubscriptions(deps, this);
    this.counters.clientSocket(1);
    raw.prependListener('data', (chunk: Buffer) => this.tail.read(chunk));
    // With the default binaryType, ws joins a message's fragments into one Buffer.
    socket.on('message', (message) => this.receive(message as Buffer));
    socket.on('pong', () => (this.silentFor = 0));
    socket.on('ping', () => {
      this.silentFor = 0;
      this.outbox.flushSoon();
    });
    socket.on('error', (error: NodeJS.ErrnoException) => {
      // ws has already sent the close code that names the breach of protocol.
      const isTooLarge = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
      this.counters.refused(isTooLarge ? 'limit' : 'bad_request');
      this.release();
    });
    socket.on('close', () => {
      this.release();
      this.outbox.release();
      deps.onGone(this);
    });
  }

  /** Call once a second. */
  tick(): void {
    this.outbox.tick();
    this.silentFor++;
    if (this.silentFor >= DEAD_AFTER) this.destroy();
    else if (this.silentFor === PING_AFTER && this.state !== 'ended') this.socket.ping();
  }

  giveUp(reason: string): void {
    this.outbox.end(TRY_AGAIN_LATER, reason);
    this.release();
  }

  /** The client may no longer be served. Nothing that it sends from here on is read. */
  revoke(reason: string): void {
    this.outbox.end(POLICY_VIOLATION, reason);
    this.release();
  }

  /** Lets the calls in flight finish first. */
  close(): void {
    if (this.state === 'open') this.state = 'finishing';
    if (this.state === 'ended' || this.pending.size > 0) return;
    this.outbox.end(GOING_AWAY, SHUTTING_DOWN.message);
    this.release();
  }

  /** The shutdown cannot wait any longer: each call in flight gets an error, then the close frame. */
  cutOff(): void {
    for (const { envelope } of this.pending.toArray())
      this.fail(envelope, withFate(SHUTTING_DOWN, true));
    this.outbox.end(GOING_AWAY, SHUTTING_DOWN.message);
    this.outbox.flush();
    this.destroy();
  }

  /** False if `detach` would fail even without a call in flight. */
  canMove(): boolean {
    const { socket, raw } = this;
    const isOpen = this.state === 'open' && socket.readyState === socket.OPEN;
    return (
      isOpen && raw.writableLength === 0 && (this.pending.size > 0 || !!this.subscriptions.save())
    );
  }

  /** Stops reading, and waits a short while for the calls in flight and their replies. Never rejects. */
  async suspend(): Promise<void> {
    const { clock } = this.deps;
    const deadline = clock.now() + SUSPEND.ms;
    this.socket.pause();
    while (this.state === 'open' && clock.now() < deadline && !this.isQuiet()) {
      await sleep(clock, SUSPEND.stepMs);
    }
  }

  resume(): void {
    this.socket.resume();
  }

  /**
   * Closes this process's copy of the socket without a word to the client, and gives the state from
   * which another goes on. Null if it cannot move just now; it must then be resumed.
   */
  detach(): SessionState | null {
    const { raw } = this;
    const subscriptions = this.isQuiet() && this.canMove() ? this.subscriptions.save() : null;
    const tail = this.tail.bytes;
    if (subscriptions === null || tail === null) return null;
    // Without listeners, what the stream has read ahead comes out without reaching ws.
    raw.removeAllListeners('data');
    const unread = [tail];
    while (raw.readableLength > 0) unread.push(raw.read() as Buffer);
    this.destroy();
    return { subscriptions, unread: Buffer.concat(unread).toString('base64') };
  }

  /** Goes on with the subscriptions that the client had in another process. */
  adopt({ subscriptions }: SessionState): void {
    for (const subscription of subscriptions) if (!this.subscriptions.adopt(subscription)) return;
  }

  private isQuiet(): boolean {
    return this.pending.size === 0 && this.outbox.drain();
  }

  private destroy(): void {
    this.release();
    this.socket.terminate();
  }

  private receive(message: Buffer): void {
    if (this.state === 'ended') return;
    const { calls, config, filters, inFlight } = this.deps;
    this.silentFor = 0;
    this.counters.socketMessage('upstream');
    const envelope = readEnvelope(message, config().limits);
    const count = envelope.kind === 'batch' ? envelope.items.length : 1;
    const pending: Pending = { envelope, calls: count, bytes: message.length, work: null };
    const error = envelope.kind === 'invalid' ? undefined : this.limitError(pending);
    if (error) {
      calls.reportShed(envelope, this.client, error.message);
      return this.fail(envelope, withFate(error, false));
    }

    const listNode = this.pending.append(pending);
    this.callsInFlight += pending.calls;
    inFlight.bytes += pending.bytes;
    const methods = this.subscriptions.forMessage(envelope);
    const onReply = (reply: Body | null): void => {
      if (this.state === 'ended' || !this.pending.remove(listNode)) return settle(reply, false);
      this.uncount(pending);
      if (reply) this.send(reply);
      methods?.replied(reply);
      if (this.state === 'finishing') this.close();
    };
    pending.work = calls.overSocket(envelope, methods ?? filters, onReply, this.client);
  }

  /** A message is never refused for its own size here: the batch and body limits cover that. */
  private limitError({ calls, bytes }: Pending): RpcError | undefined {
    if (this.state === 'finishing') return SHUTTING_DOWN;
    const { config, inFlight } = this.deps;
    const { maxCallsPerSocket, maxTotalBodySize } = config().limits;
    let message: string;
    if (this.callsInFlight > 0 && this.callsInFlight + calls > maxCallsPerSocket) {
      message = `too many calls in flight on this socket: over ${maxCallsPerSocket} (limits.max_calls_per_socket)`;
    } else if (inFlight.bytes > 0 && inFlight.bytes + bytes > maxTotalBodySize) {
      message = `the proxy is overloaded: over ${maxTotalBodySize} bytes of calls in flight (limits.max_total_body_size)`;
    } else {
      return undefined;
    }
    this.counters.refused('limit');
    return { code: -32005, message };
  }

  private uncount(pending: Pending): void {
    this.callsInFlight -= pending.calls;
    this.deps.inFlight.bytes -= pending.bytes;
  }

  private fail(envelope: Envelope, error: RpcError): void {
    if (expectsReply(envelope)) this.send(errorReplies(envelope, error));
  }

  private send(reply: Body): void {
    this.counters.socketMessage('downstream');
    this.outbox.reply(reply);
  }

  private tooSlow(reason: string): void {
    if (this.state === 'ended') return;
    this.counters.slowClient('el');
    this.deps.log.warn({ layer: 'el' }, `closed a WebSocket: ${reason}`);
    this.giveUp(reason);
  }

  private release(): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.counters.clientSocket(-1);
    const cancelled = this.pending.toArray();
    this.pending = new LinkedList();
    for (const pending of cancelled) {
      this.uncount(pending);
      pending.work?.cancel();
    }
    this.subscriptions.close();
  }
}

export interface SessionServices {
  readonly calls: SessionDeps['calls'];
  readonly filters: LocalMethods;
  readonly streams: ChainStreams;
  readonly nodeSubscriptions: NodeSubscriptions;
}

const SWEEP_MS = 1000;
/** How long the feed and the shared subscriptions are kept running for sessions that are to come. */
const EXPECT_MS = 60_000;
/** After writing so much to its sockets, the proxy turns to other events before it writes more. */
const BYTES_PER_TURN = 4 * 1024 * 1024;

/** All clients' WebSockets, with one timer and one round of writes between them. */
export class Sessions {
  readonly shared: SharedSubscriptions;
  private readonly clients = new Set<Session>();
  private readonly deps: SessionDeps;
  private readonly clock: Clock;
  private readonly unflushed = new LinkedList<Outbox>();
  private isFlushDue = false;
  private sweep: Timer | undefined;
  private expecting: AbortController | undefined;
  private closed: Promise<void> | undefined;
  private onEmpty: (() => void) | undefined;

  constructor(deps: LayerDeps, { calls, filters, streams, nodeSubscriptions }: SessionServices) {
    const { backlog, clock, config, counters, log } = deps;
    this.clock = clock;
    this.shared = new SharedSubscriptions(deps, nodeSubscriptions);
    this.deps = {
      backlog,
      calls,
      clock,
      config,
      counters,
      filters,
      log,
      streams,
      shared: this.shared,
      replyBacklog: new Backlog(() => {
        const { maxClientQueueSize, maxReplySize, maxTotalQueueSize } = config().limits;
        return { maxClientQueueSize: maxClientQueueSize + maxReplySize, maxTotalQueueSize };
      }),
      inFlight: { bytes: 0 },
      flushSoon: (outbox) => {
        this.unflushed.append(outbox);
        this.flushSoon();
      },
      onGone: (client) => {
        this.clients.delete(client);
        if (this.clients.size > 0) return;
        this.sweep?.cancel();
        this.onEmpty?.();
      },
    };
  }

  onRoute(): void {
    this.shared.onRoute();
  }

  /** For one successor. Each call of the result gives what is new since the last. */
  notes(): () => MoveNotes {
    const blocks = this.deps.streams.bequeath();
    return () => ({ blocks: blocks(), shared: this.shared.live() });
  }

  /** Gets ready for a predecessor's sessions. Resolves with false if the feed finds no head. */
  expect({ blocks, shared }: MoveNotes): Promise<boolean> {
    const earlier = this.expecting;
    const over = abortable();
    const timer = this.clock.after(EXPECT_MS, () => over.abort());
    over.signal.addEventListener('abort', () => timer.cancel());
    this.expecting = over;
    for (const call of shared) {
      const { close } = this.shared.adopt(call, Symbol(), { push() {}, end() {} });
      over.signal.addEventListener('abort', close);
    }
    const ready = blocks ? this.deps.streams.inherit(blocks, over.signal) : Promise.resolve(true);
    earlier?.abort();
    return ready;
  }

  /**
   * `raw` is the connection under `socket`, which must not use compression and must not have been
   * read yet. `state` is that of a socket that comes from another process.
   */
  accept(socket: WebSocket, raw: Duplex, client: Client, state?: SessionState): Session {
    const session = new Session(this.deps, socket, raw, client);
    this.clients.add(session);
    if (this.clients.size === 1) this.sweepLater();
    if (state) session.adopt(state);
    if (this.closed) session.close();
    return session;
  }

  /** Lets calls in flight finish, closes each socket with 1001, and resolves when all are gone. */
  close(): Promise<void> {
    this.expecting?.abort();
    this.closed ??= new Promise<void>((resolve) => {
      this.onEmpty = resolve;
      if (this.clients.size === 0) resolve();
      for (const client of this.clients) client.close();
    }).then(() => this.shared.close());
    return this.closed;
  }

  destroy(): void {
    for (const client of this.clients) client.cutOff();
    void this.close();
  }

  /** Each reply comes in an event of its own, so nextTick would give each its own write. */
  private flushSoon(): void {
    if (!this.isFlushDue) setImmediate(() => this.flush());
    this.isFlushDue = true;
  }

  private flush(): void {
    const { unflushed } = this;
    for (let left = unflushed.size, bytes = 0; left > 0 && bytes < BYTES_PER_TURN; left--) {
      bytes += unflushed.shift()?.flush() ?? 0;
    }
    this.isFlushDue = false;
    if (unflushed.size > 0) this.flushSoon();
  }

  private sweepLater(): void {
    this.sweep = this.clock.after(SWEEP_MS, () => {
      this.sweepLater();
      for (const client of this.clients) client.tick();
    });
  }
}
