import type { HeaderList } from '../http/headers.js';
import type { Call } from '../jsonrpc/request.js';
import { readReplies, resultReply } from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import {
  DELIVER,
  type Answer,
  type AttemptFacts,
  type Job,
  type Verdict,
} from '../proxy/policy.js';
import { mentionsError, plainBody, withBody } from '../proxy/response.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { readHeight } from './ask-height.js';
import { isAboutHeights } from './calls/height-gate.js';
import type { JobParts } from './calls/job-parts.js';
import { jsonRequest } from './calls/json-request.js';
import { judgeError } from './errors.js';
import { isIdempotent } from './methods.js';

const NO_CALLS: readonly Call[] = [];
/** A compressed reply that is larger is not an error, so it is not inflated to look for one. */
const MAX_ERROR_BYTES = 65_536;

/** One call on its way to a node. */
export class CallJob implements Job {
  readonly request: NodeRequest;
  readonly repeatable: boolean;
  own = false;
  first: Node | undefined;
  skip: readonly Node[] | undefined;

  constructor(
    private readonly parts: JobParts,
    private readonly call: Call,
    headers: HeaderList,
  ) {
    this.request = jsonRequest(call.bytes, headers);
    this.repeatable = isIdempotent(call.method);
  }

  admit(node: Node, isActive: boolean): Promise<string | null> | null {
    const { call } = this;
    const checked = this.parts.gate.check(
      node,
      isActive,
      isAboutHeights(call.method) ? [call] : NO_CALLS,
    );
    return checked && checked.then((unfit) => unfit.get(call) ?? null);
  }

  judge(answer: Answer, facts: AttemptFacts): Verdict | Promise<Verdict> {
    const { call, parts } = this;
    const body = answer.body.length > MAX_ERROR_BYTES ? null : plainBody(answer);
    if (body === null) return DELIVER;
    const showsHeight = call.method === 'eth_blockNumber' && !this.own;
    const reply = showsHeight || mentionsError(body) ? readReplies(body) : null;
    if (reply === null || Array.isArray(reply)) return DELIVER;
    if (reply.error === undefined) {
      const height = showsHeight ? readHeight(reply.result) : null;
      if (height !== null) parts.shown.raise(answer.node, height, facts.startedAt);
      return DELIVER;
    }
    const verdict = judgeError(call, reply.error, facts.repeated);
    if (verdict.kind === 'deliver') return DELIVER;
    if (verdict.kind !== 'repeat') return { ...verdict, reason: parts.quote(verdict.reason) };
    return parts.settleRepeat(call, verdict, answer.node).then((result): Verdict => {
      if (result === null || call.id === undefined) return DELIVER;
      return { kind: 'replace', answer: withBody(answer, resultReply(call.id, result), 200) };
    });
  }
}
