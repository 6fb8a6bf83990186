// A node's process: the kit's logic and view of the chain, with what can go wrong around them.

import type { Layer } from '../../src/config/config.js';
import type { NodeRequest } from '../../src/upstream/upstream.js';
import { BeaconLogic } from '../kit/beacon-logic.js';
import { ancestor, ChainView, quantity } from '../kit/chain.js';
import { ElLogic } from '../kit/el-logic.js';
import { failure, type Outcome, type RpcCall } from '../kit/jsonrpc.js';
import type { NodeSetup, Sickness } from './history.js';
import { TAG_DEPTHS } from './time-check.js';
import { descendsFrom, type Truth } from './truth.js';

export interface Answer {
  readonly status: number;
  readonly type: string;
  readonly body: string;
}

/** A node that wobbles is a balancer before so many backends, each one block behind the last. */
const BACKENDS = 3;

export const SICK_ERRORS = { 'times out': 'request timed out', 'fails 9 in 10': 'database closed' };

const json = (body: string, status = 200): Answer => ({ status, type: 'application/json', body });
const page = (status: number): Answer => ({
  status,
  type: 'text/html',
  body: '<html>Sorry</html>',
});

export class SimulatedNode {
  readonly view: ChainView;
  readonly logic: ElLogic | BeaconLogic;
  state: 'up' | 'frozen' | 'dead' = 'up';
  /** The longest that an answer takes. */
  slowMs = 0;
  sickness: Sickness | null = null;
  /** By how many blocks it overstates its height. */
  overstates = 0;
  wobbles = false;
  /** The head that its `safe` and `finalized` are stuck at. */
  finalizesFrom: number | null = null;
  /** When it last stopped answering. */
  downSince = 0;
  /** Grows each time it loses its connections. */
  cuts = 0;
  /** What breaks each open connection. */
  readonly connections = new Set<() => void>();
  /** How many blocks it keeps behind the chain, unless it is on a fork. */
  private course: number | 'fork' | 'growing fork' = 0;
  private turn = 0;
  private lostBlocks = 0;
  private frozenWork: (() => void)[] = [];

  constructor(
    readonly name: string,
    layer: Layer,
    readonly setup: NodeSetup,
    private readonly truth: Truth,
  ) {
    this.view = new ChainView(truth.chain);
    this.view.stay();
    this.logic = new (layer === 'el' ? ElLogic : BeaconLogic)(name, this.view);
    if (this.logic instanceof ElLogic && setup.dialect === 'anvil') {
      Object.assign(this.logic.dialect, { announces: 'every block', logsPastHead: 'cut' });
    }
    truth.observe(this.view);
    truth.chain.onHead(() => this.track());
  }

  get isOnFork(): boolean {
    return typeof this.course === 'string';
  }

  /** It has a fault other than being behind. */
  get isFaulty(): boolean {
    const { state, slowMs, sickness, overstates, isOnFork } = this;
    if (this.wobbles || this.finalizesFrom !== null) return true;
    return state !== 'up' || slowMs > 0 || sickness !== null || overstates > 0 || isOnFork;
  }

  /** How long its sickness holds up a request. `luck` is from 0 up to 1. */
  sickDelayMs(luck: number): number {
    const { sickness } = this;
    if (sickness === 'hangs' || (sickness === 'hangs on 1 in 5' && luck < 0.2)) return Infinity;
    if (sickness === 'is 800 ms late') return 800;
    return sickness === 'is 5 s late' ? 5000 : 0;
  }

  /** What its sickness makes it answer; null for the right answer. */
  sickAnswer({ body }: NodeRequest, luck: number): Answer | null {
    const { sickness, logic } = this;
    const fail = (code: number, message: string): Answer =>
      logic instanceof ElLogic
        ? json(logic.answerQuickly(String(body), () => failure(code, message)))
        : json(JSON.stringify({ code: 500, message }), 500);
    if (typeof sickness === 'number') return page(sickness);
    if (sickness === 'gives a web page') return page(200);
    if (sickness === 'times out') return fail(-32002, SICK_ERRORS['times out']);
    return sickness === 'fails 9 in 10' && luck < 0.9 ? fail(-32603, SICK_ERRORS[sickness]) : null;
  }

  answer({ method, path, body }: NodeRequest): Answer {
    const { logic } = this;
    if (logic instanceof ElLogic) return json(logic.answerQuickly(String(body), this.answerHeight));
    const rest = { query: new URLSearchParams(), headers: {}, body: body ?? Buffer.alloc(0) };
    const answer = logic.answer({ method, url: path, path, ...rest });
    return json(String(answer.body ?? ''), answer.status);
  }

  fallBehind(blocks: number): void {
    this.course = blocks;
    this.track();
  }

  fork(depth: number, length: number, grows: boolean): void {
    if (this.state !== 'up') return;
    const { head } = this.view;
    this.course = grows ? 'growing fork' : 'fork';
    this.view.stay(this.truth.grow(ancestor(head, 'number', head.number - depth), length));
  }

  /** Keeps to the other node's head for as long as both are on forks. */
  joinFork(other: SimulatedNode): void {
    if (this.state !== 'up') return;
    this.course = 'fork';
    const follow = (): void => {
      if (this.course !== 'fork' || !other.isOnFork) stop();
      else if (this.state === 'up') this.view.stay(other.view.head);
    };
    const stop = other.view.onMove(follow);
    follow();
  }

  /** An execution node names a height that it has no block for; a beacon node is optimistic. */
  claimHeight(blocks: number): void {
    if (this.state !== 'up') return;
    this.overstates = blocks;
    if (this.logic instanceof ElLogic) return;
    this.logic.syncing.is_optimistic = true;
    this.fork(0, Math.min(blocks, 40), false);
  }

  /** Its slowest backend is behind, so a stream may start that far back. */
  wobble(): void {
    const { truth, view } = this;
    this.wobbles = true;
    truth.settledHeight = Math.min(truth.settledHeight, view.head.number - (BACKENDS - 1));
  }

  toggleMute(): void {
    const streams = this.logic instanceof ElLogic ? this.logic.subscriptions : this.logic;
    streams.isMute = !streams.isMute;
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
    const { logic, view, isOnFork } = this;
    const wasDead = this.state === 'dead';
    this.state = 'up';
    this.slowMs = this.course = this.overstates = 0;
    this.sickness = this.finalizesFrom = null;
    this.wobbles = false;
    if (logic instanceof BeaconLogic) logic.syncing.is_optimistic = false;
    for (const work of this.frozenWork.splice(0)) work();
    if (isOnFork) view.stay(this.truth.chain.head);
    if (!wasDead) return this.track();
    view.stay(ancestor(view.head, 'number', view.head.number - this.lostBlocks));
    view.forgetOthers();
  }

  hearGossip(peers: readonly SimulatedNode[]): void {
    const known = ({ logic }: SimulatedNode): Set<string> => (logic as ElLogic).transactions;
    for (const peer of peers) for (const hash of known(peer)) known(this).add(hash);
  }

  whenAwake(work: () => void): void {
    if (this.state === 'frozen') this.frozenWork.push(work);
    else if (this.state === 'up') work();
  }

  private readonly answerHeight = (call: RpcCall): Outcome | undefined => {
    const { method, params } = call;
    if (method !== 'eth_blockNumber' && method !== 'eth_getBlockByNumber') return undefined;
    const head = this.view.head.number - (this.wobbles ? this.turn++ % BACKENDS : 0);
    if (method === 'eth_blockNumber') return { result: quantity(head + this.overstates) };
    const [id] = params;
    let number = id === 'latest' ? head : Number(id);
    if (id === 'safe' || id === 'finalized') {
      number = Math.max(Math.min(head, this.finalizesFrom ?? head) - TAG_DEPTHS[id], 0);
    }
    if (number > head) return { result: null };
    return (this.logic as ElLogic).call({ ...call, params: [quantity(number)] });
  };

  /** A node that lags waits for the chain; it does not go back. */
  private track(): void {
    const { course, truth, view } = this;
    if (this.state !== 'up' || course === 'fork') return;
    if (course === 'growing fork') return view.stay(truth.grow(view.head, 1));
    const { head } = truth.chain;
    const target = ancestor(head, 'number', head.number - course);
    if (!descendsFrom(view.head, target)) view.stay(target);
  }
}
