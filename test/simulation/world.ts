// Builds one history's chain, nodes, proxies and clients, and carries out its steps.

import type { Config } from '../../src/config/config.js';
import { ancestor, type Block } from '../kit/chain.js';
import { VirtualClock } from '../kit/clock.js';
import type { NodePool } from '../../src/pool/node-pool.js';
import { ElLogic } from '../kit/el-logic.js';
import { BeaconClients } from './beacon-clients.js';
import { ServiceCheck } from './service-check.js';
import { Callers } from './callers.js';
import { Fleet } from './fleet.js';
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

const ROUTINE_STEPS = ['mine', 'join', 'leave', 'poll', 'call'];

export class World {
  readonly clock = new VirtualClock();
  readonly truth: Truth;
  readonly witness: Witness;
  readonly nodes: readonly SimulatedNode[];
  readonly upstreams: MemoryUpstream[] = [];
  readonly fleet: Fleet;
  readonly callers: Callers | BeaconClients;
  readonly followers: Followers | BeaconClients;
  readonly service: ServiceCheck;
  private config: Config;
  private readonly wire: Wire;
  private readonly poolChecks = new Map<App, PoolCheck>();
  private orphaned: Block | null = null;

  constructor(
    private readonly history: History,
    counts: Counts,
    story: string[] | null,
  ) {
    const { clock } = this;
    const { layer } = history;
    const truth = (this.truth = new Truth(clock, layer === 'cl'));
    const witness = (this.witness = new Witness(clock, counts, story));
    const nodes = (this.nodes = history.nodes
      .map((setup, index) => (index === 0 ? { ...setup, isBackup: false } : setup))
      .sort((a, b) => Number(a.isBackup) - Number(b.isBackup))
      .map((setup, index) => new SimulatedNode('abcd'.charAt(index), layer, setup, truth)));
    this.config = configFor(history, nodes);

    this.wire = this.createWire();

    const config = (): Config => this.config;
    const create = this.createProxy.bind(this);
    const fleet = (this.fleet = new Fleet(history.replicas, create, clock, witness));
    const victim = history.victim === null ? null : (nodes[history.victim % nodes.length] ?? null);
    const service = new ServiceCheck(fleet, layer, nodes, victim, config, clock, truth, witness);
    this.service = service;
    if (layer === 'el') {
      this.callers = new Callers(fleet, config, clock, truth, witness, service);
      this.followers = new Followers(fleet, this.callers, clock, truth, witness, service);
    } else {
      this.callers = this.followers = new BeaconClients(fleet, clock, truth, witness, service);
    }
    fleet.start();
  }

  /** Lets time pass, with the checks after every timer. Throws at the first violation. */
  pass(ms: number): Promise<void> {
    return this.clock.pass(ms, () => {
      for (const process of this.fleet.live) {
        this.poolChecks.get(process.app)?.checkRoute();
        if (process.app.pools[this.history.layer].route.state !== 'serving') continue;
        process.routesSince = Math.min(process.routesSince, this.clock.now());
      }
      if (this.witness.violation !== null) throw new Error(this.witness.violation);
      return this.fleet.ending();
    });
  }

  act(action: Action): void {
    const { fleet, truth, witness } = this;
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
    } else if (action.kind === 'unpin') void this.pool.unpin();
    else if (action.kind === 'restart the proxy') fleet.restart(action.replica, action.diesAfterMs);
    else if (action.kind === 'crash the proxy') fleet.crash(action.replica);
    else if (action.kind === 'break the store') fleet.breakStore(action.fault, action.replica);
    else if (action.kind === 'mend the store') fleet.mendStore();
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

    if (!ROUTINE_STEPS.includes(action.kind)) this.service.onChange();
    this.service.observe();
    for (const { name, state, logic } of this.nodes) {
      if (state === 'up' && logic instanceof ElLogic)
        logic.subscriptions.notify('newPendingTransactions', name);
    }
    witness.tell(() => this.nodes.map((n) => `${n.name} ${n.state} ${label(n.view.head)}`).join());
  }

  /** Why the replicas are not all serving from one node; null if they are. */
  disagreement(): string | null {
    const pools = this.fleet.serving.map(({ app }) => app.pools[this.history.layer]);
    if (pools.some(({ route }) => route.state !== 'serving')) return 'no node serves';
    // A replica keeps away from a node that it has ejected, for up to eight minutes.
    const free = pools.filter(
      ({ snapshot }) => !snapshot.nodes.some(({ reason }) => reason?.startsWith('ejected')),
    );
    const actives = new Set(free.map(({ snapshot }) => snapshot.active));
    return actives.size > 1 ? `the replicas use ${[...actives].join(' and ')}` : null;
  }

  /** That of the replica which the operator talks to. */
  private get pool(): NodePool {
    return this.fleet.at(this.history.jitter).app.pools[this.history.layer];
  }

  private createProxy(name: string, isLive: () => boolean): App {
    const { clock, nodes, service, witness, wire } = this;
    const { layer } = this.history;
    const config = (): Config => this.config;
    const connect = ({ name }: { name: string }): MemoryUpstream => {
      const upstream = new MemoryUpstream(nodes['abcd'.indexOf(name)] as SimulatedNode, wire);
      this.upstreams.push(upstream);
      return upstream;
    };
    const observer = {
      onSnapshot: (snapshot) => {
        if (snapshot.layer !== layer || !isLive()) return;
        check.onSnapshot(snapshot);
        service.onSnapshot(snapshot);
      },
      onEvent: (event) => {
        if (!isLive()) return;
        check.onEvent(event);
        service.onEvent(event, name);
      },
    };
    const app = createProxy(name, { load: config, clock, connect, observer }, witness);
    const check = new PoolCheck(app.pools[layer], nodes, config, clock, witness);
    this.poolChecks.set(app, check);
    return app;
  }

  private actOn(node: SimulatedNode, action: NodeAction): void {
    const { pool } = this;
    const now = this.clock.now();
    switch (action.kind) {
      case 'lag':
        return node.fallBehind(action.blocks);
      case 'fork':
        node.fork(action.depth, action.length, action.grows);
        // Until the chain has a block of its own above the fork's root, the others are only behind.
        if (this.history.victim !== null && action.depth === 0)
          this.act({ kind: 'mine', blocks: 1 });
        return;
      case 'join a fork': {
        const other = this.nodes.find((one) => one !== node && one.isOnFork);
        return other && node.joinFork(other);
      }
      case 'claim a height':
        return node.claimHeight(action.blocks);
      case 'wobble':
        return node.wobble();
      case 'stop finalizing':
        return void (node.finalizesFrom ??= node.view.head.number);
      case 'crash':
        return node.crash(action.loses, now);
      case 'freeze':
        return node.freeze(now);
      case 'mute':
        return node.toggleMute();
      case 'cut':
        this.service.disturb(node);
        return node.cut();
      case 'slow':
        return void (node.slowMs = action.ms);
      case 'sicken':
        return void (node.sickness = action.sickness);
      case 'mend':
        return node.mend();
      case 'drain':
        this.service.pastOf(node).wasSidelined = true;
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
    for (const node of without) this.service.pastOf(node).wasSidelined = true;
    if (this.callers instanceof Callers) this.callers.time.hasLostNode ||= without.length > 0;
    this.config = configFor(this.history, kept);
    for (const { app } of this.fleet.live) void app.reload();
  }

  private node(which: 'active' | number): SimulatedNode {
    const active = 'abcd'.indexOf(this.pool.snapshot.active ?? 'a');
    const index = this.history.victim ?? (which === 'active' ? active : which);
    return this.nodes[index % this.nodes.length] as SimulatedNode;
  }

  private createWire(): Wire {
    const { clock, nodes, truth, witness } = this;
    let state = this.history.jitter + 1;
    return {
      clock,
      random: () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647,
      onArrival: (node, text, lane) => {
        if (lane !== 'probe' && this.callers instanceof Callers) this.callers.noteArrival(text);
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
  }
}

function gist(json: string): string {
  const number = /"number":"(0x\w+)".*"hash":"0x(\w{4})/.exec(json);
  if (number) return `block ${Number(number[1])}/${number[2]}`;
  const short = json.replace(/"jsonrpc":"2.0",|"id":\d+,|"method":|"params":|"result":/g, '');
  return short.replace(/0x(\w{4})\w{36,}/g, '$1').slice(0, 110);
}
