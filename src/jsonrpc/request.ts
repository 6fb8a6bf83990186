// Reads a client's message: what its calls are, and whether it is valid and within the limits.

import { CallReader } from './call-reader.js';
import { INVALID_REQUEST, PARSE_ERROR } from './errors.js';
import type { Batch, Call, Envelope, Invalid } from './messages.js';
import { readPlainBatch } from './plain-batch.js';
import { joinBatch } from './response.js';
import {
  byteAt,
  eachItem,
  eachMember,
  OPEN_ARRAY,
  OPEN_OBJECT,
  skipSpace,
  skipValue,
  TOO_DEEP,
  withoutBom,
} from './scan.js';

export interface EnvelopeLimits {
  readonly maxBatchCalls: number;
  /** Arrays and objects inside one another, the message's own included. */
  readonly maxJsonDepth: number;
}

const TOO_MANY = -3;

const NOT_JSON = invalid(PARSE_ERROR, 'parse error: the request is not valid JSON');
const NO_BODY = invalid(PARSE_ERROR, 'parse error: the request is empty');
const TRAILING = invalid(PARSE_ERROR, 'parse error: there is data after the JSON value');
const EMPTY_BATCH = invalid(INVALID_REQUEST, 'invalid request: empty batch');
const NOT_AN_OBJECT = invalid(INVALID_REQUEST, 'invalid request: a call must be a JSON object');

/** Reads what the proxy must know of a client's message, and leaves the rest to the node. */
export function readEnvelope(input: Buffer, limits: EnvelopeLimits): Envelope {
  const bytes = withoutBom(input);
  const start = skipSpace(bytes, 0);
  if (start === bytes.length) return NO_BODY;
  const first = byteAt(bytes, start);
  if (first === OPEN_OBJECT) return readSingle(bytes, start, limits);
  if (first !== OPEN_ARRAY) {
    return refusal(bytes, skipValue(bytes, start, 0), limits) ?? NOT_AN_OBJECT;
  }
  const plain = readPlainBatch(bytes, limits.maxBatchCalls, limits.maxJsonDepth);
  return plain === null
    ? readBatch(bytes, start, limits)
    : new PlainBatch(plain.methods, plain.size, bytes, limits);
}

/** Most batches pass whole, and nobody ever looks at their items. */
class PlainBatch implements Batch {
  readonly kind = 'batch';
  #items: Batch['items'] | undefined;

  constructor(
    readonly methods: Batch['methods'],
    readonly size: number,
    readonly bytes: Buffer,
    private readonly limits: EnvelopeLimits,
  ) {}

  get owed(): number {
    return this.size;
  }

  get items(): Batch['items'] {
    if (this.#items === undefined) {
      const read = readBatch(this.bytes, 0, this.limits);
      this.#items = read.kind === 'batch' ? read.items : [read];
    }
    return this.#items;
  }
}

function readSingle(bytes: Buffer, start: number, limits: EnvelopeLimits): Call | Invalid {
  const reader = new CallReader(bytes);
  const end = eachMember(bytes, start, limits.maxJsonDepth, reader);
  const refused = refusal(bytes, end, limits);
  if (!refused) return reader.finish(bytes);
  if (!refused.overLimit) return refused;
  // The id may come after the deep part, and on a WebSocket the client waits for that id.
  const again = new CallReader(bytes);
  eachMember(bytes, start, Infinity, again);
  return { ...refused, id: again.finish(bytes).id ?? 'null' };
}

function readBatch(bytes: Buffer, start: number, limits: EnvelopeLimits): Batch | Invalid {
  const items: (Call | Invalid)[] = [];
  const end = eachItem(bytes, start, (at) => {
    if (items.length >= limits.maxBatchCalls) return TOO_MANY;
    if (byteAt(bytes, at) !== OPEN_OBJECT) {
      items.push(NOT_AN_OBJECT);
      return skipValue(bytes, at, limits.maxJsonDepth - 1);
    }
    const reader = new CallReader(bytes);
    const itemEnd = eachMember(bytes, at, limits.maxJsonDepth - 1, reader);
    if (itemEnd >= 0) items.push(reader.finish(bytes.subarray(at, itemEnd)));
    return itemEnd;
  });
  const refused = refusal(bytes, end, limits);
  if (refused !== undefined || items.length === 0) return refused ?? EMPTY_BATCH;
  const isValid = items.every((item) => item.kind === 'call');
  const methods = isValid ? [...new Set(items.map(({ method }) => method))] : null;
  return { kind: 'batch', methods, size: items.length, owed: countOwed(items), items, bytes };
}

/** Why the message is refused whole, given where its scan ended. */
function refusal(bytes: Buffer, end: number, limits: EnvelopeLimits): Invalid | undefined {
  if (end >= 0) return skipSpace(bytes, end) === bytes.length ? undefined : TRAILING;
  if (end === TOO_DEEP) {
    const message = `JSON nested too deeply: over ${limits.maxJsonDepth} levels`;
    return invalid(INVALID_REQUEST, `${message} (limits.max_json_depth)`, true);
  }
  if (end === TOO_MANY) {
    const message = `batch too large: over ${limits.maxBatchCalls} calls`;
    return invalid(INVALID_REQUEST, `${message} (limits.max_batch_calls)`, true);
  }
  return NOT_JSON;
}

function invalid(code: number, message: string, overLimit = false): Invalid {
  return { kind: 'invalid', id: 'null', error: { code, message }, overLimit };
}

export function batchOf(calls: readonly Call[]): Batch {
  const methods = [...new Set(calls.map(({ method }) => method))];
  return {
    kind: 'batch',
    methods,
    size: calls.length,
    owed: countOwed(calls),
    items: calls,
    bytes: joinBatch(calls.map(({ bytes }) => bytes)),
  };
}

function countOwed(items: Batch['items']): number {
  return items.reduce((count, { id }) => count + (id === undefined ? 0 : 1), 0);
}

/** A message's valid calls. */
export function callsOf(envelope: Envelope): readonly Call[] {
  const items = envelope.kind === 'batch' ? envelope.items : [envelope];
  return items.filter((item) => item.kind === 'call');
}

/** The JSON text of a call's first positional parameter. Parsed, it could fill the heap. */
export function firstParam({ params }: Call): Buffer | undefined {
  if (params === undefined || byteAt(params, 0) !== OPEN_ARRAY) return undefined;
  const start = skipSpace(params, 1);
  const end = skipValue(params, start, Infinity);
  return end < 0 ? undefined : params.subarray(start, end);
}

/** A call that the proxy makes up. `params` and `id` are JSON text. */
export function makeCall(method: string, params: string, id: string): Call {
  const head = `{"jsonrpc":"2.0","id":${id},"method":${JSON.stringify(method)},"params":`;
  const bytes = Buffer.from(`${head}${params}}`);
  return { kind: 'call', method, id, bytes, params: bytes.subarray(Buffer.byteLength(head), -1) };
}

/** False for a message of notifications alone. */
export function expectsReply(envelope: Envelope): boolean {
  return envelope.kind === 'batch' ? envelope.items.some(expectsReply) : envelope.id !== undefined;
}
