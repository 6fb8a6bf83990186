import { headerValue, type HeaderList } from '../http/headers.js';
import { Chunks } from '../lib/buffers.js';
import type { Node } from '../pool/pool.js';
import type {
  ConnectionKind,
  Exchange,
  Failure,
  NodeRequest,
  Receiver,
} from '../upstream/upstream.js';
import type { Answer, AnswerHead, Flow } from './policy.js';

const HOLD_BACK_BYTES = 1024 * 1024;
const NO_HEADERS: HeaderList = [];

/** Bytes of the replies that are held whole past the usual hold-back, across a layer. */
export interface HeldBytes {
  total: number;
}

export interface AttemptOwner {
  /** The response is past the usual hold-back, at `bytes`. Null: hold on to it all the same. */
  commit(attempt: Attempt, head: AnswerHead, bytes: number): Flow | null;
  /** A response that is held whole has grown to this size. */
  grew(attempt: Attempt, bytes: number): void;
  answered(attempt: Attempt, answer: Answer): void;
  failed(attempt: Attempt, failure: Failure): void;
  /** A committed response has ended, whole or not. */
  flowed(attempt: Attempt, failure: Failure | null): void;
}

/** One request to one node: holds the response back, or passes it on once it is committed. */
export class Attempt implements Receiver {
  /** `reading` waits for the node; `paused` for the client; `ended` has all it will get. */
  state: 'reading' | 'paused' | 'ended' = 'reading';
  /** Its request has gone to another node as well. */
  rescued = false;
  /** For how long a committed response has not moved; the owner counts it up. */
  stalledMs = 0;
  /** For how long its connection has been in the making; the owner counts it up. */
  connectingMs = 0;
  private exchange: Exchange | null = null;
  private status = 0;
  private headers = NO_HEADERS;
  private readonly chunks = new Chunks();
  private counted = 0;
  private flow: Flow | null = null;

  constructor(
    private readonly owner: AttemptOwner,
    private readonly held: HeldBytes,
    readonly node: Node,
    readonly startedAt: number,
  ) {}

  get sent(): boolean {
    return this.exchange?.sent ?? false;
  }

  get connecting(): boolean {
    return this.exchange?.connecting ?? false;
  }

  send(request: NodeRequest, lane: ConnectionKind): void {
    this.exchange = this.node.upstream.send(request, lane, this);
  }

  abort(): void {
    this.end();
    this.exchange?.abort();
    this.flow?.abort();
    this.flow = null;
  }

  resume(): void {
    if (this.state !== 'paused') return;
    this.state = 'reading';
    this.stalledMs = 0;
    this.exchange?.resume();
  }

  onHead(status: number, headers: HeaderList): void {
    this.status = status;
    this.headers = headers;
    const isEvents = headerValue(headers, 'content-type')?.startsWith('text/event-stream');
    if (isEvents === true && status === 200) this.commit();
  }

  onData(chunk: Buffer): void {
    if (this.flow !== null) return this.write(this.flow, chunk);
    this.chunks.add(chunk);
    const { size } = this.chunks;
    if (size <= HOLD_BACK_BYTES || this.commit()) return;
    this.held.total += size - this.counted;
    this.counted = size;
    this.owner.grew(this, size);
  }

  onEnd(): void {
    const { node, status, headers, chunks, flow } = this;
    this.end();
    if (flow === null) {
      return this.owner.answered(this, { node, status, headers, body: chunks.take() });
    }
    this.flow = null;
    flow.end();
    this.owner.flowed(this, null);
  }

  onFailure(failure: Failure): void {
    this.end();
    if (this.flow === null) this.owner.failed(this, failure);
    else this.owner.flowed(this, failure);
  }

  private commit(): boolean {
    const { node, status, headers, chunks } = this;
    const flow = this.owner.commit(this, { node, status, headers }, chunks.size);
    if (flow === null) return false;
    this.flow = flow;
    this.uncount();
    if (chunks.size > 0) this.write(flow, chunks.take());
    return true;
  }

  private write(flow: Flow, chunk: Buffer): void {
    this.stalledMs = 0;
    if (flow.write(chunk) || this.state !== 'reading') return;
    this.state = 'paused';
    this.exchange?.pause();
  }

  private end(): void {
    this.state = 'ended';
    this.uncount();
  }

  private uncount(): void {
    this.held.total -= this.counted;
    this.counted = 0;
  }
}
