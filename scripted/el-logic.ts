import { keccak_256 } from '@noble/hashes/sha3.js';
import { blockJson } from './block-json.js';
import { branchOf, type Block } from './block.js';
import type { ChainView } from './chain-view.js';
import { gethDialect, type ElDialect } from './el-dialect.js';
import { ElSubscriptions, type Peer } from './el-subscriptions.js';
import { bytesOf, hashOf, quantity } from './hex.js';
import { logsOf, type LogCriteria } from './logs-of.js';
import { failure, readMessage, writeReply, type Outcome, type RpcCall } from './rpc-message.js';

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

  call({ method, params }: RpcCall, peer?: Peer): Outcome {
    const missing = failure(-32601, `the method ${method} does not exist/is not available`);
    if (this.dialect.lacks.includes(method)) return missing;
    const [first] = params;
    switch (method) {
      case '':
        return failure(-32600, 'invalid request');
      case 'web3_clientVersion':
        return { result: this.name };
      case 'net_version':
        return { result: String(this.view.chain.id) };
      case 'eth_chainId':
        return { result: quantity(this.view.chain.id) };
      case 'eth_syncing':
        return { result: this.syncing };
      case 'eth_blockNumber':
        return { result: quantity(this.view.head.number) };
      case 'eth_getBlockByNumber':
        return blockOutcome(this.view.find('number', this.#height(first)));
      case 'eth_getBlockByHash':
        return blockOutcome(this.view.byHash(String(first)));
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

function blockOutcome(block: Block | undefined): Outcome {
  return { result: block ? blockJson(block) : null };
}
