import { expect, test } from 'vitest';
import { readEnvelope } from './request.js';
import { errorReplies, joinBatch, resultReply } from './response.js';

const error = { code: -32000, message: 'no "node"' };
const limits = { maxBatchCalls: 9, maxJsonDepth: 9 };
const fail = (text) => JSON.parse(errorReplies(readEnvelope(Buffer.from(text), limits), error));

test('ids and results go out as the text they were', () => {
  const batch = joinBatch([resultReply('1.0', '[ ]'), resultReply('"é"', Buffer.from('1e2'))]);
  expect(String(batch)).toBe(
    '[{"jsonrpc":"2.0","id":1.0,"result":[ ]},{"jsonrpc":"2.0","id":"é","result":1e2}]',
  );
});

test('a failed batch gets an error for each id, and none for a notification', () => {
  expect(fail('[{"id":1,"method":"m"},{"method":"m"},{"id":2}]')).toMatchObject([
    { id: 1, error },
    { id: 2, error: { code: -32600 } },
  ]);
});

test.each(['{"method":"m"}', '[{"method":"m"}]'])('%s fails under the id null', (text) => {
  expect(fail(text)).toEqual({ jsonrpc: '2.0', id: null, error });
});
