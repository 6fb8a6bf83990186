import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Chain, logsOf } from '../../../test/kit/chain.js';
import { blockJson } from '../../../test/kit/el-logic.js';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { readBlock, readLogs } from './blocks.js';

const { head } = new Chain({ height: 2 });
const isHex = (value, digits) =>
  typeof value === 'string' && RegExp(`^0x[0-9a-f]{${digits}}$`, 'i').test(value);
const isHeight = (value) => isHex(value, '1,64') && BigInt(value) < 2n ** 53n;

/** The value with one field replaced by anything at all. */
const damaged = (value) =>
  fc
    .tuple(
      fc.constantFrom(...Object.keys(value)),
      fc.oneof(
        fc.jsonValue({ maxDepth: 2 }),
        fc.stringMatching(/^-?0x[0-9a-fA-Fg]{0,66}$/, { size: 'medium' }),
      ),
    )
    .map(([key, item]) => JSON.parse(JSON.stringify({ ...value, [key]: item })));

it('a block is read exactly when its number and hashes are sound', () => {
  fc.assert(
    fc.property(damaged(blockJson(head)), (fields) => {
      const { number, hash, parentHash } = fields;
      const block = readBlock(fields, null);
      if (isHeight(number) && isHex(hash, 64) && isHex(parentHash, 64)) {
        expect(block).toMatchObject({ number: Number(number), hash: hash.toLowerCase() });
      } else expect(block).toEqual(expect.any(String));
    }),
    fuzzRuns(),
  );
});

it('a log is read exactly when it can be placed and matched, and keeps its other fields', () => {
  fc.assert(
    fc.property(damaged(logsOf(head)[0]), (log) => {
      const hasTopics = Array.isArray(log.topics) && log.topics.every((topic) => isHex(topic, 64));
      const read = readLogs([log]);
      if (
        hasTopics &&
        isHex(log.address, 40) &&
        isHex(log.blockHash, 64) &&
        isHeight(log.blockNumber)
      ) {
        expect(JSON.parse(read[0].json.toString())).toEqual({ ...log, removed: false });
      } else expect(read).toEqual(expect.any(String));
    }),
    fuzzRuns(),
  );
});
