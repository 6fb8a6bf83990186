import { expect, test } from 'vitest';
import { readEnvelope } from './request.js';

const read = (text) => readEnvelope(Buffer.from(text), { maxBatchCalls: 3, maxJsonDepth: 4 });

test.each(['18446744073709551615', '"a"', '0', 'null', '1.5', '1e2', '"\\u0061"'])(
  'the id %s keeps its text',
  (id) => expect(read(`{"method":"m","id": ${id} }`)).toMatchObject({ kind: 'call', id }),
);

test('so does a long id, in a call that is valid or not', () => {
  const id = `"${'é'.repeat(5000)}"`;
  expect(read(`{"method":"m","id":${id}}`)).toMatchObject({ kind: 'call', id });
  expect(read(`{"id":${id}}`)).toMatchObject({ kind: 'invalid', id });
  expect(read(`{"id":${id},"id":${id}}`)).toMatchObject({ kind: 'invalid', id: 'null' });
});

test('a method name may have 256 characters, in a plain batch too', () => {
  const limits = { maxBatchCalls: 3, maxJsonDepth: 9 };
  const batch = (length) => `[{"jsonrpc":"2.0","id":1,"method":"${'m'.repeat(length)}"}]`;
  expect(readEnvelope(Buffer.from(batch(256)), limits).methods).toHaveLength(1);
  expect(readEnvelope(Buffer.from(batch(257)), limits).methods).toBeNull();
});

test('a byte-order mark is dropped, and all other bytes are kept', () => {
  const call = read('\uFEFF {"m\\u0065thod":"\\u0065ngine_x","params": [ 1 ]}\n');
  expect(call).toMatchObject({ kind: 'call', method: 'engine_x', id: undefined });
  expect(String(call.params)).toBe('[ 1 ]');
  expect(String(call.bytes)).toBe(' {"m\\u0065thod":"\\u0065ngine_x","params": [ 1 ]}\n');
});

test.each([
  ['', -32700, 'null', 'empty'],
  ['{"id":1,"method":"m"', -32700, 'null', 'not valid JSON'],
  ['{"id":1,"method":"m"}{}', -32700, 'null', 'after the JSON value'],
  ['[]', -32600, 'null', 'empty batch'],
  ['"m"', -32600, 'null', 'JSON object'],
  ['{"id":1}', -32600, '1', 'missing'],
  ['{"id":1,"method":5}', -32600, '1', 'string'],
  ['{"id":1,"method":""}', -32600, '1', 'non-empty'],
  ['{"id":1,"method":"m\\t"}', -32600, '1', 'white space'],
  ['{"id":1,"method":"\u2003m"}', -32600, '1', 'white space'],
  ['{"id":1,"method":"m\\u0000"}', -32600, '1', 'control character'],
  ['{"method":"a","m\\u0065thod":"b","id":1}', -32600, '1', 'more than once'],
  ['{"method":"a","Method":"b","id":1}', -32600, '1', 'lower case'],
  ['{"method":"a","paramſ":[],"id":1}', -32600, '1', 'lower case'],
  ['{"method":"a","id":1,"id":2}', -32600, 'null', 'more than once'],
  ['{"method":"a","id":{}}', -32600, 'null', '"id" must be'],
])('%s is refused with %i', (text, code, id, words) => {
  const error = { code, message: expect.stringContaining(words) };
  expect(read(text)).toEqual({ kind: 'invalid', id, error, overLimit: false });
});

test('a bad item of a batch spoils only itself', () => {
  const { items } = read('[1, {"id":2,"method":"m"} ,{"id":3}]');
  expect(items.map(({ kind, id }) => `${kind} ${id}`)).toEqual([
    'invalid null',
    'call 2',
    'invalid 3',
  ]);
  expect(String(items[1].bytes)).toBe('{"id":2,"method":"m"}');
});

test('a message at a limit passes, and one past it is told the key of the limit', () => {
  const past = (key, id) => ({
    overLimit: true,
    id,
    error: { message: expect.stringContaining(key) },
  });
  expect(read('{"method":"m","params":[[[]]]}').kind).toBe('call');
  expect(read('{"method":"m","params":[[[[]]]],"id":7}')).toMatchObject(
    past('max_json_depth', '7'),
  );
  expect(read('[{"method":"m","params":[[[]]]}]')).toMatchObject(past('max_json_depth', 'null'));
  expect(read('[1,2,3,4]')).toMatchObject(past('max_batch_calls', 'null'));
  expect(read(`{"id":1,"params":${'['.repeat(1e6)}`)).toMatchObject(past('max_json_depth', '1'));
});
