import {
  compareStreams,
  HeadTrail,
  LogLedger,
  type Comparison,
  type Header,
  type Log,
} from '../kit/oracles.js';
import { EventClient, rpc, type SocketClient } from '../kit/clients.js';
import { until } from '../kit/until.js';
import { branchOf, MARKET, TRANSFER, type Block, type Chain } from '../kit/chain.js';
import type { SoakNetwork } from './soak-network.js';

const SUBSCRIBED = { topics: [TRANSFER] };
const POLLED = { address: MARKET };

const logKey = (log: Log): string => `${log.blockHash}/${log.logIndex}`;
const hashesAfter = (chain: Chain, start: Block): string[] =>
  branchOf(chain.head, start.number + 1).map((block) => block.hash);

/** The clients that stay for the whole run. Start them while the chains stand still. */
export class Followers {
  readonly #start: Record<'el' | 'cl', Block>;
  readonly #heads = new HeadTrail();
  readonly #polledHeads = new HeadTrail();
  readonly #subscribed: LogLedger;
  readonly #polled: LogLedger;
  readonly #beacon: EventClient;
  #filters: unknown[] = [];

  constructor(
    private readonly chains: SoakNetwork['chains'],
    private readonly url: string,
    onProblem: (problem: unknown) => void,
  ) {
    this.#start = { el: chains.el.head, cl: chains.cl.head };
    this.#subscribed = new LogLedger(chains.el.head.number);
    this.#polled = new LogLedger(chains.el.head.number);
    this.#beacon = new EventClient(url, ['head', 'block', 'finalized_checkpoint'], onProblem);
  }

  async start(socket: SocketClient): Promise<void> {
    await socket.follow(['newHeads'], (header: Header) => this.#heads.add(header));
    await socket.follow(['logs', SUBSCRIBED], (log: Log) => this.#subscribed.apply(log));
    this.#filters = [
      await rpc(this.url, 'eth_newFilter', [POLLED]),
      await rpc(this.url, 'eth_newBlockFilter'),
    ];
    await until(() => this.#beacon.isOpen, 'the event stream to open');
  }

  async poll(): Promise<void> {
    const [logs, blocks] = this.#filters;
    const changes = <T>(id: unknown): Promise<T[]> => rpc(this.url, 'eth_getFilterChanges', [id]);
    for (const log of await changes<Log>(logs)) this.#polled.apply(log);
    for (const hash of await changes<string>(blocks)) {
      const block = this.chains.el.byHash(hash);
      if (!block?.parent) throw new Error(`the block filter gave the unknown block ${hash}`);
      this.#polledHeads.add({ hash, parentHash: block.parent.hash, number: `${block.number}` });
    }
  }

  /** Each stream against the canonical chain as it is now. */
  compare(): Record<string, Comparison> {
    const { el, cl } = this.chains;
    const hashes = hashesAfter(el, this.#start.el);
    const logs = (criteria: object): string[] =>
      el.getLogs(criteria, this.#start.el.number + 1).map(logKey);
    const roots = hashesAfter(cl, this.#start.cl);
    const canonical = new Set(roots);
    // A beacon node announces orphans too, and announces a block again when a reorg restores it.
    const announced = this.#beacon.of('block').map((event) => String(event.block));
    const beaconBlocks = announced.filter((root) => canonical.has(root));
    const epochs = this.#beacon.of('finalized_checkpoint').map((event) => String(event.epoch));
    const lastHead = this.#beacon.of('head').slice(-1);
    return {
      heads: compareStreams(this.#heads.hashes, hashes),
      'block filter': compareStreams(this.#polledHeads.hashes, hashes),
      logs: compareStreams(this.#subscribed.logs.map(logKey), logs(SUBSCRIBED)),
      'log filter': compareStreams(this.#polled.logs.map(logKey), logs(POLLED)),
      'beacon blocks': compareStreams(beaconBlocks, roots),
      'beacon checkpoints': compareStreams(
        epochs,
        [...new Set(epochs)].sort((a, b) => +a - +b),
      ),
      'last beacon head': compareStreams(
        lastHead.map((event) => String(event.block)),
        [cl.head.hash],
      ),
    };
  }

  close(): void {
    this.#beacon.close();
  }
}
