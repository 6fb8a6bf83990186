// One WebSocket connection to a node, and the subscriptions on it. It sends the subscribe calls,
// matches replies and notifications to them, and repeats a call that the node refuses. The node's
// subscription ids are valid on this connection only, so they never leave it.

import { retryAfterMs } from '../../http/headers.js';
import type { RpcError } from '../../jsonrpc/messages.js';
import { readReplies } from '../../jsonrpc/response.js';
import { objectMembers } from '../../jsonrpc/scan.js';
import { Backoff } from '../../lib/backoff.js';
import { patientTimeout, type Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeSocket } from '../../upstream/upstream.js';
import { unsubscribeMethod } from './kinds.js';

/** A subscription that is to be open on whichever node is active. */
export interface SubscriptionRequest {
  readonly method: string;
  readonly params: string;
}

/** Gets nothing after `onLost`, or after the link was closed. */
export interface LinkListener<W> {
  onOpen(): void;
  onAccepted(request: W): void;
  onRefused(request: W, error: RpcError): void;
  onResult(request: W, result: Buffer): void;
  onLost(reason: string, retryAfterMs: number | null): void;
}

interface RequestState {
  readonly backoff: Backoff;
  /** The id of the subscribe call that is awaited. */
  callId?: string;
  /** The JSON text of the node's id for the subscription. */
  nodeId?: string;
  timer?: Timer;
}

const SUBSCRIBE_TIMEOUT_MS = 5000;
const RETRY = { firstMs: 500, maxMs: 30_000 };
const MAX_UNANSWERED = 2048;
const MAX_MESSAGE_LENGTH = 500;
const SUBSCRIPTION_ID = /^(?:".{1,256}"|\d{1,78})$/;

export class NodeLink<W extends SubscriptionRequest> {
  private readonly states = new Map<W, RequestState>();
  /** By call id. A call stays after it is given up, so that a late acceptance can be undone. */
  private readonly unanswered = new Map<string, W>();
  private readonly accepted = new Map<string, W>();
  private readonly socket: NodeSocket | null;
  private phase: 'opening' | 'open' | 'closed' = 'opening';
  private lastCallId = 0;
  private hasSpoken = false;

  constructor(
    private readonly deps: Pick<LayerDeps, 'clock' | 'redact'>,
    node: Node,
    private readonly listener: LinkListener<W>,
  ) {
    this.socket = node.upstream.openSocket({
      onOpen: () => this.opened(),
      onMessage: (message) => this.read(message),
      onClose: (reason, headers = []) =>
        this.lose(reason, retryAfterMs(headers, deps.clock.wall())),
    });
  }

  get canOpen(): boolean {
    return this.socket !== null;
  }

  add(request: W): void {
    const state = { backoff: new Backoff(RETRY) };
    this.states.set(request, state);
    if (this.phase === 'open') this.subscribe(request, state);
  }

  remove(request: W): void {
    const { timer, nodeId } = this.states.get(request) ?? {};
    this.states.delete(request);
    timer?.cancel();
    if (nodeId === undefined) return;
    this.accepted.delete(nodeId);
    this.unsubscribe(request, nodeId);
  }

  close(): void {
    this.phase = 'closed';
    for (const { timer } of this.states.values()) timer?.cancel();
    this.states.clear();
    this.unanswered.clear();
    this.accepted.clear();
    this.socket?.close();
  }

  private opened(): void {
    if (this.phase !== 'opening') return;
    this.phase = 'open';
    for (const [request, state] of this.states) this.subscribe(request, state);
    this.listener.onOpen();
  }

  private lose(reason: string, retryAfter: number | null = null): void {
    if (this.phase === 'closed') return;
    this.close();
    this.listener.onLost(this.deps.redact(reason), retryAfter);
  }

  private subscribe(request: W, state: RequestState): void {
    state.callId = this.call(request.method, request.params);
    this.unanswered.set(state.callId, request);
    for (const oldest of this.unanswered.keys()) {
      if (this.unanswered.size <= MAX_UNANSWERED) break;
      this.unanswered.delete(oldest);
    }
    state.timer = patientTimeout(this.deps.clock, SUBSCRIBE_TIMEOUT_MS, () => {
      const message = `no answer to a subscribe call within ${SUBSCRIBE_TIMEOUT_MS} ms`;
      // A call that the node ignores must not cost the other subscriptions their socket.
      if (this.hasSpoken) this.refuse(request, state, { code: -32603, message });
      else this.lose(message);
    });
  }

  private unsubscribe(request: W, nodeId: string): void {
    this.call(unsubscribeMethod(request.method), `[${nodeId}]`);
  }

  private call(method: string, params: string): string {
    const id = String(++this.lastCallId);
    this.socket?.send(
      `{"jsonrpc":"2.0","id":${id},"method":${JSON.stringify(method)},"params":${params}}`,
    );
    return id;
  }

  private read(message: Buffer): void {
    this.hasSpoken = true;
    const members = objectMembers(message);
    const params = members?.get('params');
    if (params) this.notified(params);
    else if (members) this.answered(message);
  }

  private notified(params: Buffer): void {
    const members = objectMembers(params);
    const nodeId = members?.get('subscription')?.toString() ?? '';
    const request = this.accepted.get(nodeId);
    const result = members?.get('result');
    if (request && result) this.listener.onResult(request, result);
    else if (request && members?.has('error')) this.ended(request, nodeId);
  }

  /** jsonrpsee, reth's server, ends a subscription by a notification with an error. */
  private ended(request: W, nodeId: string): void {
    const state = this.states.get(request);
    if (!state) return;
    this.accepted.delete(nodeId);
    this.unsubscribe(request, nodeId);
    state.nodeId = undefined;
    this.refuse(request, state, { code: -32603, message: 'the node ended the subscription' });
  }

  /** This must not wait for anything, because the next message can be the first notification. */
  private answered(message: Buffer): void {
    const reply = readReplies(message);
    if (!reply || Array.isArray(reply) || reply.id === undefined) return;
    const request = this.unanswered.get(reply.id);
    if (!request) return;
    this.unanswered.delete(reply.id);

    const nodeId = reply.result?.toString() ?? '';
    const isAccepted = !reply.error && SUBSCRIPTION_ID.test(nodeId) && !this.accepted.has(nodeId);
    const state = this.states.get(request);
    if (state?.callId !== reply.id) {
      if (isAccepted) this.unsubscribe(request, nodeId);
    } else if (isAccepted) {
      state.timer?.cancel();
      state.backoff.reset();
      state.nodeId = nodeId;
      this.accepted.set(nodeId, request);
      this.listener.onAccepted(request);
    } else {
      const noId = { code: -32603, message: 'the node gave no usable subscription id' };
      this.refuse(request, state, reply.error ?? noId);
    }
  }

  private refuse(request: W, state: RequestState, { code, message }: RpcError): void {
    state.timer?.cancel();
    state.callId = undefined;
    const wait = state.backoff.next();
    state.timer = this.deps.clock.after(wait, () => this.subscribe(request, state));
    const safe = this.deps.redact(message).slice(0, MAX_MESSAGE_LENGTH);
    this.listener.onRefused(request, { code, message: safe });
  }
}
