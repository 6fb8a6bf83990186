import type { Config } from '../../src/config/config.js';
import { ancestor, type Block } from '../kit/chain.js';
import { VirtualClock } from '../kit/clock.js';
import { Callers } from './callers.js';
import { Followers } from './followers.js';
import type { Action, History } from './history.js';
import { MemoryUpstream, type Wire } from './memory-upstream.js';
import { SimulatedNode } from './node.js';
import { PoolCheck } from './pool-check.js';
import { configFor, createProxy } from './proxy.js';
import type { App } from '../../src/app.js';
import { label, Truth } from './truth.js';
import { Witness, type Counts } from './witness.js';

type NodeAction = Extract<Action, { node: unknown }>;

/** One history's chain, nodes, proxy and clients. */
export class World {
  readonly clock = new VirtualClock();
  readonly truth = new Truth(this.clock);
  readonly witness: Witness;
  readonly nodes: readonly SimulatedNode[];
  readonly upstreams: MemoryUpstream[] = [];
  readonly proxy: App;
  readonly callers: Callers;
  readonly followers: Followers;
  config: Config;
  private readonly poolCheck: PoolCheck;
  private orphaned: Block | null = null;
  /** Nodes that an operator has taken out at some time. */
  private readonly sidelined = new Set<SimulatedNode>();

  constructor(
    private readonly history: History,
    counts: Counts,
    story: string[] | null,
  ) {
    const { clock, truth } = this;
    const witness = (this.witness = new Witness(clock, counts, story));
    const nodes = (this.nodes = history.nodes
      .map((setup, index) => (index === 0 ? { ...setup, isBackup: false } : setup))
      .sort((a, b) => Number(a.isBackup) - Number(b.isBackup))
      .map((setup, index) => new SimulatedNode('abcd'.charAt(index), setup, truth)));
    this.config = configFor(nodes, history.failbackDelayMs);

    let state = history.jitter + 1;
    const wire: Wire = {
      clock,
      random: () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647,
      onArrival: (node, text, lane) => {
        if (lane !== 'probe') this.callers.noteArrival(text);
        if (text.includes('eth_sendRawTransaction')) node.hearGossip(nodes);
      },
      onAnswer: (node, text, answer) => {
        witness.tell(() => `  ${node.name} answers ${gist(text)}: ${gist(answer)}`);
        if (text.includes('eth_getBlockByHash') && answer.endsWith('null}')) {
          truth.noteDenied(/0x\w{64}/.exec(text)?.[0] ?? '');
        }
        if (answer.includes('already known')) witness.count('repeats found known');
      },
    };
    const connect = ({ name }: { name: string }): MemoryUpstream => {
      const upstream = new MemoryUpstream(this.node('abcd'.indexOf(name)), wire);
      this.upstreams.push(upstream);
      return upstream;
    };
    const config = (): Config => this.config;
    const observer = {
      onSnapshot: (snapshot) => snapshot.layer === 'el' && this.poolCheck.onSnapshot(snapshot),
      onEvent: (event) => this.poolCheck.onEvent(event),
    };
    this.proxy = createProxy({ load: config, clock, connect, observer }, witness);
    this.poolCheck = new PoolCheck(this.proxy.pools.el, nodes, config, clock, witness);
    this.callers = new Callers(this.proxy, config, clock, truth, witness, () =>
      this.hasSteadyNode(),
    );
    this.followers = new Followers(this.proxy, this.callers, truth, witness);
    this.proxy.startPools();
  }

  /** Lets time pass, with the checks after every timer. Throws at the first violation. */
  pass(ms: number): Promise<void> {
    return this.clock.pass(ms, () => {
      this.poolCheck.checkRoute();
      if (this.witness.violation !== null) throw new Error(this.witness.violation);
    });
  }

  act(action: Action): void {
    const { truth, witness } = this;
    const { head } = truth.chain;
    witness.tell(() => `STEP ${JSON.stringify(action)}`);
    witness.count(`steps: ${action.kind}`);
    if ('node' in action) this.actOn(this.node(action.node), action);
    else if (action.kind === 'mine') {
      for (let i = 0; i < action.blocks; i++) truth.chain.setHead(truth.grow(truth.chain.head, 1));
    } else if (action.kind === 'reorg') {
      const fork = ancestor(head, 'number', head.number - action.depth);
      this.orphaned = head;
      truth.chain.setHead(truth.grow(fork, Math.max(action.depth + action.gain, 1)));
    } else if (action.kind === 'undo reorg') {
      if (this.orphaned) truth.chain.setHead(truth.grow(this.orphaned, 1));
      this.orphaned &&= head;
    } else if (action.kind === 'unpin') void this.proxy.pools.el.unpin();
    else if (action.kind === 'reload') this.reload(action.without.map((which) => this.node(which)));
    else if (action.kind === 'join') this.followers.join(action.as, action.criteria);
    else if (action.kind === 'leave') this.followers.leave(action.client);
    else if (action.kind === 'poll') this.followers.pollAll();
    else if (action.kind === 'outrun') this.outrun(action.blocks);
    else if (action.kind === 'call') this.callers.act(action.what, action.hangsUp);
    else {
      this.callers.act(action.what, false);
      // By then the call has arrived, and its answer has not.
      this.clock.after(2, () => this.act({ kind: 'crash', node: 'active', loses: 0 }));
    }

    this.noteLaggards();
    for (const { name, state, logic } of this.nodes) {
      if (state === 'up') logic.subscriptions.notify('newPendingTransactions', name);
    }
    witness.tell(() => this.nodes.map((n) => `${n.name} ${n.state} ${label(n.view.head)}`).join());
  }

  private actOn(node: SimulatedNode, action: NodeAction): void {
    const pool = this.proxy.pools.el;
    const now = this.clock.now();
    if (['crash', 'freeze', 'cut', 'slow', 'refuse'].includes(action.kind))
      node.wasDisturbed = true;
    switch (action.kind) {
      case 'lag':
        return node.fallBehind(action.blocks);
      case 'fork':
        return node.fork(action.depth, action.length);
      case 'crash':
        return node.crash(action.loses, now);
      case 'freeze':
        return node.freeze(now);
      case 'mute':
        return void (node.logic.subscriptions.isMute = !node.logic.subscriptions.isMute);
      case 'cut':
        return node.cut();
      case 'slow':
        return void (node.slowMs = action.ms);
      case 'refuse':
        return void (node.refusal = action.status);
      case 'mend':
        return node.mend();
      case 'drain':
        this.sidelined.add(node);
        return void pool.drain(node.name, action.force);
      case 'undrain':
        return void pool.undrain(node.name);
      case 'pin':
        return void pool.pin(node.name);
    }
  }

  /** The active node gets blocks that the others do not. */
  private outrun(blocks: number): void {
    for (const node of this.nodes) if (node !== this.node('active')) node.fallBehind(blocks);
    this.act({ kind: 'mine', blocks });
  }

  private reload(without: readonly SimulatedNode[]): void {
    const kept = this.nodes.filter((node) => !without.includes(node));
    if (kept.length === 0) return;
    for (const node of without) this.sidelined.add(node);
    this.config = configFor(kept, this.history.failbackDelayMs);
    void this.proxy.reload();
  }

  private node(which: 'active' | number): SimulatedNode {
    const { active } = this.proxy?.pools.el.snapshot ?? {};
    const index = which === 'active' ? 'abcd'.indexOf(active ?? 'a') : which;
    return this.nodes[index % this.nodes.length] as SimulatedNode;
  }

  /** A node that is further than the limit below a head that any node has had may be taken out. */
  private noteLaggards(): void {
    const lowest = this.truth.peak - this.config.global.maxElLagBlocks;
    for (const node of this.nodes) node.wasDisturbed ||= node.view.head.number < lowest;
  }

  /** One node has been fine throughout, and the retries are enough to reach it. */
  private hasSteadyNode(): boolean {
    const isSteady = (node: SimulatedNode) => !node.wasDisturbed && !this.sidelined.has(node);
    const troubled = this.nodes.filter((node) => !isSteady(node)).length;
    return troubled < this.nodes.length && troubled <= this.config.global.maxRetries;
  }
}

function gist(json: string): string {
  const number = /"number":"(0x\w+)".*"hash":"0x(\w{4})/.exec(json);
  if (number) return `block ${Number(number[1])}/${number[2]}`;
  const short = json.replace(/"jsonrpc":"2.0",|"id":\d+,|"method":|"params":|"result":/g, '');
  return short.replace(/0x(\w{4})\w{36,}/g, '$1').slice(0, 110);
}
