// Which node holds which history. A pruned node may answer `null` or `[]` where it should say that it
// does not know, so an empty result alone shows nothing. This module gathers what does: a block whose
// bloom promises logs and the node's logs for it, and what an archive node had that another lacked.

import { field, isList, parseJson } from '../jsonrpc/json.js';
import type { Clock } from '../lib/clock.js';
import { ExpiringMap } from '../lib/expiring.js';
import type { Node } from '../pool/pool.js';
import type { Result } from '../proxy/errors.js';
import { allows } from './abilities.js';
import type { ElClient } from './client.js';
import { classifyError } from './errors.js';
import { readQuantity, toQuantity } from './hex.js';
import { isEmpty, type BlockRef } from './targets.js';

/** No node prunes blocks this near its head. */
export const RECENT_BLOCKS = 64;
/** So many blocks are searched for one that has logs. */
const SEARCHED_BLOCKS = 8;
const CHECK_TIMEOUT_MS = 2000;
/** A node prunes as it goes, so what it held is soon out of date. */
const EVIDENCE_MS = 60_000;
/** What an archive node lacks can only come with a new block, which every node will have. */
const ABSENT = { ttlMs: 3_600_000, maxSize: 50_000 };

export type Holding = 'holds' | 'lacks' | 'unknown';

/** Nodes prune from the oldest block on, so one block speaks for all on one side of it. */
interface Evidence {
  readonly since: number;
  holdsFrom: number;
  lacksUpTo: number;
  /** A check showed neither. */
  isUnclear: boolean;
  checking: Promise<unknown> | null;
}

export class History {
  /** Hashes that need not be looked for in old blocks. */
  readonly notOld: ExpiringMap<true>;
  /** Nodes that answered `null` for an old transaction that another node had. */
  readonly prunesTransactions = new WeakSet<Node>();
  private readonly evidence = new WeakMap<Node, Evidence>();

  constructor(
    private readonly clock: Clock,
    private readonly client: ElClient,
  ) {
    this.notOld = new ExpiringMap(clock, ABSENT);
  }

  /** Whether the node has the transaction in its pool, or in a block from `recent` on. */
  async hasRecently(node: Node, hash: string, recent: number): Promise<boolean> {
    const found = await this.ask(node, 'eth_getTransactionByHash', [hash], parseJson);
    if (!found?.ok || field(found.value, 'blockNumber') === undefined) return false;
    return (readQuantity(field(found.value, 'blockNumber')) ?? Infinity) >= recent;
  }

  /** Whether an empty list of a block's receipts or traces can be right: it has no transactions. */
  async holdsEmptyBlock(node: Node, block: BlockRef): Promise<Holding> {
    const found = await this.askBlock(node, block);
    if (!found?.ok) return holdingAfter(found);
    const transactions = field(found.value, 'transactions');
    return isList(transactions) && transactions.length === 0 ? 'holds' : 'lacks';
  }

  /**
   * Whether the node holds the receipts and logs from block `from` to block `to`. Unless `insist` is
   * set, a node is not checked again within a minute of a check that showed nothing.
   */
  async holds(node: Node, from: BlockRef, to: number, insist: boolean): Promise<Holding> {
    const evidence = this.evidenceOf(node);
    // One check often answers all the calls that wait for it.
    if (evidence.checking) await evidence.checking;
    if (typeof from === 'number' && from >= evidence.holdsFrom) return 'holds';
    if (typeof from === 'number' && from <= evidence.lacksUpTo) return 'lacks';
    if (evidence.isUnclear && !insist) return 'unknown';
    const holding = await (evidence.checking = this.check(node, from, to, evidence));
    evidence.checking = null;
    return holding;
  }

  private async check(node: Node, from: BlockRef, to: number, seen: Evidence): Promise<Holding> {
    const isRange = typeof from === 'number';
    const count = isRange ? Math.max(1, to - from + 1) : 1;
    for (let i = 0; i < Math.min(count, SEARCHED_BLOCKS); i++) {
      const found = await this.checkBlock(node, isRange ? from + i : from, to);
      if (found === 'no_logs' && i < count - 1) continue;
      if (found === 'unknown') break;
      if (isRange && found === 'holds') seen.holdsFrom = Math.min(seen.holdsFrom, from);
      if (isRange && found === 'lacks') seen.lacksUpTo = Math.max(seen.lacksUpTo, from + i);
      // Blocks without logs have nothing that the node could lack.
      return found === 'lacks' ? found : 'holds';
    }
    seen.isUnclear = true;
    return 'unknown';
  }

  /** A block by hash that turns out to be near `head` needs no proof. */
  private async checkBlock(
    node: Node,
    block: BlockRef,
    head: number,
  ): Promise<Holding | 'no_logs'> {
    const header = await this.askBlock(node, block);
    if (!header?.ok) return holdingAfter(header);
    if (header.value === null) return 'lacks';
    const number = readQuantity(field(header.value, 'number')) ?? -Infinity;
    if (typeof block === 'string' && number >= head - RECENT_BLOCKS) {
      this.notOld.set(block, true);
      return 'holds';
    }
    const bloom = field(header.value, 'logsBloom');
    if (typeof bloom !== 'string') return 'unknown';
    if (/^0x0*$/.test(bloom)) return 'no_logs';

    const id = typeof block === 'number' ? toQuantity(block) : block;
    const range = id === block ? { blockHash: id } : { fromBlock: id, toBlock: id };
    const hasNone = await this.ask(node, 'eth_getLogs', [range], isEmpty);
    if (!hasNone?.ok) return holdingAfter(hasNone);
    return hasNone.value ? 'lacks' : 'holds';
  }

  private askBlock(node: Node, block: BlockRef): Promise<Result<unknown> | null> {
    return typeof block === 'number'
      ? this.ask(node, 'eth_getBlockByNumber', [toQuantity(block), false], parseJson)
      : this.ask(node, 'eth_getBlockByHash', [block, false], parseJson);
  }

  private async ask<T>(
    node: Node,
    method: string,
    params: readonly unknown[],
    read: (result: Buffer) => T,
  ): Promise<Result<T> | null> {
    if (!allows(node, method)) return null;
    const options = { origin: 'feed', only: node, read, timeoutMs: CHECK_TIMEOUT_MS } as const;
    return this.client.call(method, params, options);
  }

  private evidenceOf(node: Node): Evidence {
    const since = this.clock.now();
    const known = this.evidence.get(node);
    if (known !== undefined && since - known.since < EVIDENCE_MS) return known;
    const fresh = { since, holdsFrom: Infinity, lacksUpTo: -1, isUnclear: false, checking: null };
    this.evidence.set(node, fresh);
    return fresh;
  }
}

function holdingAfter(failed: Result<unknown> | null): Holding {
  const said = failed?.ok === false ? failed.error.rpc : undefined;
  const error = said && classifyError('', said);
  return error?.kind === 'missing_data' && error.lacks === 'history' ? 'lacks' : 'unknown';
}
