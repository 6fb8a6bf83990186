// Subscriptions that need more of a block than its header: `transactionReceipts`, and `newHeads` with
// Besu's `includeTransactions`. Each is a cursor like any other, so it is backfilled after a switch
// and moves back at a reorg. A fetcher for each kind asks for one block at a time, by its hash and
// once for all clients, and only while there are some. A client that has much to read waits, and has
// its blocks fetched when it has room again.

import { field, isList, isObject, parseJson } from '../../jsonrpc/json.js';
import { abortable } from '../../lib/async.js';
import { sleep } from '../../lib/clock.js';
import { Unusable } from '../../proxy/errors.js';
import type { BodyRequest } from '../chain-streams.js';
import { readBytes } from '../hex.js';
import { BlockFetcher, type BlockId } from './blocks.js';
import type { Cursors, Reader } from './cursors.js';
import { nodeExpectedToHave, QueryError, Retry, type FeedDeps, type Queries } from './query.js';
import type { ChainWindow, WindowBlock } from './window.js';

/** A block's notification for one client; null if the block has nothing for it. */
type Body = (request: BodyRequest) => Buffer | null;

/** geth takes 200. */
const MAX_HASHES = 1000;

/** Reads the options of `transactionReceipts`. A string says what is wrong. */
export function readReceiptsRequest(options: unknown): BodyRequest | string {
  if (!isObject(options)) return 'the options must be an object';
  // geth reads the key in any letter case.
  const key = Object.keys(options).findLast((name) => name.toLowerCase() === 'transactionhashes');
  const list = options[key ?? ''] ?? [];
  if (!isList(list)) return 'transactionHashes must be a list';
  if (list.length > MAX_HASHES) return `more than ${MAX_HASHES} transaction hashes`;
  const hashes = list.map((hash) => readBytes(hash, 32));
  if (!hashes.every((hash) => hash !== null))
    return 'a transaction hash must be 0x and 64 hex digits';
  return { kind: 'receipts', hashes };
}

export class BodyFetcher {
  private running: { readonly block: WindowBlock; readonly controller: AbortController } | null =
    null;
  private readonly paused = new Set<Reader>();

  constructor(
    private readonly deps: FeedDeps,
    private readonly window: ChainWindow,
    private readonly cursors: Cursors,
    private readonly kind: BodyRequest['kind'],
  ) {}

  /** Starts to fetch the lowest block that a client lacks. Call it after any change. */
  advance(): void {
    const { window, cursors, kind } = this;
    const readers = cursors.bodySubscribers[kind];
    const block = this.running?.block;
    if (block && readers.size > 0 && window.at(block.number) === block) return;
    this.cancel();

    let after = window.height;
    for (const reader of readers) {
      const { number } = reader.place.position;
      if (number < after && !this.pauseIfFull(reader)) after = number;
    }
    const next = window.at(after + 1);
    if (next !== undefined) return void this.run(next);
    if (after === window.height) return;
    const reason = `the node serves ${kind}, or the client reads them, too slowly: they are ${window.height - after} blocks behind`;
    cursors.end((reader) => this.needs(reader, window.bottom), 'gap_too_wide', reason);
  }

  cancel(): void {
    this.running?.controller.abort();
    this.running = null;
  }

  private async run(block: WindowBlock): Promise<void> {
    const { clock, pool, queries } = this.deps;
    const { cursors, kind } = this;
    const controller = abortable();
    const { signal } = controller;
    this.running = { block, controller };
    const fetch = kind === 'receipts' ? fetchReceipts : fetchWholeBlock;
    for (const retry = new Retry(clock); !signal.aborted;) {
      const body = await fetch(queries, block, signal).catch((error: unknown) =>
        QueryError.from(error),
      );
      if (this.running?.controller !== controller) return;
      if (!(body instanceof QueryError)) {
        cursors.publishBody(kind, block, body);
      } else if (retry.isExhausted(body, nodeExpectedToHave(pool, block.number))) {
        const reason = `no node gives the ${kind} of block ${block.number}: ${body.message}`;
        cursors.end((reader) => this.needs(reader, block.number), 'gap_unfillable', reason);
      } else {
        await sleep(clock, retry.backoff.next(), signal);
        continue;
      }
      this.running = null;
      return this.advance();
    }
  }

  private pauseIfFull(reader: Reader): boolean {
    if (this.paused.has(reader)) return true;
    if (!reader.pace?.isFull()) return false;
    this.paused.add(reader);
    void reader.pace.room().then(() => {
      this.paused.delete(reader);
      if (this.cursors.get(reader.id) === reader) this.advance();
    });
    return true;
  }

  private needs({ body, place }: Reader, number: number): boolean {
    return body?.kind === this.kind && place.position.number < number;
  }
}

async function fetchWholeBlock(
  queries: Queries,
  { number, hash }: BlockId,
  signal: AbortSignal,
): Promise<Body> {
  const read = (result: Buffer): Buffer | Unusable =>
    readBytes(field(parseJson(result), 'hash'), 32) === hash
      ? result
      : new Unusable('the node does not have the block');
  const { value } = await queries.fetch('eth_getBlockByHash', [hash, true], {
    read,
    block: number,
    signal,
  });
  return () => value;
}

/** As on geth, a notification is the list of one block's receipts, and is never empty. */
async function fetchReceipts(queries: Queries, block: BlockId, signal: AbortSignal): Promise<Body> {
  const query = async (atLeast: number): Promise<readonly unknown[]> => {
    const isOfBlock = (receipt: unknown): boolean =>
      readBytes(field(receipt, 'blockHash'), 32) === block.hash;
    const read = (result: Buffer): readonly unknown[] | Unusable => {
      const list = parseJson(result);
      return isList(list) && list.length >= atLeast && list.every(isOfBlock)
        ? list
        : new Unusable("the node does not have the block's receipts");
    };
    const options = { read, block: block.number, signal };
    return (await queries.fetch('eth_getBlockReceipts', [block.hash], options)).value;
  };
  let receipts = await query(0);
  if (receipts.length === 0) {
    // Some nodes answer `[]` for receipts that they have not indexed yet, or have pruned.
    const { transactions } = (await new BlockFetcher(queries).byHash(block, signal)).fields;
    if (isList(transactions) && transactions.length > 0)
      receipts = await query(transactions.length);
  }

  const texts = receipts.map((receipt) => JSON.stringify(receipt));
  const places = new Map(
    receipts.map((receipt, i) => [readBytes(field(receipt, 'transactionHash'), 32), i]),
  );
  const write = (list: readonly unknown[]): Buffer | null =>
    list.length === 0 ? null : Buffer.from(`[${list.join()}]`);
  let all: Buffer | null = null;
  return ({ hashes }) => {
    if (hashes.length === 0) return (all ??= write(texts));
    const found = new Set(hashes.flatMap((hash) => places.get(hash) ?? []));
    return write([...found].sort((a, b) => a - b).map((i) => texts[i]));
  };
}
