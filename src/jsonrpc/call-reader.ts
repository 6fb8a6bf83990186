import { INVALID_REQUEST } from './errors.js';
import type { Call, Invalid } from './messages.js';
import { byteAt, decodeString, OPEN_ARRAY, OPEN_OBJECT, QUOTE, spells } from './scan.js';

const KEYS = ['jsonrpc', 'id', 'method', 'params'] as const;
type Key = (typeof KEYS)[number];

export const MAX_METHOD_LENGTH = 256;
/** A longer id is decoded at each use: the limits on bodies count on their being off the heap. */
const MAX_KEPT_ID_BYTES = 128;

/** What some node or other trims from a method's name, and more. */
const PADDED = /^[\p{Z}\p{Cc}\p{Cf}]|[\p{Z}\p{Cc}\p{Cf}]$/u;

/** Takes the members of one call, and refuses whatever a node might read differently. */
export class CallReader {
  private hasVersion = false;
  private id: string | Buffer | undefined;
  private method: string | null | undefined;
  private params: Buffer | undefined;
  private problem: string | undefined;

  constructor(private readonly bytes: Buffer) {}

  member(keyStart: number, keyEnd: number, start: number, end: number): void {
    const { bytes } = this;
    const first = byteAt(bytes, start);
    switch (plainKey(bytes, keyStart, keyEnd) ?? this.unusualKey(keyStart, keyEnd)) {
      case 'jsonrpc':
        if (this.hasVersion) this.repeated('jsonrpc');
        this.hasVersion = true;
        break;
      case 'id':
        if (this.id !== undefined) {
          this.repeated('id');
          this.id = 'null';
        } else if (first === OPEN_OBJECT || first === OPEN_ARRAY) {
          this.problem ??= '"id" must be a string, a number or null';
          this.id = 'null';
        } else if (end - start > MAX_KEPT_ID_BYTES) {
          this.id = bytes.subarray(start, end);
        } else {
          this.id = bytes.toString('utf8', start, end);
        }
        break;
      case 'method':
        if (this.method !== undefined) this.repeated('method');
        this.method = first === QUOTE ? decodeString(bytes, start, end) : null;
        break;
      case 'params':
        if (this.params !== undefined) this.repeated('params');
        this.params = bytes.subarray(start, end);
        break;
      case undefined:
    }
  }

  finish(whole: Buffer): Call | Invalid {
    const { id } = this;
    if (typeof id !== 'object') return this.item(whole, id);
    return Object.defineProperty(this.item(whole, ''), 'id', { get: () => id.toString() });
  }

  private item(whole: Buffer, id: string | undefined): Call | Invalid {
    const { method, params, problem } = this;
    if (problem !== undefined) return invalid(id, problem);
    if (method === undefined) return invalid(id, '"method" is missing');
    if (method === null || method === '') return invalid(id, '"method" must be a non-empty string');
    if (method.length > MAX_METHOD_LENGTH) {
      return invalid(id, `"method" is over ${MAX_METHOD_LENGTH} characters long`);
    }
    if (isPadded(method)) {
      return invalid(id, '"method" has white space or a control character around it');
    }
    return { kind: 'call', method, id, params, bytes: whole };
  }

  private repeated(key: Key): void {
    this.problem ??= `"${key}" appears more than once`;
  }

  private unusualKey(start: number, end: number): Key | undefined {
    // No spelling of a key is longer than all its letters escaped.
    if (end - start > '"jsonrpc"'.length * 6) return undefined;
    const written = decodeString(this.bytes, start, end);
    // By way of upper case, as Go, Java and .NET also take "ſ" for "s" and "ı" or "İ" for "i".
    const folded = written.replace('İ', 'i').toUpperCase().toLowerCase();
    const key = KEYS.find((known) => known === folded);
    if (key === undefined || key === written) return key;
    this.problem ??= `"${key}" must be written in lower case`;
    return undefined;
  }
}

function invalid(id: string | undefined, problem: string): Invalid {
  const error = { code: INVALID_REQUEST, message: `invalid request: ${problem}` };
  return { kind: 'invalid', id: id ?? 'null', error, overLimit: false };
}

function plainKey(bytes: Buffer, start: number, end: number): Key | undefined {
  for (const key of KEYS) {
    if (key.length === end - start - 2 && spells(bytes, start + 1, key)) return key;
  }
  return undefined;
}

function isPadded(method: string): boolean {
  const plain = isVisible(method.charCodeAt(0)) && isVisible(method.charCodeAt(method.length - 1));
  return !plain && PADDED.test(method);
}

function isVisible(code: number): boolean {
  return code > 0x20 && code < 0x7f;
}
