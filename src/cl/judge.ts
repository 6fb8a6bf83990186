import { DELIVER, type Answer, type Verdict } from '../forward/job.js';
import { withBody } from '../forward/with-body.js';
import { field } from '../jsonrpc/json-value.js';
import { parseJson } from '../jsonrpc/parse-json.js';
import { decodeBody } from '../upstream/decode-body.js';
import { withoutHeaders } from '../upstream/header-value.js';
import { asUint } from './beacon-values.js';
import { says } from './error-texts.js';
import { readNodeError, type NodeError } from './node-error.js';

export interface Question {
  readonly path: string;
  /** The request hands the node a signed message, which it may have already. */
  readonly publishes: boolean;
  /** An earlier attempt of ours may have reached a node. */
  readonly repeated: boolean;
  readonly headSlot: number;
}

/** A larger success is no refusal in disguise, so it is neither inflated nor searched. */
const MAX_REFUSAL_BYTES = 64 * 1024;
const ERROR_KEY = Buffer.from('"error"');
/** The beacon API's own form of an error has no key of that name. */
const OPENS_AS_ERROR = /^\s*\{\s*"(?:code|message|statusCode)"/;

const BLOBS = /^\/eth\/v\d+\/(?:debug\/)?beacon\/(?:blobs|blob_sidecars|data_column_sidecars)\//;
const PAST_STATE = /^\/eth\/v\d+\/(?:debug\/beacon|beacon|builder)\/states\/(?:\d|genesis)/;
const BLOCK_AT_SLOT = /^\/eth\/v\d+\/beacon\/(?:(?:blinded_)?blocks|headers)\/(\d+)(?:[/?]|$)/;
/** Nodes word an empty slot and a pruned block alike. From this age on it may be either. */
const OLD_SLOTS = 8192;

/** Tells the attempt loop to deliver a beacon node's answer, to try elsewhere, or to replace it. */
export function judge(question: Question, answer: Answer): Verdict {
  if (answer.status < 400) return judgeSuccess(answer);
  const error = readNodeError(answer);
  if (question.publishes) return judgeDuplicates(question, answer, error);
  return lacksData(question, answer.status, error.message)
    ? { kind: 'lacks', reason: `lacks the data (HTTP ${answer.status})` }
    : DELIVER;
}

function judgeSuccess({ headers, body }: Answer): Verdict {
  if (body.length === 0 || body.length > MAX_REFUSAL_BYTES) return DELIVER;
  const text = decodeBody(headers, body, MAX_REFUSAL_BYTES);
  if (!text) return DELIVER;
  if (!text.includes(ERROR_KEY) && !OPENS_AS_ERROR.test(text.toString('latin1', 0, 32))) {
    return DELIVER;
  }
  const json = parseJson(text);
  if (field(json, 'data') !== undefined && field(json, 'data') !== null) return DELIVER;
  return [json, field(json, 'error')].some(isRefusal)
    ? { kind: 'refused', reason: 'rate limit or quota error inside HTTP 200' }
    : DELIVER;
}

function isRefusal(error: unknown): boolean {
  const code = asUint(field(error, 'code') ?? field(error, 'statusCode'));
  const message = typeof error === 'string' ? error : field(error, 'message');
  return code === 429 || code === 402 || (typeof message === 'string' && says(message, 'refusal'));
}

function lacksData({ path, headSlot }: Question, status: number, message: string): boolean {
  if (BLOBS.test(path) && (status === 400 || status === 404)) return true;
  if (status === 404) {
    // Teku says no more than "Not found", so here the route has to tell.
    if (PAST_STATE.test(path) && !/validator/i.test(message)) return true;
    if (Number(BLOCK_AT_SLOT.exec(path)?.[1]) < headSlot - OLD_SLOTS) return true;
  }
  return says(message, 'lacks');
}

function judgeDuplicates({ repeated }: Question, answer: Answer, error: NodeError): Verdict {
  const complaints = complaintsOf(error);
  const duplicates = complaints.filter(isDuplicate).length;
  if (duplicates === 0) return DELIVER;
  // Lodestar says it with a 500. A retry would turn the client's duplicate into our own.
  if (!repeated) return { kind: 'replace', answer };

  if (duplicates === complaints.length) {
    const headers = withoutHeaders(answer.headers, 'content-type');
    return { kind: 'replace', answer: withBody({ ...answer, headers }, Buffer.alloc(0), 200) };
  }
  const { json } = error;
  if (typeof json !== 'object') return { kind: 'replace', answer };
  const body = Buffer.from(JSON.stringify({ ...json, ...realComplaints(error) }));
  return { kind: 'replace', answer: withBody(answer, body) };
}

/** One for each item that failed. Older Lodestar lists them in its message, under a heading. */
function complaintsOf({ message, failures }: NodeError): string[] {
  if (failures.length > 0) return failures.map((failure) => failure.message);
  return message.startsWith('Multiple errors') ? message.split('\n').slice(1) : [message];
}

function realComplaints({ message, failures }: NodeError): object {
  if (failures.length === 0) {
    const lines = message.split('\n').filter((line) => !isDuplicate(line));
    return { message: lines.join('\n') };
  }
  const real = failures.filter((failure) => !isDuplicate(failure.message));
  return { failures: real.map((failure) => failure.original) };
}

function isDuplicate(message: string): boolean {
  return says(message, 'duplicate') && !says(message, 'conflict');
}
