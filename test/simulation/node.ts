import { ancestor, ChainView } from '../kit/chain.js';
import { ElLogic } from '../kit/el-logic.js';
import type { NodeSetup } from './history.js';
import { descendsFrom, type Truth } from './truth.js';

/** A node's process: the scripted logic, with what can go wrong around it. */
export class SimulatedNode {
  readonly view: ChainView;
  readonly logic: ElLogic;
  state: 'up' | 'frozen' | 'dead' = 'up';
  /** The longest that an answer takes. */
  slowMs = 0;
  /** The status with which it turns away all but probes. */
  refusal: number | null = null;
  /** Something has happened to it that may cost it its health. */
  wasDisturbed = false;
  /** When it last stopped answering. */
  downSince = 0;
  /** Grows each time it loses its connections. */
  cuts = 0;
  /** What breaks each open connection. */
  readonly connections = new Set<() => void>();
  /** Null while it is on a fork of its own. */
  private lag: number | null = 0;
  private lostBlocks = 0;
  private frozenWork: (() => void)[] = [];

  constructor(
    readonly name: string,
    readonly setup: NodeSetup,
    private readonly truth: Truth,
  ) {
    this.view = new ChainView(truth.chain);
    this.view.stay();
    this.logic = new ElLogic(name, this.view);
    if (setup.dialect === 'anvil') {
      Object.assign(this.logic.dialect, { announces: 'every block', logsPastHead: 'cut' });
    }
    truth.observe(this.view);
    truth.chain.onHead(() => this.track());
  }

  fallBehind(blocks: number): void {
    this.lag = blocks;
    this.track();
  }

  fork(depth: number, length: number): void {
    if (this.state !== 'up') return;
    const { head } = this.view;
    this.lag = null;
    this.view.stay(this.truth.grow(ancestor(head, 'number', head.number - depth), length));
  }

  /** It comes back without its last blocks, and without what it knew of other forks. */
  crash(loses: number, now: number): void {
    if (this.state === 'up') this.downSince = now;
    this.state = 'dead';
    this.lostBlocks = loses;
    this.frozenWork = [];
    this.logic.forget();
    this.cut();
  }

  freeze(now: number): void {
    if (this.state !== 'up') return;
    this.state = 'frozen';
    this.downSince = now;
  }

  cut(): void {
    this.cuts += 1;
    for (const sever of [...this.connections]) sever();
  }

  /** Ends every fault but a mute socket. A node that restarts catches up with the next block. */
  mend(): void {
    const wasDead = this.state === 'dead';
    this.state = 'up';
    this.slowMs = this.lag = 0;
    this.refusal = null;
    for (const work of this.frozenWork.splice(0)) work();
    if (!wasDead) return this.track();
    const { head } = this.view;
    this.view.stay(ancestor(head, 'number', head.number - this.lostBlocks));
    this.view.forgetOthers();
  }

  hearGossip(peers: readonly SimulatedNode[]): void {
    for (const { logic } of peers) {
      for (const hash of logic.transactions) this.logic.transactions.add(hash);
    }
  }

  whenAwake(work: () => void): void {
    if (this.state === 'frozen') this.frozenWork.push(work);
    else if (this.state === 'up') work();
  }

  /** A node that lags waits for the chain; it does not go back. */
  private track(): void {
    if (this.state !== 'up' || this.lag === null) return;
    const { head } = this.truth.chain;
    const target = ancestor(head, 'number', head.number - this.lag);
    if (!descendsFrom(this.view.head, target)) this.view.stay(target);
  }
}
