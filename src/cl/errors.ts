// What a beacon node's error means: a rate limit, data that it lacks, or a message that it has already.

import { headerValue, withoutHeaders } from '../http/headers.js';
import { field, parseJson } from '../jsonrpc/json.js';
import { RATE_LIMIT_PHRASES } from '../proxy/errors.js';
import { complaintOf } from '../proxy/opinions.js';
import { ACCEPT, badStatus, type Classification } from '../proxy/policy.js';
import { describeResponse, withBody, type NodeResponse } from '../proxy/response.js';
import { BLOB_LIST } from './blobs.js';
import { routeName } from './routes.js';
import { asUint } from './values.js';

export interface RequestFacts {
  readonly path: string;
  /** The request hands the node a signed message, which it may have already. */
  readonly publishes: boolean;
  /** An earlier attempt of ours may have reached a node. */
  readonly repeated: boolean;
  readonly headSlot: number;
  /** The request is a client's GET. */
  readonly isGet?: boolean;
}

/** A larger success is no error in disguise, so it is not searched. */
const MAX_ERROR_TEXT_BYTES = 64 * 1024;
const ERROR_KEY = Buffer.from('"error"');
/** The beacon API's own form of an error has no key of that name. */
const OPENS_AS_ERROR = /^\s*\{\s*"(?:code|message|statusCode)"/;

const OPENS_AS_JSON = /^(?:\xef\xbb\xbf)?\s*[{[]/;

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** The standard API never redirects, and only its health check answers a GET with 200 alone. */
const HAS_BODY = /^\/eth\/(?!v1\/node\/health)/;

const PAST_STATE = /^\/eth\/v\d+\/(?:debug\/beacon|beacon|builder)\/states\/(?:\d|genesis)/;
const BLOCK_AT_SLOT = /^\/eth\/v\d+\/beacon\/(?:(?:blinded_)?blocks|headers)\/(\d+)(?:[/?]|$)/;
/** Nodes word an empty slot and a pruned block alike. From this age on it may be either. */
const OLD_SLOTS = 8192;

/** Whether to pass a beacon node's response on, to try elsewhere, or to replace it. */
export function classifyResponse(facts: RequestFacts, response: NodeResponse): Classification {
  const { status } = response;
  if (status < 400) return classifySuccess(facts, response);
  const error = readNodeError(response);
  const duplicates = facts.publishes ? classifyDuplicates(facts, response, error) : ACCEPT;
  if (duplicates !== ACCEPT) return duplicates;
  if (!facts.publishes && lacksData(facts, status, error.message)) {
    return { kind: 'missing_data', reason: `lacks the data (HTTP ${status})` };
  }
  // A gateway's page says nothing about the request, however many gateways send it.
  const bad = badStatus(status);
  if (bad?.kind !== 'node_error' || messageOf(error.json) === null || status !== 500) return ACCEPT;
  return { ...bad, complaint: complaintOf(routeName('', facts.path), status, error.message) };
}

function classifySuccess(
  { path, publishes, isGet }: RequestFacts,
  response: NodeResponse,
): Classification {
  const { status, headers, text } = response;
  const isHollow = REDIRECTS.has(status) || (status === 200 && text?.length === 0);
  if (isHollow && isGet && HAS_BODY.test(path)) {
    return { kind: 'node_error', reason: describeResponse(response, 'JSON') };
  }
  if (text === null || text.length === 0) return ACCEPT;
  // The standard API answers a read in JSON or SSZ, and some nodes answer a publication in words.
  const page = publishes ? /^text\/html/ : /^text\/(?!event-stream)|json/;
  const isText = page.test(headerValue(headers, 'content-type') ?? '');
  if (
    status === 200 &&
    path.startsWith('/eth/') &&
    isText &&
    !OPENS_AS_JSON.test(text.toString('latin1', 0, 32))
  ) {
    return { kind: 'node_error', reason: describeResponse(response, 'JSON'), isMisleading: true };
  }
  if (text.length > MAX_ERROR_TEXT_BYTES) return ACCEPT;
  if (!text.includes(ERROR_KEY) && !OPENS_AS_ERROR.test(text.toString('latin1', 0, 32))) {
    return ACCEPT;
  }
  const json = parseJson(text);
  if (field(json, 'data') !== undefined && field(json, 'data') !== null) return ACCEPT;
  if ([json, field(json, 'error')].some(isRateLimit)) {
    return { kind: 'rate_limited', reason: 'rate limit or quota error inside HTTP 200' };
  }
  const code = asUint(field(json, 'code')) ?? 0;
  return isGet && code >= 500 && code < 600 && HAS_BODY.test(path)
    ? { kind: 'node_error', reason: `error ${code} inside HTTP ${status}` }
    : ACCEPT;
}

function isRateLimit(error: unknown): boolean {
  const code = asUint(field(error, 'code') ?? field(error, 'statusCode'));
  const message = typeof error === 'string' ? error : field(error, 'message');
  return (
    code === 429 || code === 402 || (typeof message === 'string' && says(message, 'rateLimit'))
  );
}

function lacksData({ path, headSlot }: RequestFacts, status: number, message: string): boolean {
  if (BLOB_LIST.test(path) && (status === 400 || status === 404)) return true;
  if (status === 404) {
    // Teku says no more than "Not found", so here the route has to tell.
    if (PAST_STATE.test(path) && !/validator/i.test(message)) return true;
    if (Number(BLOCK_AT_SLOT.exec(path)?.[1]) < headSlot - OLD_SLOTS) return true;
  }
  return says(message, 'lacks');
}

function classifyDuplicates(
  { repeated }: RequestFacts,
  response: NodeResponse,
  error: NodeError,
): Classification {
  const complaints = complaintsOf(error);
  const duplicates = complaints.filter(isDuplicate).length;
  if (duplicates === 0) return ACCEPT;
  // Lodestar says it with a 500. A retry would turn the client's duplicate into our own.
  if (!repeated) return { kind: 'final', response };

  if (duplicates === complaints.length) {
    const headers = withoutHeaders(response.headers, 'content-type');
    return { kind: 'final', response: withBody({ ...response, headers }, Buffer.alloc(0), 200) };
  }
  const { json } = error;
  if (typeof json !== 'object') return { kind: 'final', response };
  const body = Buffer.from(JSON.stringify({ ...json, ...realComplaints(error) }));
  return { kind: 'final', response: withBody(response, body) };
}

/** Whether an error says no more than that the node has the signed messages already. */
export function isAllDuplicates(response: NodeResponse): boolean {
  const complaints = complaintsOf(readNodeError(response));
  return complaints.length > 0 && complaints.every(isDuplicate);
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

const MAX_ERROR_BYTES = 4 * 1024 * 1024;

/** A node's complaint about one item of a list. */
export interface ItemFailure {
  readonly index: number | null;
  readonly message: string;
  readonly original: unknown;
}

export interface NodeError {
  readonly json: unknown;
  readonly message: string;
  readonly failures: readonly ItemFailure[];
}

/** Reads an answer with an error status. A body that is not the API's JSON is the message. */
export function readNodeError(response: Pick<NodeResponse, 'text'>): NodeError {
  const text = response.text?.subarray(0, MAX_ERROR_BYTES) ?? Buffer.alloc(0);
  const json = parseJson(text);
  const listed = field(json, 'failures');
  const failures = (Array.isArray(listed) ? listed : []).map((original: unknown) => ({
    index: asUint(field(original, 'index')),
    message: messageOf(original) ?? '',
    original,
  }));
  return { json, message: messageOf(json) ?? text.toString(), failures };
}

function messageOf(value: unknown): string | null {
  const message = field(value, 'message');
  return typeof message === 'string' ? message : null;
}

/**
 * What beacon nodes and providers say. A phrase matches anywhere in a message, whatever the letter
 * case and whatever stands between its words: "already known" also finds ALREADY_KNOWN.
 */
const TEXTS = {
  rateLimit: RATE_LIMIT_PHRASES,
  lacks: [
    'pruned',
    'historic state',
    'historical state',
    'historical data',
    'historical block',
    'state not available',
    'state is not available',
    'state unavailable',
    'missing beacon state', // Lighthouse
    'beacon state at slot', // Lighthouse
    'insufficient data columns', // Lighthouse
    'state not found', // Prysm, Nimbus, Grandine
    'cannot retrieve data for slot', // Prysm
    'earliest available slot', // Prysm
    'custody', // Prysm, Lodestar
    'could not get requested state', // Nimbus
    'no state found', // Lodestar
    'not found in db', // Lodestar
  ],
  duplicate: [
    'duplicate', // Lighthouse, Teku, Nimbus, Lodestar
    'already known', // Lighthouse, Lodestar
    'prior attestation known', // Lighthouse
    'prior sync committee message known', // Lighthouse
    'superset known', // Lighthouse
    'already exists', // Lodestar
    'already seen', // Teku, Nimbus
    'already voted', // Nimbus
    'already aggregated', // Nimbus
    'already covered', // Nimbus
    'already imported',
    'already published',
    'already received',
  ],
  /** These overrule `duplicate`: the message is malformed, or conflicts with an earlier one. */
  conflict: [
    'duplicate field',
    'duplicate key',
    'duplicate ind',
    'duplicate validator ind',
    'slashable',
    'equivocat',
    'repeat proposal',
  ],
} as const;

export type Meaning = keyof typeof TEXTS;

const letters = (text: string): string => text.toLowerCase().replace(/[^a-z]+/g, '');

const PATTERNS = new Map(
  Object.entries(TEXTS).map(([name, phrases]) => [
    name,
    new RegExp(phrases.map(letters).join('|')),
  ]),
);

export function says(message: string, meaning: Meaning): boolean {
  return PATTERNS.get(meaning)?.test(letters(message)) ?? false;
}

/** The body of an error of the proxy's own, in the beacon API's form. */
export function beaconError({ status, message }: { status: number; message: string }): Buffer {
  return Buffer.from(JSON.stringify({ code: status, message }));
}
