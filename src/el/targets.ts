// Which block a call is about, and which block its result shows. Both are read from the bytes, since
// a client's parameters or a node's result could fill the heap if they were parsed.

import { parseJson } from '../jsonrpc/json.js';
import type { Call } from '../jsonrpc/messages.js';
import { firstParam } from '../jsonrpc/request.js';
import { eachItem, objectMembers, OPEN_ARRAY, skipValue } from '../jsonrpc/scan.js';
import { readBytes } from './hex.js';

/** A height, a tag such as `latest`, or a hash. */
export type BlockRef = number | string;

/** What a call's result is, as far as an empty or an old one matters. */
export type Subject = 'height' | 'block' | 'transaction' | 'logs' | 'of_block' | 'state';

const subjects = (subject: Subject, methods: string): [string, Subject][] =>
  methods.split(' ').map((method) => [method, subject]);

/** For each method that reads state, the place of its block among the parameters. */
const STATE_BLOCK = new Map([
  ['eth_call', 1],
  ['eth_getBalance', 1],
  ['eth_getCode', 1],
  ['eth_getTransactionCount', 1],
  ['eth_getStorageAt', 2],
  ['eth_getProof', 2],
]);

const SUBJECTS = new Map([
  ...subjects('height', 'eth_blockNumber'),
  ...subjects('block', 'eth_getBlockByNumber eth_getBlockByHash'),
  ...subjects('block', 'eth_getHeaderByNumber eth_getHeaderByHash'),
  ...subjects('transaction', 'eth_getTransactionByHash eth_getTransactionReceipt'),
  ...subjects('transaction', 'eth_getRawTransactionByHash debug_getRawTransaction'),
  ...subjects('transaction', 'trace_transaction'),
  ...subjects('logs', 'eth_getLogs trace_filter'),
  ...subjects('of_block', 'eth_getBlockReceipts debug_getRawReceipts trace_block'),
  ...subjects('of_block', 'eth_getBlockTransactionCountByNumber eth_getUncleCountByBlockNumber'),
  ...subjects('of_block', 'eth_getBlockTransactionCountByHash eth_getUncleCountByBlockHash'),
  ...subjects('of_block', 'debug_traceBlockByNumber debug_traceBlockByHash'),
  ...subjects('state', [...STATE_BLOCK.keys()].join(' ')),
]);

export function subjectOf(method: string): Subject | undefined {
  return SUBJECTS.get(method);
}

/** The block that a call names; of a range, the first. Null if it names none that can be read. */
export function blockOf(call: Call): BlockRef | null {
  const subject = subjectOf(call.method);
  if (subject === undefined || subject === 'height' || subject === 'transaction') return null;
  const param = paramAt(call, STATE_BLOCK.get(call.method) ?? 0);
  const members = param && objectMembers(param);
  if (!members) return readRef(param);
  const named = ['blockHash', 'blockNumber', 'fromBlock'].map((key) => members.get(key));
  return readRef(named.find((text) => text !== undefined && !isNull(text)));
}

/** The last block of a call's range. */
export function rangeEnd(call: Call): BlockRef | null {
  const param = firstParam(call);
  return readRef(param && objectMembers(param)?.get('toBlock'));
}

/** The hash that is a call's first parameter, in lower case. */
export function hashOf(call: Call): string | null {
  const param = firstParam(call);
  return param?.length === 68 ? readBytes(parseJson(param), 32) : null;
}

export function isHash(block: BlockRef | null): block is string {
  return typeof block === 'string' && block.length === 66;
}

function paramAt({ params }: Call, place: number): Buffer | undefined {
  if (params?.[0] !== OPEN_ARRAY) return undefined;
  let [found, index]: [Buffer | undefined, number] = [undefined, 0];
  eachItem(params, 0, (start) => {
    const end = skipValue(params, start, Infinity);
    if (index++ === place) found = params.subarray(start, end);
    return end;
  });
  return found;
}

function readRef(text: Buffer | undefined): BlockRef | null {
  if (text !== undefined && text.length > 80) return null;
  const value = (text && parseJson(text)) ?? 'latest';
  if (typeof value === 'number') return value;
  if (typeof value !== 'string') return null;
  if (value === 'earliest') return 0;
  return /^(0x[0-9a-f]{1,13}|\d{1,15})$/i.test(value) ? Number(value) : value.toLowerCase();
}

export function isNull(result: Buffer): boolean {
  return result.length === 4 && result[0] === 0x6e;
}

/** `null` or `[]`. */
export function isEmpty(result: Buffer): boolean {
  if (result[0] !== OPEN_ARRAY) return isNull(result);
  return result.length < 16 && /^\[\s*\]$/.test(result.toString('latin1'));
}

/** The height of a block, or of the last transaction, receipt or log in `json`; null if it has none. */
export function heightIn(json: Buffer, subject: Subject): number | null {
  const at = subject === 'block' ? json.indexOf('"number"') : json.lastIndexOf('"blockNumber"');
  const text = at < 0 ? '' : json.toString('latin1', at, at + 48);
  const quantity = /^"\w+"\s*:\s*"(0x[0-9a-f]{1,13})"/i.exec(text)?.[1];
  return quantity === undefined ? null : Number(quantity);
}
