import type { HeaderList } from '../http/headers.js';
import type { ErrorKind } from '../lib/counters.js';
import type { Node } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';

export interface AnswerHead {
  readonly node: Node;
  readonly status: number;
  readonly headers: HeaderList;
}

/** A node's whole response, as it came: still compressed, if it was. */
export interface Answer extends AnswerHead {
  readonly body: Buffer;
}

/** What a judge may know about the attempt that an answer belongs to. */
export interface AttemptFacts {
  /** Another attempt of this job may have reached a node, so this one may be our own repeat. */
  readonly repeated: boolean;
  /** `clock.now()` when the attempt began. */
  readonly startedAt: number;
}

export type Verdict =
  | { readonly kind: 'deliver' }
  | { readonly kind: 'replace'; readonly answer: Answer }
  | {
      /** `refused` counts against the node once another one answers; `lacks` never does. */
      readonly kind: 'refused' | 'lacks';
      readonly reason: string;
      /** Part of the answer is good: carry on with a smaller job, and fall back on `sofar`. */
      readonly rest?: { readonly job: Job; readonly sofar: Answer };
    };

export const DELIVER: Verdict = { kind: 'deliver' };

/** A request, and what the attempt loop has to know about it. */
export interface Job {
  readonly request: NodeRequest;
  /** Safe to send again once it may have reached a node. */
  readonly repeatable: boolean;
  /** The proxy's own request: it is never shed, and not counted as a client's. */
  readonly own?: boolean;
  /** The answer must reach `judge` whole, however large. */
  readonly whole?: boolean;
  /** An answer is held back for `judge` up to this size, past the usual, while there is room. */
  readonly holdBackBytes?: number;
  /** Goes here first, even if the node is drained. */
  readonly first?: Node | undefined;
  /** Never goes to these nodes. */
  readonly skip?: readonly Node[] | undefined;
  /**
   * Runs before each attempt. Null lets it start at once. A promise holds it back, and resolves to
   * null or to why this node must not get the request. It never rejects.
   */
  admit?(node: Node, isActive: boolean): Promise<string | null> | null;
  /**
   * Sees every answer that was held back whole. Where it says `deliver`, a status that is worth a
   * retry (429, 503 and the like) is still retried; `replace` ends the job whatever the status.
   */
  judge?(answer: Answer, facts: AttemptFacts): Verdict | Promise<Verdict>;
}

/** Why the proxy has no node's answer to give. */
export interface ForwardError {
  readonly kind: ErrorKind;
  /** 502, 503 or 504. */
  readonly status: number;
  readonly message: string;
}

export interface Flow {
  /** False asks for a pause, until `resume` is called. */
  write(chunk: Buffer): boolean;
  end(): void;
  /** The response broke off: the client must not take it for whole. */
  abort(): void;
}

/** Where a job's outcome goes. Exactly one method is called, once, unless the job is cancelled. */
export interface Sink {
  answer(answer: Answer): void;
  fail(error: ForwardError): void;
  /** Takes a response too large to hold back. Without it, answers are held whole. */
  stream?(head: AnswerHead, resume: () => void): Flow;
}

export type Outcome =
  | { readonly ok: true; readonly answer: Answer }
  | { readonly ok: false; readonly error: ForwardError };

/** The one attempt loop of a layer: deadline, retry, rescue, commit to a stream. */
export interface Forwarder {
  forward(job: Job, sink: Sink): { cancel(): void };
  /** `forward` with the answer held whole. Never rejects; an abort gives an error outcome. */
  ask(job: Job, signal?: AbortSignal): Promise<Outcome>;
}
