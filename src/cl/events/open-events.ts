import { headerValue, type HeaderList } from '../../http/headers.js';
import type { Node } from '../../pool/pool.js';
import type { Answer, AnswerHead } from '../../proxy/policy.js';
import type { Exchange } from '../../upstream/upstream.js';
import { EventSplitter } from './event-splitter.js';

const MAX_EVENT_BYTES = 16 * 1024 * 1024;
const MAX_ERROR_BYTES = 64 * 1024;
const HEADERS = ['accept', 'text/event-stream'];

export interface Ending {
  readonly reason: string;
  /** The connection broke or the node ended the stream, as when it restarts. */
  readonly isLoss: boolean;
  /** What the node said instead of streaming. */
  readonly answer?: Answer;
}

export interface EventsListener {
  onOpen(head: AnswerHead): void;
  onEvents(events: readonly Buffer[]): void;
  onEnd(ending: Ending): void;
}

/** One request for a node's events. It hands on whole events only. */
export function openEvents(node: Node, path: string, listener: EventsListener): Exchange {
  const splitter = new EventSplitter(MAX_EVENT_BYTES);
  let refusal: Answer | null = null;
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
