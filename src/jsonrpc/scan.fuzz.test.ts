import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { damaged, isObject, parsed, valueText } from './json-text.fixture.js';
import { eachItem, objectMembers, skipSpace, skipValue, TOO_DEEP } from './scan.js';

function depthOf(text) {
  let [depth, deepest] = [0, 0];
  for (const char of text.replace(/"(\\.|[^"\\])*"/g, '')) {
    if ('[{'.includes(char)) deepest = Math.max(deepest, ++depth);
    if (']}'.includes(char)) depth--;
  }
  return deepest;
}

test('the scanner accepts, measures and slices JSON as JSON.parse reads it', () => {
  const property = fc.property(damaged(valueText), (bytes) => {
    const value = parsed(bytes);
    const start = skipSpace(bytes, 0);
    const end = skipValue(bytes, start, Infinity);
    expect(end >= 0 && skipSpace(bytes, end) === bytes.length).toBe(value !== undefined);

    if (Array.isArray(value)) {
      const items: unknown[] = [];
      eachItem(bytes, start, (at) => {
        const itemEnd = skipValue(bytes, at, Infinity);
        items.push(parsed(bytes.subarray(at, itemEnd)));
        return itemEnd;
      });
      expect(items).toEqual(value);
    }
    const members = objectMembers(bytes);
    expect(members && Object.fromEntries([...members].map(([k, v]) => [k, parsed(v)]))).toEqual(
      isObject(value) ? value : null,
    );

    if (value === undefined) return;
    const depth = depthOf(String(bytes));
    expect(skipValue(bytes, start, depth)).toBe(end);
    if (depth > 0) expect(skipValue(bytes, start, depth - 1)).toBe(TOO_DEEP);
  });
  fc.assert(property, fuzzRuns(2000));
});
