import type { Clock, Timer } from '../../src/lib/clock.js';
import type {
  ConnectionKind,
  Exchange,
  NodeRequest,
  NodeSocket,
  Receiver,
  SocketListener,
  Upstream,
} from '../../src/upstream/upstream.js';
import { BeaconLogic, type EventStream } from '../kit/beacon-logic.js';
import { ElLogic, type Peer } from '../kit/el-logic.js';
import type { Answer, SimulatedNode } from './node.js';

export interface Wire {
  readonly clock: Clock;
  /** From 0 up to 1, and the same in each run of a history. */
  readonly random: () => number;
  /** A request has reached a node's process. */
  readonly onArrival: (node: SimulatedNode, text: string, lane: ConnectionKind) => void;
  readonly onAnswer: (node: SimulatedNode, text: string, answer: string) => void;
}

/** The connections to one simulated node. Answers overtake each other; a socket keeps its order. */
export class MemoryUpstream implements Upstream {
  heard = 0;
  isClosed = false;
  /** Requests and sockets that the proxy has not seen the end of. */
  open = 0;
  private knownCuts: number;

  constructor(
    private readonly node: SimulatedNode,
    private readonly wire: Wire,
  ) {
    this.knownCuts = node.cuts;
  }

  send(request: NodeRequest, lane: ConnectionKind, receiver: Receiver): Exchange {
    const { node, wire } = this;
    const text = request.body?.toString() ?? request.path;
    let isOver = false;
    let wait: Timer | undefined;
    const end = (): boolean => {
      if (isOver) return false;
      this.open -= 1;
      node.connections.delete(sever);
      wait?.cancel();
      if (node.logic instanceof BeaconLogic) node.logic.streams.delete(stream);
      return (isOver = true);
    };
    const fail = (reason: string, stale = false, fault: 'node' | 'proxy' = 'node'): void => {
      if (end()) receiver.onFailure({ fault, sent: exchange.sent, stale, reason });
    };
    let isSevered = false;
    const sever = (): void => {
      isSevered = true;
      wire.clock.after(1, () => fail('connection reset'));
    };
    const exchange = { sent: false, abort: () => void end(), pause() {}, resume() {} };

    const toProxy = this.inOrder(() => !isOver && !isSevered);
    const stream: EventStream = {
      topics: request.path.match(/(?<=topics=)\w+/g) ?? [],
      write: (event) => toProxy(() => receiver.onData(Buffer.from(event))),
    };
    const respond = ({ status, type, body }: Answer): void =>
      this.reply(() => {
        if (isSevered || !end()) return;
        wire.onAnswer(node, text, body);
        if (lane !== 'stream') this.heard += 1;
        receiver.onHead(status, ['content-type', type]);
        receiver.onData(Buffer.from(body));
        receiver.onEnd();
      });
    const serve = (sickAnswer: Answer | null): void => {
      if (sickAnswer || lane !== 'stream') return respond(sickAnswer ?? node.answer(request));
      if (isOver || isSevered) return;
      toProxy(() => receiver.onHead(200, ['content-type', 'text/event-stream']));
      (node.logic as BeaconLogic).streams.add(stream);
    };
    // Once it is sent, the node runs it, whether or not anyone still waits for the answer.
    const run = (): void => {
      wire.onArrival(node, text, lane);
      if (lane === 'probe' || node.sickness === null) return serve(null);
      const luck = wire.random();
      const ms = node.sickDelayMs(luck);
      if (ms === 0) serve(node.sickAnswer(request, luck));
      else if (ms < Infinity && !isOver)
        wait = wire.clock.after(ms, () => node.whenAwake(() => serve(null)));
    };
    const wasClosed = this.isClosed;
    this.open += 1;
    wire.clock.after(1, () => {
      if (isOver) return;
      if (wasClosed) return fail('the node was removed', false, 'proxy');
      const isStale = lane === 'traffic' && this.knownCuts < node.cuts;
      exchange.sent = isStale || node.state !== 'dead';
      if (isStale) this.knownCuts = node.cuts;
      if (isStale) return fail('connection closed', true);
      if (node.state === 'dead') return fail('connection refused');
      node.connections.add(sever);
      node.whenAwake(run);
    });
    return exchange;
  }

  openSocket(listener: SocketListener): NodeSocket | null {
    const { node, wire } = this;
    const { logic } = node;
    if (!node.setup.hasSocket || !(logic instanceof ElLogic)) return null;
    let isOpen = true;
    const toProxy = this.inOrder(() => isOpen);
    const hangUp = (): void => {
      node.connections.delete(sever);
      logic.subscriptions.drop(peer);
    };
    const close = (): void => {
      if (isOpen) this.open -= 1;
      isOpen = false;
      hangUp();
    };
    const sever = (): void => {
      hangUp();
      toProxy(() => {
        close();
        listener.onClose('connection closed');
      });
    };
    const peer: Peer = { send: (text) => toProxy(() => listener.onMessage(Buffer.from(text))) };
    const whileConnected = (work: () => void): void =>
      node.whenAwake(() => node.connections.has(sever) && work());

    this.open += 1;
    node.connections.add(sever);
    if (node.state === 'dead') sever();
    else whileConnected(() => toProxy(() => listener.onOpen()));
    const answer = (text: string): void => peer.send(logic.answer(text, peer) ?? '');
    return { close, send: (text) => wire.clock.after(1, () => whileConnected(() => answer(text))) };
  }

  close(): Promise<void> {
    this.isClosed = true;
    return Promise.resolve();
  }

  destroy(): Promise<void> {
    return this.close();
  }

  /** A node that freezes holds back the answers that it has not written yet. */
  private reply(deliver: () => void): void {
    this.wire.clock.after(this.delay(), () => this.node.whenAwake(deliver));
  }

  /** Gives a function that delivers one connection's messages after a delay, in their order. */
  private inOrder(isOpen: () => boolean): (deliver: () => void) => void {
    const { clock } = this.wire;
    let lastAt = 0;
    return (deliver) => {
      lastAt = Math.max(lastAt, clock.now() + this.delay());
      clock.after(lastAt - clock.now(), () => isOpen() && deliver());
    };
  }

  private delay(): number {
    return 1 + Math.floor(this.wire.random() * (4 + this.node.slowMs));
  }
}
