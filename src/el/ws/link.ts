import type { RpcError } from '../../jsonrpc/request.js';
import { readReplies } from '../../jsonrpc/response.js';
import { objectMembers } from '../../jsonrpc/scan.js';
import { patientTimeout, type Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeSocket } from '../../upstream/upstream.js';

/** A subscription that is to be open on whichever node is active. */
export interface Wanted {
  readonly method: string;
  readonly params: string;
}

/** Gets nothing after `onLost`, or after the link was closed. */
export interface LinkListener<W> {
  onOpen(): void;
  onAccepted(wanted: W): void;
  onRefused(wanted: W, error: RpcError): void;
  onResult(wanted: W, result: Buffer): void;
  onLost(reason: string): void;
}

interface Progress {
  refusals: number;
  /** The id of the subscribe call that is awaited. */
  callId?: string;
  /** The JSON text of the node's id for the subscription. */
  nodeId?: string;
  timer?: Timer;
}

const SUBSCRIBE_TIMEOUT_MS = 5000;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;
const MAX_UNANSWERED = 2048;
const MAX_MESSAGE_LENGTH = 500;
const SUBSCRIPTION_ID = /^(?:".{1,256}"|\d{1,78})$/;

/** One generation of the socket to a node. All ids that it knows end with it. */
export class NodeLink<W extends Wanted> {
  private readonly progress = new Map<W, Progress>();
  /** By call id. A call stays after it is given up, so that a late acceptance can be undone. */
  private readonly unanswered = new Map<string, W>();
  private readonly accepted = new Map<string, W>();
  private readonly socket: NodeSocket | null;
  private state: 'opening' | 'open' | 'closed' = 'opening';
  private lastCallId = 0;
  private hasSpoken = false;

  constructor(
    private readonly parts: Pick<LayerDeps, 'clock' | 'redact'>,
    node: Node,
    private readonly listener: LinkListener<W>,
  ) {
    this.socket = node.upstream.openSocket({
      onOpen: () => this.opened(),
      onMessage: (message) => this.read(message),
      onClose: (reason) => this.lose(reason),
    });
  }

  get canOpen(): boolean {
    return this.socket !== null;
  }

  add(wanted: W): void {
    const progress = { refusals: 0 };
    this.progress.set(wanted, progress);
    if (this.state === 'open') this.subscribe(wanted, progress);
  }

  remove(wanted: W): void {
    const { timer, nodeId } = this.progress.get(wanted) ?? {};
    this.progress.delete(wanted);
    timer?.cancel();
    if (nodeId === undefined) return;
    this.accepted.delete(nodeId);
    this.unsubscribe(wanted, nodeId);
  }

  close(): void {
    this.state = 'closed';
    for (const { timer } of this.progress.values()) timer?.cancel();
    this.progress.clear();
    this.unanswered.clear();
    this.accepted.clear();
    this.socket?.close();
  }

  private opened(): void {
    if (this.state !== 'opening') return;
    this.state = 'open';
    for (const [wanted, progress] of this.progress) this.subscribe(wanted, progress);
    this.listener.onOpen();
  }

  private lose(reason: string): void {
    if (this.state === 'closed') return;
    this.close();
    this.listener.onLost(this.parts.redact(reason));
  }

  private subscribe(wanted: W, progress: Progress): void {
    progress.callId = this.call(wanted.method, wanted.params);
    this.unanswered.set(progress.callId, wanted);
    for (const oldest of this.unanswered.keys()) {
      if (this.unanswered.size <= MAX_UNANSWERED) break;
      this.unanswered.delete(oldest);
    }
    progress.timer = patientTimeout(this.parts.clock, SUBSCRIBE_TIMEOUT_MS, () => {
      const message = `no answer to a subscribe call within ${SUBSCRIBE_TIMEOUT_MS} ms`;
      // A call that the node ignores must not cost the other subscriptions their socket.
      if (this.hasSpoken) this.refuse(wanted, progress, { code: -32603, message });
      else this.lose(message);
    });
  }

  private unsubscribe(wanted: W, nodeId: string): void {
    this.call(wanted.method.replace(/_subscribe$/, '_unsubscribe'), `[${nodeId}]`);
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
    const wanted = this.accepted.get(nodeId);
    const result = members?.get('result');
    if (wanted && result) this.listener.onResult(wanted, result);
    else if (wanted && members?.has('error')) this.ended(wanted, nodeId);
  }

  /** jsonrpsee, reth's server, ends a subscription by a notification with an error. */
  private ended(wanted: W, nodeId: string): void {
    const progress = this.progress.get(wanted);
    if (!progress) return;
    this.accepted.delete(nodeId);
    this.unsubscribe(wanted, nodeId);
    progress.nodeId = undefined;
    this.refuse(wanted, progress, { code: -32603, message: 'the node ended the subscription' });
  }

  /** Synchronous to the end: the first notification can be the very next message. */
  private answered(message: Buffer): void {
    const reply = readReplies(message);
    if (!reply || Array.isArray(reply) || reply.id === undefined) return;
    const wanted = this.unanswered.get(reply.id);
    if (!wanted) return;
    this.unanswered.delete(reply.id);

    const nodeId = reply.result?.toString() ?? '';
    const isAccepted = !reply.error && SUBSCRIPTION_ID.test(nodeId) && !this.accepted.has(nodeId);
    const progress = this.progress.get(wanted);
    if (progress?.callId !== reply.id) {
      if (isAccepted) this.unsubscribe(wanted, nodeId);
    } else if (isAccepted) {
      progress.timer?.cancel();
      progress.refusals = 0;
      progress.nodeId = nodeId;
      this.accepted.set(nodeId, wanted);
      this.listener.onAccepted(wanted);
    } else {
      const noId = { code: -32603, message: 'the node gave no usable subscription id' };
      this.refuse(wanted, progress, reply.error ?? noId);
    }
  }

  private refuse(wanted: W, progress: Progress, { code, message }: RpcError): void {
    progress.timer?.cancel();
    progress.callId = undefined;
    const wait = Math.min(FIRST_RETRY_MS * 2 ** progress.refusals++, LAST_RETRY_MS);
    progress.timer = this.parts.clock.after(wait, () => this.subscribe(wanted, progress));
    const safe = this.parts.redact(message).slice(0, MAX_MESSAGE_LENGTH);
    this.listener.onRefused(wanted, { code, message: safe });
  }
}
