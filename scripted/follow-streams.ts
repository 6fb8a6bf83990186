import assert from 'node:assert/strict';
import type { RpcLog } from './logs-of.js';

export interface Header {
  readonly hash: string;
  readonly parentHash: string;
}

/**
 * The chain that a client ends up with, above the first of the blocks that it knew at its start.
 * Throws at a gap or a repeated header.
 */
export function followHeads(
  headers: readonly Header[],
  known: readonly { hash: string }[],
): string[] {
  const chain = known.map(({ hash }) => hash);
  for (const { hash, parentHash } of headers) {
    const parent = chain.indexOf(parentHash);
    assert.ok(parent >= 0, `the parent of ${hash} was not sent`);
    assert.notEqual(chain[parent + 1], hash, `${hash} was sent twice`);
    chain.splice(parent + 1, Infinity, hash);
  }
  return chain.slice(1);
}

/** The logs that a client ends up with. Throws at a removal that is unfounded or comes too late. */
export function applyLogs(stream: readonly RpcLog[]): RpcLog[] {
  const logs: RpcLog[] = [];
  for (const log of stream) {
    if (log.removed) {
      const given = logs.findIndex(
        ({ blockHash, logIndex }) => blockHash === log.blockHash && logIndex === log.logIndex,
      );
      assert.ok(given >= 0, `a log of block ${log.blockNumber} was removed but never given`);
      assert.deepEqual({ ...log, removed: false }, logs.splice(given, 1)[0]);
    } else {
      const last = logs.at(-1);
      const isNext = !last || Number(last.blockNumber) < Number(log.blockNumber);
      assert.ok(isNext || last.blockHash === log.blockHash, `${log.blockNumber} is out of order`);
      logs.push(log);
    }
  }
  return logs;
}
