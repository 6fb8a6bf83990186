import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import {
  arrayText,
  damaged,
  isObject,
  membersText,
  memberText,
  parsed,
  valueText,
} from './json-text.fixture.js';
import { readEnvelope } from './request.js';

const KEYS = ['jsonrpc', 'id', 'method', 'params'];
const name = fc.constantFrom('"eth_call"', '"\\u0065th_x"', '"é"', '" a"', '"a\\u0085"', '""', '7');
const oddKey = fc.constantFrom(...KEYS, 'Method', 'ID', 'paramſ', 'm\\u0065thod', '\\u0049d', 'x');
const call = membersText(
  fc
    .tuple(
      memberText(fc.constant('jsonrpc'), fc.constant('"2.0"')),
      memberText(fc.constant('id'), fc.oneof(name, valueText)),
      memberText(fc.constant('method'), name),
      memberText(fc.constant('params'), valueText),
      memberText(oddKey, name),
    )
    .chain((members) => fc.shuffledSubarray(members, { minLength: 2 })),
);
const message = fc.oneof(call, arrayText(fc.oneof(call, call, valueText)), valueText);

/** Parses valid JSON with a serial number before each key, so that repeated keys all survive. */
function withAllKeys(text) {
  let serial = 0;
  const numbered = (all, string, colon) => (colon ? `"${serial++} ${string.slice(1)}:` : all);
  return JSON.parse(text.replace(/("(?:\\.|[^"\\])*")(\s*:)?/g, numbered));
}

function reference(value, numbered) {
  if (!isObject(value)) return -32600;
  const keys = Object.keys(numbered).map((key) => key.replace(/^\d+ /, ''));
  const isClear = KEYS.every((known) => {
    const alike = keys.filter((key) =>
      new RegExp(`^${known}$`, 'iu').test(key.replace(/[ıİ]/, 'i')),
    );
    return alike.length <= 1 && alike.every((key) => key === known);
  });
  const { id, method, params } = value;
  const isNamed = typeof method === 'string' && method !== '';
  const ends = isNamed ? [...method].at(0) + [...method].at(-1) : '';
  const isGood = isClear && isNamed && !/[\p{Z}\p{Cc}\p{Cf}]/u.test(ends) && Object(id) !== id;
  return isGood ? { id, method, params, whole: value } : -32600;
}

function seen(envelope) {
  if (envelope.kind === 'invalid') return envelope.error.code;
  if (envelope.kind === 'batch') return envelope.items.map(seen);
  const { id, method, params, bytes } = envelope;
  return { id: parsed(id), method, params: parsed(params), whole: parsed(bytes) };
}

test('an envelope is read as JSON.parse reads it, unless a node could read it otherwise', () => {
  const property = fc.property(damaged(message), (bytes) => {
    const text = String(bytes).replace(/^\uFEFF/, '');
    const value = parsed(text);
    let expected = -32700;
    if (value !== undefined) {
      const numbered = withAllKeys(text);
      expected =
        Array.isArray(value) && value.length > 0
          ? value.map((item, i) => reference(item, numbered[i]))
          : reference(value, numbered);
    }
    expect(seen(readEnvelope(bytes, { maxBatchCalls: 999, maxJsonDepth: 999 }))).toEqual(expected);
  });
  fc.assert(property, fuzzRuns(2000));
});
