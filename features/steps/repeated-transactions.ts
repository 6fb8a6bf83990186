import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { keccak_256 } from '@noble/hashes/sha3.js';
import { bytesOf } from '../../test/kit/chain.js';
import { perScenario } from '../support/per-scenario.js';
import { ask, WAYS } from '../support/ways.js';
import type { World } from '../support/world.js';

type Item = string | readonly Item[];

/** RLP, from and to hex without a prefix. */
function rlp(item: Item): string {
  if (typeof item === 'string' && item.length === 2 && item < '80') return item;
  const [base, body] = typeof item === 'string' ? [0x80, item] : [0xc0, item.map(rlp).join('')];
  const size = body.length / 2;
  if (size < 56) return (base + size).toString(16) + body;
  const digits = size.toString(16).replace(/^.(..)*$/, '0$&');
  return (base + 55 + digits.length / 2).toString(16) + digits + body;
}

const hashOf = (raw: string): string =>
  `0x${Buffer.from(keccak_256(bytesOf(raw))).toString('hex')}`;
const filled = (bytes: number): string => 'ab'.repeat(bytes);

const FIELDS = ['01', '07', '01', '02', '5208', filled(20), '', '', []];
const SIGNATURE = ['01', filled(32), filled(32)];
const PLAIN = `0x02${rlp([...FIELDS, ...SIGNATURE])}`;
const BLOB_BODY = [...FIELDS, '01', [filled(32)], ...SIGNATURE];

const TRANSACTIONS = {
  plain: { raw: PLAIN, hash: hashOf(PLAIN) },
  // The blobs travel with it, but are no part of its hash.
  blob: {
    raw: `0x03${rlp([BLOB_BODY, [filled(131_072)], [filled(48)], [filled(48)]])}`,
    hash: hashOf(`0x03${rlp(BLOB_BODY)}`),
  },
};

const refusal = perScenario(() => ({ code: -32000, message: '' }));

Given(
  '{string} takes raw transactions and hangs up before it answers',
  function (this: World, name: string) {
    this.node(name).server.intercept(({ body }, response) => {
      if (!body.includes('eth_sendRawTransaction')) return undefined;
      response.destroy();
      return 'handled';
    });
  },
);

When(
  '{string} answers raw transactions with {string}',
  function (this: World, name: string, message: string) {
    const error = Object.assign(refusal(this), { message });
    this.elNode(name).interceptCall(({ method }) =>
      method === 'eth_sendRawTransaction' ? { error } : undefined,
    );
  },
);

When('{string} has the plain transaction', function (this: World, name: string) {
  this.elNode(name).logic.transactions.add(TRANSACTIONS.plain.hash);
});

Then(
  /^a (plain|blob) transaction gets (its hash|that error) in every way$/,
  async function (this: World, kind: 'plain' | 'blob', outcome: string) {
    const { raw, hash } = TRANSACTIONS[kind];
    const expected = outcome === 'its hash' ? [hash, undefined] : [undefined, refusal(this)];
    for (const way of WAYS) {
      const { result, error } = await ask(this, way, 'eth_sendRawTransaction', [raw]);
      assert.deepEqual([way, result, error], [way, ...expected]);
    }
  },
);
