// What a scripted execution node answers and announces, given its view of the chain. There is no
// socket and no timer here, so the simulation and the unit tests use it as well.

import { keccak_256 } from '@noble/hashes/sha3.js';
import {
  addressOf,
  branchOf,
  bytesOf,
  hashOf,
  logsOf,
  memoize,
  quantity,
  ZERO_HASH,
  type Block,
  type ChainView,
  type LogCriteria,
} from './chain.js';
import { failure, readMessage, writeReply, type Outcome, type RpcCall } from './jsonrpc.js';

/** Where real execution nodes differ. */
export interface ElDialect {
  /** 415 unless the Content-Type is JSON. */
  needsJsonContentType: boolean;
  /** Compresses whenever Accept-Encoding mentions gzip. */
  gzips: boolean;
  /** Of a jump or a reorg, `newHeads` announces the tip (geth) or every block (reth, Besu). */
  announces: 'tip' | 'every block';
  /** A log range past the head is an error (geth), or is cut at the head (anvil). */
  logsPastHead: 'error' | 'cut';
  /** Refuses log queries that name no address, as some providers do. */
  needsLogAddress: boolean;
  maxLogBlocks: number;
  /** Methods that it lacks. */
  lacks: string[];
}

export const gethDialect = (): ElDialect => ({
  needsJsonContentType: true,
  gzips: true,
  announces: 'tip',
  logsPastHead: 'error',
  needsLogAddress: false,
  maxLogBlocks: Infinity,
  lacks: [],
});

const blooms = new WeakMap<Block, string>();

const bloomBits = memoize((item) => {
  const hash = Buffer.from(keccak_256(bytesOf(item)));
  const bit = (offset: number): bigint => 1n << BigInt(hash.readUInt16BE(offset) & 2047);
  return bit(0) | bit(2) | bit(4);
});

/** The 2048-bit bloom of the yellow paper: three bits for each address and topic. */
export function logsBloom(block: Block): string {
  const known = blooms.get(block);
  if (known) return known;
  let bits = 0n;
  for (const log of block.logs) {
    for (const item of [log.address, ...log.topics]) bits |= bloomBits(item);
  }
  const bloom = `0x${bits.toString(16).padStart(512, '0')}`;
  blooms.set(block, bloom);
  return bloom;
}

/** What geth sends in a `newHeads` notification. */
export function headerJson(block: Block): Record<string, unknown> {
  return {
    parentHash: block.parent?.hash ?? ZERO_HASH,
    sha3Uncles: hashOf('no uncles'),
    miner: addressOf('miner'),
    stateRoot: block.stateRoot,
    transactionsRoot: hashOf(`transactions ${block.hash}`),
    receiptsRoot: hashOf(`receipts ${block.hash}`),
    logsBloom: logsBloom(block),
    difficulty: '0x0',
    number: quantity(block.number),
    gasLimit: '0x1c9c380',
    gasUsed: quantity(21_000 * block.logs.length),
    timestamp: quantity(block.timestamp),
    extraData: '0x',
    mixHash: ZERO_HASH,
    nonce: '0x0000000000000000',
    baseFeePerGas: '0x7',
    hash: block.hash,
  };
}

/** What geth answers to `eth_getBlockBy*`, with transaction hashes. */
export function blockJson(block: Block): Record<string, unknown> {
  return {
    ...headerJson(block),
    size: '0x400',
    transactions: logsOf(block).map((log) => log.transactionHash),
    uncles: [],
    withdrawals: [],
  };
}

/** Each log of the scripted chain has a transaction of its own. */
export function receiptsJson(block: Block): Record<string, unknown>[] {
  return logsOf(block).map((log) => {
    const { blockHash, blockNumber, transactionHash, transactionIndex } = log;
    return {
      blockHash,
      blockNumber,
      transactionHash,
      transactionIndex,
      status: '0x1',
      logs: [log],
    };
  });
}

/** One WebSocket connection, as the answering logic sees it. */
export interface Peer {
  send(text: string): void;
}

interface Subscription {
  readonly peer: Peer;
  readonly kind: string;
  readonly options: unknown;
}

/** The subscriptions that an execution node holds. */
export class ElSubscriptions {
  /** Subscriptions stay open and say nothing. */
  isMute = false;
  readonly kinds = new Set(['newHeads', 'logs', 'newPendingTransactions', 'syncing']);
  readonly #open = new Map<string, Subscription>();
  readonly #name: string;
  #serial = 0;

  constructor(name: string, view: ChainView, dialect: ElDialect) {
    this.#name = name;
    view.onMove(({ removed, added }) => {
      const heads = dialect.announces === 'tip' || added.length === 0 ? [view.head] : added;
      this.#push('newHeads', () => heads.map(headerJson));
      this.#push('logs', (criteria) => [
        ...removed.flatMap((block) => logsOf(block, criteria as LogCriteria, true)),
        ...added.flatMap((block) => logsOf(block, criteria as LogCriteria)),
      ]);
    });
  }

  /** Open subscriptions, of one kind or of all. */
  count(kind?: string): number {
    return [...this.#open.values()].filter((open) => !kind || open.kind === kind).length;
  }

  notify(kind: string, result: unknown): void {
    this.#push(kind, () => [result]);
  }

  subscribe(peer: Peer, [kind, options]: readonly unknown[]): Outcome {
    if (typeof kind !== 'string' || !this.kinds.has(kind)) {
      return failure(-32601, `no "${String(kind)}" subscription in eth namespace`);
    }
    const id = hashOf(`subscription ${this.#name} ${this.#serial++}`).slice(0, 34);
    this.#open.set(id, { peer, kind, options: options ?? undefined });
    return { result: id };
  }

  unsubscribe(peer: Peer, id: string): Outcome {
    if (this.#open.get(id)?.peer !== peer) return failure(-32000, 'subscription not found');
    return { result: this.#open.delete(id) };
  }

  /** Forgets what one connection, or every one, had subscribed to. */
  drop(peer?: Peer): void {
    for (const [id, open] of this.#open) if (!peer || open.peer === peer) this.#open.delete(id);
  }

  #push(kind: string, results: (options: unknown) => unknown[]): void {
    if (this.isMute) return;
    for (const [subscription, open] of this.#open) {
      if (open.kind !== kind) continue;
      for (const result of results(open.options)) {
        const params = { subscription, result };
        open.peer.send(JSON.stringify({ jsonrpc: '2.0', method: 'eth_subscription', params }));
      }
    }
  }
}

interface LogQuery extends LogCriteria {
  readonly blockHash?: string;
  readonly fromBlock?: string;
  readonly toBlock?: string;
}

/** What an execution node answers. It has no socket and no timer. */
export class ElLogic {
  readonly dialect: ElDialect = gethDialect();
  readonly subscriptions: ElSubscriptions;
  /** The answer to `eth_syncing`. */
  syncing: unknown = false;
  peers = 25;
  /** How far its answer to `eth_blockNumber` is above its head. */
  overstatesBy = 0;
  /** Hashes of the transactions that it has. */
  readonly transactions = new Set<string>();
  /** How often each block's logs are withheld before they are served. */
  lateLogs: { times: number; as: 'empty' | 'error' } = { times: 0, as: 'empty' };

  readonly name: string;
  readonly view: ChainView;
  readonly #logQueries = new Map<Block, number>();
  readonly #pendingFilters = new Map<string, string[]>();
  #serial = 0;

  constructor(name: string, view: ChainView) {
    this.name = name;
    this.view = view;
    this.subscriptions = new ElSubscriptions(name, view, this.dialect);
  }

  /** The reply to a whole message; `peer` is given when it came over a WebSocket. */
  answer(text: string, peer?: Peer): string | null {
    const message = readMessage(text);
    return writeReply(message, message?.calls.map((call) => this.call(call, peer)) ?? []);
  }

  /** `answer` for well-formed calls with small ids, at a fraction of its cost. */
  answerQuickly(text: string, intercept?: (call: RpcCall) => Outcome | undefined): string {
    const reply = (call: RpcCall): string => {
      const outcome = intercept?.(call) ?? this.call(call);
      const rest = blockTexts.get(outcome) ?? JSON.stringify(outcome);
      return `{"jsonrpc":"2.0","id":${JSON.stringify(call.id)},${rest.slice(1)}`;
    };
    const message = JSON.parse(text) as RpcCall | RpcCall[];
    return Array.isArray(message) ? `[${message.map(reply).join()}]` : reply(message);
  }

  call({ method, params }: RpcCall, peer?: Peer): Outcome {
    const missing = failure(-32601, `the method ${method} does not exist/is not available`);
    if (this.dialect.lacks.includes(method)) return missing;
    const [first] = params;
    switch (method) {
      case '':
        return failure(-32600, 'invalid request');
      case 'web3_clientVersion':
      case 'web3_sha3':
        return { result: this.name };
      case 'net_version':
        return { result: String(this.view.chain.id) };
      case 'eth_chainId':
        return { result: quantity(this.view.chain.id) };
      case 'eth_syncing':
        return { result: this.syncing };
      case 'eth_blockNumber':
        return { result: quantity(this.view.head.number + this.overstatesBy) };
      case 'net_peerCount':
        return { result: quantity(this.peers) };
      case 'eth_getBlockByNumber':
        return blockOutcome(this.view.find('number', this.#height(first)));
      case 'eth_getBlockByHash':
        return blockOutcome(this.view.byHash(String(first)));
      case 'eth_getBlockReceipts': {
        const block = this.view.byHash(String(first));
        return { result: block ? receiptsJson(block) : null };
      }
      case 'eth_getLogs':
        return this.#getLogs((first ?? {}) as LogQuery);
      case 'eth_getBalance':
      case 'eth_gasPrice':
        return { result: '0x7' };
      // Returns its input, so that a client can tell its own reply from any other.
      case 'eth_call':
        return { result: (first as { data?: unknown } | null)?.data ?? '0x' };
      case 'eth_sendTransaction':
        return { result: this.addTransaction(hashOf(`signed ${this.name} ${this.#serial++}`)) };
      case 'eth_sendRawTransaction': {
        const hash = `0x${Buffer.from(keccak_256(bytesOf(String(first)))).toString('hex')}`;
        if (this.transactions.has(hash)) return failure(-32000, 'already known');
        return { result: this.addTransaction(hash) };
      }
      case 'eth_getTransactionByHash':
        return { result: this.transactions.has(String(first)) ? { hash: first } : null };
      case 'eth_newPendingTransactionFilter': {
        const id = hashOf(`filter ${this.name} ${this.#serial++}`).slice(0, 34);
        this.#pendingFilters.set(id, []);
        return { result: id };
      }
      case 'eth_getFilterChanges': {
        const result = this.#pendingFilters.get(String(first))?.splice(0);
        return result ? { result } : failure(-32000, 'filter not found');
      }
      case 'eth_uninstallFilter':
        return { result: this.#pendingFilters.delete(String(first)) };
      case 'eth_subscribe':
        if (!peer) return failure(-32601, 'notifications not supported');
        return this.subscriptions.subscribe(peer, params);
      case 'eth_unsubscribe':
        return peer ? this.subscriptions.unsubscribe(peer, String(first)) : missing;
      default:
        return missing;
    }
  }

  /** Takes a transaction into the pool and announces it. */
  addTransaction(hash: string): string {
    this.transactions.add(hash);
    for (const changes of this.#pendingFilters.values()) changes.push(hash);
    this.subscriptions.notify('newPendingTransactions', hash);
    return hash;
  }

  /** Loses what a process loses when it ends. */
  forget(): void {
    this.subscriptions.drop();
    this.#pendingFilters.clear();
  }

  #height(tag: unknown): number {
    if (tag === 'earliest') return 0;
    return typeof tag === 'string' && tag.startsWith('0x') ? Number(tag) : this.view.head.number;
  }

  #getLogs(query: LogQuery): Outcome {
    const { dialect, view } = this;
    if (dialect.needsLogAddress && [query.address ?? []].flat().length === 0) {
      return failure(-32701, 'Please specify an address in your request');
    }
    if (query.blockHash !== undefined) {
      if (query.fromBlock ?? query.toBlock) {
        return failure(-32602, 'cannot specify both BlockHash and FromBlock/ToBlock');
      }
      const block = view.byHash(query.blockHash);
      return block ? this.#serveLogs([block], query) : failure(-32000, 'unknown block');
    }
    const from = this.#height(query.fromBlock);
    const to = this.#height(query.toBlock);
    if (dialect.logsPastHead === 'error') {
      if (from > to) return failure(-32602, 'invalid block range params');
      if (to > view.head.number) {
        return failure(-32602, 'block range extends beyond current head block');
      }
    }
    if (to - from >= dialect.maxLogBlocks) {
      return failure(-32005, `block range is too wide, the limit is ${dialect.maxLogBlocks}`);
    }
    return this.#serveLogs(branchOf(view.head, from, to), query);
  }

  #serveLogs(blocks: readonly Block[], criteria: LogCriteria): Outcome {
    const ready = blocks.filter((block) => {
      if (this.lateLogs.times === 0) return true;
      const asked = this.#logQueries.get(block) ?? 0;
      this.#logQueries.set(block, asked + 1);
      return asked >= this.lateLogs.times;
    });
    if (ready.length < blocks.length && this.lateLogs.as === 'error') {
      return failure(-32000, 'failed to get logs for block');
    }
    return { result: ready.flatMap((block) => logsOf(block, criteria)) };
  }
}

const blockOutcomes = new WeakMap<Block, Outcome>();
const blockTexts = new WeakMap<Outcome, string>();

/** A block is written once, because in the simulation probes ask for it all the time. */
function blockOutcome(block: Block | undefined): Outcome {
  if (!block) return { result: null };
  const known = blockOutcomes.get(block);
  if (known) return known;
  const outcome = { result: blockJson(block) };
  blockOutcomes.set(block, outcome);
  blockTexts.set(outcome, JSON.stringify(outcome));
  return outcome;
}
