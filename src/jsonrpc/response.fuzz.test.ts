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
import { readReplies } from './response.js';

const objectOf = (keys, value) =>
  membersText(fc.array(memberText(fc.constantFrom(...keys), value), { maxLength: 4 }));
const error = objectOf(['code', 'message', 'data'], valueText);
const reply = objectOf(['id', 'result', 'r\\u0065sult', 'error', 'x'], fc.oneof(error, valueText));

function referenceError(value) {
  if (value === undefined || value === null) return undefined;
  if (!isObject(value)) {
    return { code: 0, message: typeof value === 'string' ? value : expect.any(String) };
  }
  const code = Number.isFinite(value.code) ? value.code : 0;
  return { code, message: typeof value.message === 'string' ? value.message : '' };
}

function reference(whole) {
  if (!isObject(whole)) return null;
  const read = { id: whole.id, result: whole.result, error: referenceError(whole.error), whole };
  return read.result !== undefined || read.error ? read : null;
}

const seen = ({ id, result, error, bytes }) => ({
  id: parsed(id),
  result: parsed(result),
  error,
  whole: parsed(bytes),
});

test('replies are read as JSON.parse reads them', () => {
  const property = fc.property(
    damaged(fc.oneof(reply, arrayText(fc.oneof(reply, reply, valueText)))),
    (bytes) => {
      const value = parsed(String(bytes).replace(/^\uFEFF/, ''));
      const expected = Array.isArray(value)
        ? value.map(reference).filter(Boolean).slice(0, 2)
        : reference(value);
      const replies = readReplies(bytes, 2);
      expect(Array.isArray(replies) ? replies.map(seen) : replies && seen(replies)).toEqual(
        expected,
      );
    },
  );
  fc.assert(property, fuzzRuns(1000));
});
