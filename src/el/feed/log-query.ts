import { isObject } from '../../jsonrpc/json.js';
import { sleep } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { Entry } from './chain-window.js';
import { readLogs, type FeedLog } from './feed-log.js';
import type { FeedParts } from './feed-parts.js';
import type { NodeReader } from './node-reader.js';

export interface LogQueryNeeds {
  readonly parts: FeedParts;
  readonly reader: NodeReader;
  /** Whether the bloom promises a cursor a log from these addresses. */
  readonly expects: (bloom: Buffer, addresses: readonly string[] | null) => boolean;
}

interface Given {
  readonly logs: readonly FeedLog[];
  readonly node: Node;
}

/** For how long after a block appears an empty list is doubted, and how often at the least. */
const DOUBT = { ms: 3000, tries: 3, firstPauseMs: 50, longestPauseMs: 800 };
/** No contract lives here, so a node that has the block has no reason to refuse it. */
const HARMLESS = [`0x${'0'.repeat(39)}1`];

/** One block's logs, by its hash. An empty list is believed only with care. Throws `Trouble`. */
export class LogQuery {
  /** Nodes known to have the block: ganache answers `[]` for one that it does not know. */
  private readonly holders: Set<Node>;
  /** Nodes that have given logs of the block, so that their `[]` is a true one. */
  private readonly ready = new Set<Node>();
  private mayWiden = true;

  constructor(
    private readonly needs: LogQueryNeeds,
    private readonly entry: Entry,
    private readonly signal: AbortSignal,
  ) {
    this.holders = new Set([entry.node]);
  }

  /** Null asks for the logs of every address. */
  async fetch(addresses: readonly string[] | null): Promise<readonly FeedLog[]> {
    const { parts, reader, expects } = this.needs;
    const { bloom, seenAt, number } = this.entry;
    let answer = await this.ask(addresses, []);
    if (this.ready.has(answer.node) || bloom === null || !expects(bloom, addresses)) {
      return answer.logs;
    }
    // A node may announce a block before it has indexed its logs. But a bloom only says "maybe".
    const isYoung = (): boolean => parts.clock.now() - seenAt < DOUBT.ms;
    for (let tries = 1; tries <= DOUBT.tries || isYoung(); tries++) {
      const pauseMs = Math.min(DOUBT.firstPauseMs * 2 ** (tries - 1), DOUBT.longestPauseMs);
      await sleep(parts.clock, pauseMs, this.signal);
      answer = (await this.askWidely(addresses, answer.node)) ?? (await this.ask(addresses, []));
      if (this.ready.has(answer.node)) return answer.logs;
    }
    // The block may be gone from the node, or never have reached the balancer's other backend.
    await this.confirm(answer.node);
    if (reader.others([answer.node]).length > 0) {
      answer = await this.ask(addresses, [answer.node]).catch(() => answer);
    }
    if (answer.logs.length === 0) {
      // A bloom that is not zero proves some log, but none of any one address.
      const level = this.mayWiden ? 'warn' : 'debug';
      const message = `block ${number} is taken to have no logs, although its bloom matches`;
      parts.log[level]({ layer: 'el', block: number }, message);
    }
    return answer.logs;
  }

  /** Throws unless a node serves this block's logs at all. */
  async checkServed(): Promise<void> {
    await this.ask(HARMLESS, []);
  }

  /**
   * A busy block's bloom matches most addresses by chance. Any log of the block shows that the node
   * is ready, so asking for all of them ends the doubt at once. Null where the node will not.
   */
  private async askWidely(addresses: readonly string[] | null, node: Node): Promise<Given | null> {
    if (addresses === null || !this.mayWiden) return null;
    try {
      const all = await this.ask(null, this.needs.reader.others([node]));
      return { logs: narrow(all.logs, addresses), node: all.node };
    } catch {
      this.mayWiden = false;
      return null;
    }
  }

  private async ask(addresses: readonly string[] | null, skip: readonly Node[]): Promise<Given> {
    const { hash, number } = this.entry;
    const read = (result: unknown): readonly FeedLog[] | string => {
      const logs = readLogs(result);
      if (typeof logs === 'string') return logs;
      return logs.every((log) => log.blockHash === hash && log.blockNumber === number)
        ? narrow(logs, addresses)
        : 'the answer holds logs of another block';
    };
    const params = [{ blockHash: hash, address: addresses ?? undefined }];
    const question = { method: 'eth_getLogs', params, block: number, read, skip };
    const { value: logs, node } = await this.needs.reader.ask(question, this.signal);
    if (logs.length > 0) this.ready.add(node);
    if (logs.length > 0 || this.holders.has(node)) return { logs, node };
    try {
      await this.confirm(node);
    } catch (error) {
      if (this.needs.reader.others([...skip, node]).length === 0) throw error;
      return this.ask(addresses, [...skip, node]);
    }
    // It may have got the block since it answered.
    return this.ask(addresses, skip);
  }

  private async confirm(node: Node): Promise<void> {
    const { reader } = this.needs;
    const { hash, number } = this.entry;
    const read = (result: unknown, from: Node): object | string =>
      from === node && isObject(result) ? result : 'the node does not have the block';
    const skip = reader.others([node]);
    const question = { method: 'eth_getBlockByHash', params: [hash, false], block: number, read };
    this.holders.delete(node);
    await reader.ask({ ...question, skip }, this.signal);
    this.holders.add(node);
  }
}

function narrow(logs: readonly FeedLog[], addresses: readonly string[] | null): readonly FeedLog[] {
  if (addresses === null) return logs;
  const wanted = new Set(addresses);
  return logs.filter((log) => wanted.has(log.address));
}
