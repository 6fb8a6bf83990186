// The log fetcher follows the window. It fetches each block's logs by the block's hash, once for all
// cursors, and publishes them in order. Headers never wait for it. `fetchRange` serves a cursor that
// has fallen out of the window.
//
// Nodes make this hard in three ways. They refuse queries that name no address, or too many, each in its
// own words; so a query that keeps failing while a harmless one works is split. And they answer `[]`
// for a block that they have not indexed yet; so an empty list is checked against the block's bloom.
// Some ignore `blockHash` and answer for their latest block; those are asked again by number.
// `BlockQuery` takes one step at a time through all this, and `LogFetcher.query` is the only loop
// that pauses and tries again.

import { isObject, parseJson } from '../../jsonrpc/json.js';
import { abortable } from '../../lib/async.js';
import { sleep } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import { Unusable } from '../../proxy/errors.js';
import { toQuantity } from '../hex.js';
import { BlockFetcher, inChainOrder, readLogs, type BlockId, type FeedLog } from './blocks.js';
import { matches, writeCriteria, type Criteria, type LogIndex } from './criteria.js';
import type { Cursors, Reader } from './cursors.js';
import {
  HARMLESS,
  nodeExpectedToHave,
  QueryError,
  rethrowAsTransient,
  Retry,
  type FeedDeps,
  type Queries,
} from './query.js';
import type { Logs } from './select.js';
import type { ChainWindow, WindowBlock } from './window.js';

/** The addresses that a query names. Null asks for the logs of every address. */
type Addresses = readonly string[] | null;

interface BlockLogs {
  readonly logs: readonly FeedLog[];
  /** Why the logs of an address are not among them. The key null stands for every address. */
  readonly refused: ReadonlyMap<string | null, string>;
  /** That of the cursors' index when the query began. */
  readonly version: number;
}

type Fetched = BlockLogs | QueryError;

interface Fetch {
  readonly controller: AbortController;
  /** Null while it runs. */
  result: Fetched | null;
}

interface NodeLogs {
  readonly logs: readonly FeedLog[];
  readonly node: Node;
}

const BLOCKS_AT_ONCE = 8;
/** geth's limit on the addresses of one query. */
const MAX_ADDRESSES = 1000;
/** For how long a node's lower limit is remembered. */
const LEARNED_LIMIT_MS = 60_000;
/** How often a query must be refused before that ends a cursor. */
const MAX_REFUSALS = 6;
/** An empty list against the bloom is asked for again so often, and until the block is so old. */
const RECHECK = { times: 3, ms: 3000 };
const MAX_RANGE_BLOCKS = 1000;

export class LogFetcher {
  /** The logs up to this block have been published, and are in the window for the filters. */
  height = -1;
  private readonly fetches = new Map<WindowBlock, Fetch>();
  /** The published blocks that are being fetched again, and for which version of the index. */
  private readonly again = new Map<
    WindowBlock,
    { version: number; result: Promise<Fetched | null> }
  >();
  private sinceSwitch = abortable();
  /** The node was found to want named addresses, and at most this many. */
  private learnedLimit: { readonly width: number; readonly until: number } | null = null;
  /** While the nodes are at a rate limit, only the next block is asked for. */
  private isRateLimited = false;
  /** A block's logs are being pushed to a crowd, over several turns of the event loop. */
  private isPublishing = false;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly window: ChainWindow,
    private readonly cursors: Cursors,
    /** Gives null if every subscription has had its turn, and else a promise of that. */
    private readonly push: (block: WindowBlock, logs: Logs) => Promise<void> | null,
    private readonly onProgress: () => void,
  ) {}

  /** Publishes the logs that are next in order, and starts to fetch more. Call it after any change. */
  advance(): void {
    const { window, cursors } = this;
    if (this.isClosed) return;
    if (window.tip && this.height < window.bottom && cursors.index.size > 0) {
      const reason = `the node serves logs too slowly: they are ${window.height - this.height} blocks behind`;
      cursors.end((reader) => needsLogs(reader, window.bottom), 'gap_too_wide', reason);
      this.height = window.bottom;
    }
    for (let block; !this.isPublishing && (block = window.at(this.height + 1));) {
      const result = this.fetches.get(block)?.result;
      if (result === undefined || result === null) break;
      this.fetches.delete(block);
      this.height = block.number;
      this.publish(block, result);
    }
    if (cursors.index.size === 0) this.height = window.height;

    this.cancel((block) => block.number <= this.height || window.at(block.number) !== block);
    for (let ahead = 1; ahead <= (this.isRateLimited ? 1 : BLOCKS_AT_ONCE); ahead++) {
      const block = window.at(this.height + ahead);
      if (block !== undefined && !this.fetches.has(block)) void this.fetchBlock(block);
    }
    this.onProgress();
  }

  /** The blocks above this height have been retracted. */
  rewind(height: number): void {
    this.height = Math.min(this.height, height);
  }

  /** The window has begun afresh with this block, whose logs nobody awaits. */
  startAt(height: number): void {
    this.height = height;
    this.advance();
  }

  onSwitch(): void {
    this.sinceSwitch.abort();
    this.sinceSwitch = abortable();
    this.learnedLimit = null;
    this.isRateLimited = false;
    this.cancel((_, fetch) => fetch.result === null);
    this.advance();
  }

  close(): void {
    this.isClosed = true;
    this.sinceSwitch.abort();
    this.cancel(() => true);
  }

  /**
   * Fetches a published block's logs again, for a reader that came later. One query serves all who
   * have come by then. Null if it was given up, as at a switch or a reorg.
   */
  async fetchFor(reader: Reader, block: WindowBlock): Promise<Logs | QueryError | null> {
    let again = this.again.get(block);
    while (again !== undefined && again.version < reader.since) {
      await again.result;
      again = this.again.get(block);
    }
    if (again === undefined) {
      const result = this.query(block, this.sinceSwitch.signal).then((fetched) => {
        this.again.delete(block);
        const isWhole = fetched && !(fetched instanceof QueryError) && fetched.refused.size === 0;
        if (isWhole) this.window.keepLogs(block, fetched.logs, fetched.version);
        return fetched;
      });
      this.again.set(block, (again = { version: this.cursors.index.version, result }));
    }
    const fetched = await again.result;
    if (fetched === null || fetched instanceof QueryError) return fetched;
    const refusal = [...fetched.refused].find(([address]) => asksFor(reader, address));
    return refusal ? new QueryError(refusal[1], { permanent: true }) : fetched.logs;
  }

  private async fetchBlock(block: WindowBlock): Promise<void> {
    const fetch: Fetch = { controller: new AbortController(), result: null };
    const { signal } = fetch.controller;
    this.fetches.set(block, fetch);
    fetch.result = await this.query(block, signal);
    if (signal.aborted) return;
    if (fetch.result === null) this.cancel((other) => other === block);
    else this.advance();
  }

  /** Null after an abort or a reorg, and if a block that is not needed yet meets a rate limit. */
  private async query(block: WindowBlock, signal: AbortSignal): Promise<Fetched | null> {
    const { clock, log, pool } = this.deps;
    const limit = this.learnedLimit;
    const width = limit !== null && limit.until > clock.now() ? limit.width : null;
    const query = new BlockQuery(this.deps, this.cursors.index, block, width, signal);
    const retry = new Retry(clock);

    let result: Fetched | null = null;
    for (let failures = 0; result === null;) {
      const step = await query.step().catch((error: unknown) => QueryError.from(error));
      if (signal.aborted || this.window.at(block.number) !== block) return null;
      this.isRateLimited = step instanceof QueryError && step.rateLimited;
      if (step === 'done') {
        result = query.result();
      } else if (step === 'progress') {
        retry.backoff.reset();
      } else if (step === 'wait') {
        await sleep(clock, retry.backoff.next(), signal);
      } else if (step instanceof QueryError) {
        const isNeeded = block.number <= this.height + 1;
        if (step.rateLimited && !isNeeded) return null;
        if (++failures === 5 && isNeeded) {
          log.warn({ layer: 'el', block: block.number }, `logs are held up: ${step.message}`);
        }
        if (retry.isExhausted(step, nodeExpectedToHave(pool, block.number))) result = step;
        else await sleep(clock, retry.backoff.next(), signal);
      }
      if (signal.aborted) return null;
    }
    const learned = query.learnedWidth();
    if (learned !== null) {
      this.learnedLimit = { width: learned, until: clock.now() + LEARNED_LIMIT_MS };
    }
    return result;
  }

  /** Ends the cursors whose logs could not be had, and gives the others theirs. */
  private publish(block: WindowBlock, result: Fetched): void {
    const { cursors } = this;
    const needsBlock = (reader: Reader): boolean => needsLogs(reader, block.number);
    if (result instanceof QueryError) {
      const reason = `no node gives the logs of block ${block.number}: ${result.message}`;
      cursors.end(needsBlock, 'gap_unfillable', reason);
      return;
    }
    for (const [address, refusal] of result.refused) {
      const which = address === null ? 'without an address' : `of ${address}`;
      const reason = `no node gives logs ${which}: ${refusal}`;
      cursors.end(
        (reader) => needsBlock(reader) && asksFor(reader, address),
        'gap_unfillable',
        reason,
      );
    }
    this.window.keepLogs(block, result.logs, result.version);
    const rest = this.push(block, result.logs);
    if (rest === null) return;
    this.isPublishing = true;
    void rest.then(() => {
      this.isPublishing = false;
      this.advance();
    });
  }

  private cancel(which: (block: WindowBlock, fetch: Fetch) => boolean): void {
    for (const [block, fetch] of this.fetches) {
      if (!which(block, fetch)) continue;
      this.fetches.delete(block);
      fetch.controller.abort();
    }
  }
}

function needsLogs({ criteria, place }: Reader, number: number): boolean {
  return criteria !== null && place.floor < number;
}

/** Null stands for a query that names no address. */
function asksFor({ criteria }: Reader, address: string | null): boolean {
  return address === null
    ? criteria?.addresses === null
    : criteria?.addresses?.has(address) === true;
}

/** What a step of a `BlockQuery` came to. Only `wait` asks for a pause before the next step. */
type Step = 'done' | 'progress' | 'repeat' | 'wait';

/** What the cursors want of one block: in one query if the node allows, or else in several. */
class BlockQuery {
  private readonly addresses: readonly string[];
  private readonly wantsAll: boolean;
  private readonly version: number;
  private readonly lists: (readonly FeedLog[])[] = [];
  private readonly refused = new Map<string | null, string>();
  /** The next query names no address if `asksAll`, and else `width` of them from `offset` on. */
  private asksAll: boolean;
  private offset = 0;
  private width: number;
  private readonly fullWidth: number;
  /** How often the next query has been refused, and how often it has come back empty. */
  private refusals = 0;
  private empties = 0;
  private lastEmptyFrom: Node | null = null;
  /** Nodes that are known to have the block. ganache answers `[]` for one that it does not know. */
  private readonly haveBlock: Set<Node>;
  /** Nodes that have given logs of the block, so that their `[]` is true. */
  private readonly haveLogs = new Set<Node>();
  private mayWiden = true;

  constructor(
    private readonly deps: FeedDeps,
    private readonly index: LogIndex<Reader>,
    private readonly block: WindowBlock,
    learnedWidth: number | null,
    private readonly signal: AbortSignal,
  ) {
    this.addresses = index.addresses();
    this.wantsAll = index.wantsAll;
    this.version = index.version;
    this.asksAll =
      this.wantsAll || (this.addresses.length > MAX_ADDRESSES && learnedWidth === null);
    this.width = this.fullWidth = learnedWidth ?? MAX_ADDRESSES;
    this.haveBlock = new Set([block.node]);
  }

  /** Makes the next query. Throws `QueryError` while no node serves the block's logs at all. */
  async step(): Promise<Step> {
    if (this.isDone()) return 'done';
    const { offset, width } = this;
    const addresses = this.asksAll ? null : this.addresses.slice(offset, offset + width);
    try {
      const logs = await this.fetch(addresses);
      if (logs === null) return 'wait';
      this.lists.push(logs);
      this.offset += addresses?.length ?? this.addresses.length;
    } catch (error) {
      const step = await this.confirmRefusal(addresses, QueryError.from(error));
      if (step !== 'progress') return step;
      this.split(addresses, QueryError.from(error).message);
    }
    this.asksAll = false;
    this.refusals = this.empties = 0;
    return this.isDone() ? 'done' : 'progress';
  }

  result(): BlockLogs {
    const logs = this.lists.flat();
    const { refused, version } = this;
    return { logs: this.lists.length > 1 ? logs.sort(inChainOrder) : logs, refused, version };
  }

  /** The number of addresses that the node takes, if it has refused a wider query. */
  learnedWidth(): number | null {
    return this.width < this.fullWidth || this.refused.has(null) ? this.width : null;
  }

  private isDone(): boolean {
    return !this.asksAll && this.offset >= this.addresses.length;
  }

  /**
   * No error text tells a refusal of this very query from a node that is not ready or not well. So
   * the query has to fail again right after a harmless one has worked, and several times over if
   * that would end a cursor. A rate limit is never a refusal.
   */
  private async confirmRefusal(addresses: Addresses, error: QueryError): Promise<Step> {
    const endsCursors = addresses === null ? this.wantsAll : addresses.length === 1;
    const refusals = this.refusals + 1;
    this.refusals = this.empties = 0;
    if (error.rateLimited || this.signal.aborted) throw error;
    if (refusals > 1 && !endsCursors) return 'progress';
    await this.query(HARMLESS).catch((outage: unknown) => {
      // The node may come back from a restart without the logs that it had.
      this.haveLogs.clear();
      throw outage;
    });
    this.refusals = refusals;
    if (refusals === 1) return 'repeat';
    return refusals < MAX_REFUSALS ? 'wait' : 'progress';
  }

  /** Goes on after a refusal with fewer addresses, or without the one that is refused. */
  private split(addresses: Addresses, reason: string): void {
    if (addresses !== null && addresses.length > 1) {
      this.width = Math.ceil(addresses.length / 2);
      return;
    }
    this.refused.set(addresses?.[0] ?? null, reason);
    this.offset += addresses?.length ?? 0;
    this.width = this.fullWidth;
  }

  /** Gives null for an empty list that cannot be believed yet. */
  private async fetch(addresses: Addresses): Promise<readonly FeedLog[] | null> {
    const { clock, queries, log } = this.deps;
    const { bloom, seenAt, number } = this.block;
    const widened = this.empties > 0 ? await this.queryWidened(addresses) : null;
    const { logs, node } = widened ?? (await this.query(addresses));
    if (this.haveLogs.has(node) || bloom === null) return logs;
    if (this.empties === 0 && !this.index.expects(bloom, addresses)) return logs;

    // A node may announce a block before it has indexed its logs. But a bloom only says "maybe".
    this.lastEmptyFrom = node;
    if (++this.empties <= RECHECK.times || clock.now() - seenAt < RECHECK.ms) return null;
    // The block may be gone from the node, or never have reached a balancer's other backend.
    await this.checkHasBlock(node);
    if (queries.healthyNodes([node]).length > 0) {
      const second = await this.query(addresses, [node]).catch(() => null);
      if (second !== null && second.logs.length > 0) return second.logs;
    }
    // A bloom that is not zero proves some log, but none of any one address.
    const message = `block ${number} is taken to have no logs, although its bloom matches`;
    log[this.mayWiden ? 'warn' : 'debug']({ layer: 'el', block: number }, message);
    return logs;
  }

  /**
   * A busy block's bloom matches most addresses by chance. Any log of the block shows that the node
   * is ready, so asking it for all of them settles the matter at once. Null if the node will not.
   */
  private async queryWidened(addresses: Addresses): Promise<NodeLogs | null> {
    const { lastEmptyFrom } = this;
    if (addresses === null || lastEmptyFrom === null || !this.mayWiden) return null;
    try {
      const { logs, node } = await this.query(
        null,
        this.deps.queries.healthyNodes([lastEmptyFrom]),
      );
      return { logs: narrow(logs, addresses), node };
    } catch {
      this.mayWiden = false;
      return null;
    }
  }

  /** Takes an empty list only from a node that is known to have the block. */
  private async query(addresses: Addresses, skip: readonly Node[] = []): Promise<NodeLogs> {
    const { queries } = this.deps;
    const { hash, number } = this.block;
    const params = [{ blockHash: hash, address: addresses ?? undefined }];
    const options = { read: readLogList, skip, block: number, signal: this.signal };
    const { value, node } = await queries.fetch('eth_getLogs', params, options);
    try {
      const isDoubtful =
        value.length > 0 ? !value.every(this.isOfBlock) : await queries.mayIgnoreBlockHash(node);
      const logs = narrow(
        isDoubtful ? await this.queryByNumber(addresses, node) : value,
        addresses,
      );
      if (logs.length > 0) this.haveLogs.add(node);
      if (logs.length > 0 || this.haveBlock.has(node)) return { logs, node };
      await this.checkHasBlock(node);
    } catch (error) {
      if (queries.healthyNodes([...skip, node]).length === 0) throw error;
      return this.query(addresses, [...skip, node]);
    }
    // The node may have got the block only after it answered.
    return this.query(addresses, skip);
  }

  /** A log names its block, but an empty list is true only if the node is on the block's branch. */
  private async queryByNumber(addresses: Addresses, node: Node): Promise<readonly FeedLog[]> {
    const { block, signal } = this;
    const { queries } = this.deps;
    const at = toQuantity(block.number);
    const params = [{ fromBlock: at, toBlock: at, address: addresses ?? undefined }];
    const read = logsReader(this.isOfBlock, 'the answer holds logs of another block');
    const options = { read, only: node, block: block.number, signal };
    const { value } = await queries.fetch('eth_getLogs', params, options);
    if (value.length === 0) {
      await new BlockFetcher(queries).canonical(block, signal, queries.healthyNodes([node]));
    }
    return value;
  }

  private readonly isOfBlock = ({ blockHash, blockNumber }: FeedLog): boolean =>
    blockHash === this.block.hash && blockNumber === this.block.number;

  private async checkHasBlock(node: Node): Promise<void> {
    const { hash, number } = this.block;
    const read = (result: Buffer): true | Unusable =>
      isObject(parseJson(result)) || new Unusable('the node does not have the block');
    const options = { read, only: node, block: number, signal: this.signal };
    this.haveBlock.delete(node);
    await this.deps.queries.fetch('eth_getBlockByHash', [hash, false], options);
    this.haveBlock.add(node);
  }
}

interface LogRange {
  readonly criteria: Criteria;
  readonly from: number;
  readonly to: BlockId;
  /** The canonical hash at a height, where it is known. */
  readonly hashAt: (number: number) => string | undefined;
  /** Past this many bytes, the fetch stops at an earlier block than `to`. */
  readonly maxBytes: number;
}

/**
 * Fetches a cursor's logs from blocks that the window no longer holds, by ranged queries. They all go
 * to one node that has the last block both before and after, so that it can neither cut the range at
 * its head nor answer from another fork. Throws `QueryError`.
 */
export async function fetchRange(
  queries: Queries,
  { criteria, from, to, hashAt, maxBytes }: LogRange,
  signal: AbortSignal,
): Promise<{ logs: FeedLog[]; to: BlockId }> {
  const blocks = new BlockFetcher(queries);
  const findNode = async (): Promise<Node> =>
    (await blocks.canonical(to, signal).catch(rethrowAsTransient)).node;
  const node = await findNode();

  const { address: addresses, topics = [] } = writeCriteria(criteria);
  const query = async (first: number, last: number, address?: string[]): Promise<FeedLog[]> => {
    const isInRange = ({ blockNumber, blockHash }: FeedLog): boolean =>
      blockNumber >= first &&
      blockNumber <= last &&
      (blockNumber === to.number ? to.hash : (hashAt(blockNumber) ?? blockHash)) === blockHash;
    const read = logsReader(isInRange, 'the answer holds logs of other blocks');
    const params = [{ fromBlock: toQuantity(first), toBlock: toQuantity(last), address, topics }];
    return (await queries.fetch('eth_getLogs', params, { read, only: node, signal })).value;
  };

  const logs: FeedLog[] = [];
  let [span, width] = [MAX_RANGE_BLOCKS, addresses?.length ?? 1];
  let [next, bytes] = [from, 0];
  while (next <= to.number && bytes <= maxBytes) {
    const last = Math.min(next + span - 1, to.number);
    try {
      const lists: FeedLog[][] = [];
      for (let done = 0; done < (addresses?.length ?? 1); done += width) {
        lists.push(await query(next, last, addresses?.slice(done, done + width)));
      }
      for (const log of lists.flat().sort(inChainOrder)) {
        if (!matches(criteria, log)) continue;
        logs.push(log);
        bytes += log.json.length;
      }
      next = last + 1;
    } catch (error) {
      // Nodes limit the range and the addresses, and each says so in its own words.
      const canSplit = last > next || width > 1;
      if (!canSplit || signal.aborted || QueryError.from(error).rateLimited) throw error;
      if (last > next) span = Math.ceil((last - next + 1) / 2);
      else [span, width] = [MAX_RANGE_BLOCKS, Math.ceil(width / 2)];
    }
  }
  const others = queries.healthyNodes([node]);
  const reached =
    next > to.number
      ? to
      : await blocks.byNumber(next - 1, signal, others).catch(rethrowAsTransient);
  if ((await findNode()) !== node) throw new QueryError(`${node.name} changed during the query`);
  return { logs, to: reached };
}

/** Reads the result of `eth_getLogs`, which is unusable unless every log is one that was asked for. */
function logsReader(
  isAskedFor: (log: FeedLog) => boolean,
  otherwise: string,
): (result: Buffer) => FeedLog[] | Unusable {
  return (result) => {
    const logs = readLogList(result);
    return logs instanceof Unusable || logs.every(isAskedFor) ? logs : new Unusable(otherwise);
  };
}

/** Some nodes write an empty list as null. */
function readLogList(result: Buffer): FeedLog[] | Unusable {
  const json = parseJson(result);
  const logs = json === null ? [] : readLogs(json);
  return typeof logs === 'string' ? new Unusable(logs) : logs;
}

function narrow(logs: readonly FeedLog[], addresses: Addresses): readonly FeedLog[] {
  if (addresses === null) return logs;
  const wanted = new Set(addresses);
  return logs.filter((log) => wanted.has(log.address));
}
