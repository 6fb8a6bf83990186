import { describe, expect, it } from 'vitest';
import { makeCall } from '../jsonrpc/request.js';
import { errorReply } from '../jsonrpc/response.js';
import { CallPolicy } from './call.js';
import { classifyError } from './errors.js';
import { transactionHash } from './transactions/decode.js';

const rawTransaction = makeCall('eth_sendRawTransaction', '["0x02c0"]', '1');

describe.each([
  [
    'rate_limited',
    [
      ['Infura', -32005, 'project ID request rate exceeded'],
      ['Infura', -32005, 'daily request count exceeded, request rate limited'],
      ['Alchemy', 429, 'Your app has exceeded its compute units per second capacity.'],
      ['Alchemy', -32600, 'Monthly capacity limit exceeded.'],
      ['QuickNode', -32007, '100/second request limit reached'],
      ['Nethermind', -32005, 'Too many requests'],
      ['a gateway', -32000, 'Quota exceeded for this key'],
      ['a gateway', 429, ''],
      ['a gateway', -32000, 'requests limited to 25/sec'],
      ['a gateway', -32000, 'You have reached the free tier limit'],
      ['a gateway', -32000, 'The server is under too much load'],
    ],
  ],
  [
    'missing_data',
    [
      ['geth', -32000, 'missing trie node 1f2a (path ) state 0x1f2a is not available'],
      ['geth', -32000, 'historical state 1f2a is not available'],
      ['geth', -32000, 'required historical state unavailable (reexec=128)'],
      ['geth', 4444, 'pruned history unavailable'],
      ['geth', -32000, 'transaction indexing is in progress'],
      ['reth', -32000, 'state at block #5 is pruned'],
      ['reth', -32602, 'distance to target block exceeds maximum proof window'],
      ['Besu', -32000, 'World state unavailable'],
      ['Nethermind', -32002, 'No state available for block 0x1f2a'],
      ['Infura', -32002, 'project ID does not have access to archive state'],
      ['anvil', -32602, 'BlockOutOfRangeError: block height is 32 but requested was 2'],
      ['anvil', -32602, 'BlockOutOfRangeError: block height is 32 but requested was 48'],
      ['geth', -32601, 'the method get_quota does not exist/is not available'],
      ['Erigon', -32000, 'old data not available due to pruning'],
    ],
  ],
  [
    'final',
    [
      ['geth', 3, 'execution reverted: rate limit exceeded'],
      ['geth', -32000, 'execution reverted: quota used'],
      ['hardhat', -32603, "VM Exception while processing transaction: 'too many requests'"],
      ['Infura', -32005, 'query returned more than 10000 results'],
      ['Alchemy', -32602, 'Log response size exceeded.'],
      ['Besu', -32005, 'Requested range exceeds maximum range limit'],
      ['Besu', -32005, 'Number of requests exceeds max batch size'],
      ['reth', -32007, 'Request is too big'],
    ],
  ],
  [
    'node_error',
    [
      ['a node', -32005, 'limit exceeded'],
      ['geth', -32002, 'request timed out'],
      ['geth', -32000, 'txpool is full'],
    ],
  ],
  ['duplicate', [['geth', -32000, 'already known']]],
])('an error is %s', (kind, rows) => {
  it.each(rows)('when %s says %i %s', (_node, code, message) => {
    expect(classifyError('eth_call', { code, message }).kind).toBe(kind);
  });
});

describe.each([
  ['geth and reth', 'already known', true],
  ['Besu', 'Known transaction', true],
  ['Nethermind', 'AlreadyKnown', true],
  ['Erigon', 'ALREADY_EXISTS: existing txn with same hash', true],
  ['anvil', 'transaction already imported', true],
  ['hardhat', 'Known transaction: 0x1f2a', true],
  ['geth', 'nonce too low: next nonce 5, tx nonce 4', false],
  ['a provider', 'transaction already in the mempool', true],
  ['a provider', 'transaction already exists', true],
  ['a provider', 'Transaction nonce is too low', false],
  ['a provider', 'nonce has already been used', false],
  ['Besu', 'Nonce too low', false],
  ['Nethermind', 'OldNonce', false],
  ['ganache', 'transaction underpriced', false],
])('when %s says of a raw transaction: %s', (_node, message, certain) => {
  const error = { code: -32000, message };
  const classify = (repeated) => {
    const client = { call: async () => ({ ok: true, value: Buffer.from('{}') }) };
    const body = errorReply('1', error);
    const response = { status: 200, headers: [], body, text: body };
    return new CallPolicy(
      { client, mark: {}, transactions: { isPrivate: () => false, keepAccepted() {} } },
      {},
      rawTransaction,
    ).classify(response, { repeated });
  };
  it("the proxy's own repeat is recognised", async () => {
    expect(classifyError('eth_call', error)).toEqual({ kind: 'duplicate', certain });
    const { response } = await classify(true);
    expect(JSON.parse(response.body).result).toBe(transactionHash('0x02c0'));
  });
  it("the client's own duplicate gets the error", () => {
    expect(classify(false).kind).toBe('accept');
  });
});

it('does not take an unknown transaction for a known one', () => {
  const error = { code: -32000, message: 'unknown transaction type' };
  expect(classifyError('eth_call', error).kind).toBe('node_error');
});
