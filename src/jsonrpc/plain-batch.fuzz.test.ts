import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { readPlainBatch } from './plain-batch.js';
import { readEnvelope } from './request.js';

const ORDERS = [
  ['jsonrpc', 'id', 'method', 'params'],
  ['method', 'params', 'id', 'jsonrpc'],
  ['jsonrpc', 'method', 'params', 'id'],
  ['id', 'jsonrpc', 'method', 'params'],
];
const SPLICES = [
  '',
  ...'[]{},:"\\ 0-\n',
  ',"method":"x"',
  ',"Method":"x"',
  ',"id":1',
  ']]',
  '\\u0061',
];

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom('0x1f', 'é', '', 0, 12, true, false, null),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fc.constantFrom('to', 'method', ']'), tie('value')),
  ),
}));
const call = fc.record({
  jsonrpc: fc.constant('2.0'),
  id: fc.constantFrom(0, 17, 'a'),
  method: fc.constantFrom('eth_call', 'eth_call2', 'engine_x'),
  params: fc.option(fc.array(value, { maxLength: 2 }), { nil: undefined }),
});

it('takes the batches that libraries write, and after any edit none that the scanner refuses', () => {
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom(...SPLICES));
  const batch = fc.array(call, { minLength: 1, maxLength: 5 });
  fc.assert(
    fc.property(
      batch,
      fc.constantFrom(...ORDERS),
      edit,
      fc.nat(6),
      (calls, order, [at, cut, put], most) => {
        const text = JSON.stringify(
          calls.map((one) => Object.fromEntries(order.map((key) => [key, one[key]]))),
        );
        const named = (all) => [...new Set(all.map(({ method }) => method))];
        expect(readPlainBatch(Buffer.from(text), 100, 6)).toEqual({
          methods: named(calls),
          size: calls.length,
        });

        const edited = text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut);
        const plain = readPlainBatch(Buffer.from(edited), most, 6);
        if (plain === null) return;
        const { methods, size } = plain;
        // The leading space keeps the batch from the quick way.
        const scanned = readEnvelope(Buffer.from(` ${edited}`), {
          maxBatchCalls: most,
          maxJsonDepth: 6,
        });
        expect(scanned).toMatchObject({ methods, size, owed: size });
        expect(named(JSON.parse(edited))).toEqual(methods);
      },
    ),
    fuzzRuns(2000),
  );
});
