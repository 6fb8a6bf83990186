// One layer's nodes. The pool feeds the health reducer with probes, attempts, commands and time, and
// carries out what it decides: it publishes the route and the snapshot, and prepares the next node.
// The chain, the drains, the pin and the choice of node are kept in the store, and come back from it as
// inputs: after a restart, and from other replicas.

import { isDeepStrictEqual } from 'node:util';
import type { Config, Layer, NodeConfig } from '../config/config.js';
import { countedHead, weighHeads } from '../health/checks.js';
import { applyCommand, type Command } from '../health/commands.js';
import { lookupsFor } from '../health/forks.js';
import { nextDeadline, probesDue, step, type Input } from '../health/reducer.js';
import { choose, rankAvailable, voteOf } from '../health/select.js';
import { takeSnapshot, type Head, type LayerEvent, type Snapshot } from '../health/snapshot.js';
import {
  INITIAL_STATE,
  nodeById,
  rulesFor,
  type HealthState,
  type Moment,
  type ProbeRound,
  type Rules,
} from '../health/state.js';
import type { Clock, Timer } from '../lib/clock.js';
import { readable, type Log } from '../lib/log.js';
import { withoutParameters } from '../lib/requests.js';
import type { Store } from '../state/store.js';
import type { Upstream } from '../upstream/upstream.js';
import { KeptChain } from './kept-chain.js';
import { KeptControls } from './kept-controls.js';
import { meteredIntervalMs } from './metered.js';
import { NodeRegistry, ProbedNode } from './nodes.js';
import type {
  AttemptResult,
  ControlResult,
  Controls,
  Node,
  Pool,
  PoolListener,
  Route,
} from './pool.js';
import type { Probe } from './prober.js';
import { isBlamed } from './stats.js';
import { Votes } from './votes.js';

type Notice = (listener: PoolListener) => void;

const KEPT_WORDS = {
  drain: 'drained',
  undrain: 'no longer drained',
  pin: 'pinned',
  unpin: 'no longer pinned',
};

export interface PoolDeps {
  readonly layer: Layer;
  readonly config: () => Config;
  readonly clock: Clock;
  readonly log: Log;
  readonly store: Store;
  readonly redact: (text: string) => string;
  readonly connect: (node: NodeConfig) => Upstream;
  readonly probe: Probe;
}

export class NodePool implements Pool, Controls {
  readonly layer: Layer;
  route: Route = { state: 'waiting' };
  snapshot: Snapshot;
  nodes: readonly Node[] = [];
  private state: HealthState = INITIAL_STATE;
  private rules: Rules;
  private readonly registry: NodeRegistry;
  private readonly keptChain: KeptChain;
  private readonly keptControls: KeptControls;
  private readonly votes: Votes;
  private listener: PoolListener | null = null;
  private readonly notices: Notice[] = [];
  private preparing: AbortController | null = null;
  private deadline: Timer | null = null;
  private waiters: (() => void)[] = [];
  private downSince = -Infinity;
  private closed = false;

  constructor(private readonly deps: PoolDeps) {
    this.layer = deps.layer;
    this.rules = rulesFor(deps.layer, deps.config());
    this.registry = new NodeRegistry({
      ...deps,
      intervalMs: (node) => this.intervalOf(node),
      onDue: (node) => this.probe(node),
    });
    const follow = (): void => this.followStore();
    this.keptChain = new KeptChain(deps, follow);
    this.keptControls = new KeptControls(deps, follow);
    this.votes = new Votes(deps, follow);

    this.snapshot = takeSnapshot(this.state, this.rules, this.moment());
    this.takeNodes('startup');
  }

  start(listener: PoolListener): void {
    this.listener = listener;
    this.followStore();
    this.registry.probeAll();
  }

  /** Resolves once the new nodes are judged and the switch that follows, if any, is made. */
  reload(): Promise<void> {
    if (this.closed) return Promise.resolve();
    this.rules = rulesFor(this.layer, this.deps.config());
    this.takeNodes(this.state.round?.cause ?? 'reload');
    this.followStore();
    this.registry.probeAll();
    return this.settled();
  }

  /** Stops probing, and lets requests in flight finish. */
  close(): Promise<void> {
    this.stop();
    return this.registry.close();
  }

  /** Stops probing, and fails requests in flight. */
  destroy(): Promise<void> {
    this.stop();
    return this.registry.destroy();
  }

  probeSoon(node: Node): void {
    if (node instanceof ProbedNode) node.prober.trigger();
  }

  connectionLost(node: Node): void {
    if (!(node instanceof ProbedNode) || !this.registry.nodes.has(node.id)) return;
    node.mayHaveChanged = true;
    node.lostAt = this.deps.clock.now();
    node.prober.trigger();
    this.notify([(listener) => listener.onConnectionLost(node)]);
  }

  record(attempts: readonly AttemptResult[]): void {
    for (const attempt of attempts) {
      const { node, origin, outcome, reason } = attempt;
      if (!(node instanceof ProbedNode)) continue;
      if (origin === 'probe' && outcome === 'local_error') node.hadLocalError = true;
      if (origin === 'probe' || origin === 'replay') continue;
      // A node that fails its probes is simply down, and they decide when it is back.
      const isAtFault =
        isBlamed(attempt, attempts) && nodeById(this.state, node.id)?.failedProbes === 0;
      const { stats } = node;
      stats.add(isAtFault, this.deps.clock.now());
      if (!isAtFault || !stats.deservesEjection) continue;
      const { blamed, requests } = stats;
      stats.clear();
      const detail = withoutParameters(reason);
      this.apply({ kind: 'eject', id: node.id, blamed, requests, detail });
    }
  }

  findReserve(
    mayTry: (node: Node) => boolean,
    since: number,
    arrivedAt = since,
  ): Node | 'wait' | null {
    const { clock, config } = this.deps;
    const isDown = this.route.state === 'down' && this.downSince <= arrivedAt;
    const mayWait = clock.now() < (isDown ? this.downSince : since) + config().global.catchUpWaitMs;
    let found: 'wait' | null = null;
    for (const { id, judged, drained, removed, fault } of this.state.nodes) {
      const node = this.registry.nodes.get(id);
      if (node === undefined || !judged || drained || removed || !mayTry(node)) continue;
      if (fault === null && node.probedAt > node.lostAt) return node;
      // In a layer that is down every node has just been probed, so only one that lags is worth a wait.
      const isUntested = !isDown && node.probedAt <= since;
      if (!mayWait || !(isUntested || fault?.kind === 'lagging')) continue;
      node.prober.trigger();
      found = 'wait';
    }
    return found;
  }

  noteSocket(node: Node, said: string | null): void {
    if (!(node instanceof ProbedNode)) return;
    const problem = said === null ? null : readable(said, this.deps.redact);
    if (nodeById(this.state, node.id)?.socketProblem === problem) return;
    this.apply({ kind: 'socket', id: node.id, problem });
  }

  noteFinality(node: Node, isBehind: boolean): void {
    if (!(node instanceof ProbedNode)) return;
    if (nodeById(this.state, node.id)?.lacksFinality === isBehind) return;
    this.apply({ kind: 'finality', id: node.id, isBehind });
  }

  notePrepared(node: Node, isPrepared: boolean | null): void {
    if (!(node instanceof ProbedNode)) return;
    if (nodeById(this.state, node.id)?.isPrepared === isPrepared) return;
    this.apply({ kind: 'fee_recipients', id: node.id, isPrepared });
  }

  drain(name: string, force: boolean): Promise<ControlResult> {
    return this.command({ kind: 'drain', name, force });
  }

  undrain(name: string): Promise<ControlResult> {
    return this.command({ kind: 'undrain', name });
  }

  pin(name: string): Promise<ControlResult> {
    return this.command({ kind: 'pin', name });
  }

  unpin(): Promise<ControlResult> {
    return this.command({ kind: 'unpin' });
  }

  private async command(command: Command): Promise<ControlResult> {
    // Which node is the last healthy one is not known before the verdicts.
    if (this.state.round) await this.settled();
    const isUndrain = command.kind === 'undrain' || command.kind === 'pin';
    const refusal = isUndrain && this.keptControls.whyStaysDrained(command.name);
    if (refusal) return { ok: false, why: 'conflict', message: refusal };
    const at = this.moment();
    const result = applyCommand(this.state, command, this.rules, at);
    if (!result.ok) return result;
    const { node, message, inputs } = result;
    if (inputs.length > 0) {
      const { layer } = this;
      const cause = command.kind;
      this.notify([this.announce({ kind: 'operator', at: at.wall, layer, node, cause, message })]);
    }
    for (const input of inputs) this.keptControls.keep(this.state, input);
    for (const input of inputs) this.apply(input);
    await Promise.all([this.settled(), this.deps.store.saved()]);
    return { ok: true, message };
  }

  private takeNodes(cause: ProbeRound['cause']): void {
    const nodes = this.registry.enrol(this.deps.config()[this.layer].nodes);
    for (const { name } of this.nodes) {
      if (!nodes.some((node) => node.name === name)) this.keptControls.forget(name);
    }
    this.sweepControls();
    this.nodes = nodes;
    const members = nodes.map(({ id, name, config }) => {
      return { id, name, tier: config.tier, url: config.http.origin };
    });
    this.apply({ kind: 'nodes', members, cause });
  }

  /** Applies what the store says and the state does not say yet. */
  private followStore(): void {
    if (this.listener === null) return;
    const known = this.keptChain.missingIn(this.state, this.rules);
    if (known) this.apply({ kind: 'chain', known });
    this.sweepControls();
    for (let kept; !this.closed && (kept = this.keptControls.missingIn(this.state));) {
      const { layer } = this;
      const { cause, node, input, source } = kept;
      const message = `${node} is ${KEPT_WORDS[cause]}, as the ${source} says`;
      const at = this.deps.clock.wall();
      this.notify([this.announce({ kind: 'operator', at, layer, node, cause, message })]);
      this.apply(input);
    }
    this.countVotes();
  }

  private sweepControls(): void {
    this.keptControls.sweep((name) => this.votes.mayBeElsewhere(name));
  }

  private countVotes(): void {
    const names = this.votes.count(this.state.chain);
    if (!isDeepStrictEqual(names, this.state.agreed)) this.apply({ kind: 'agreed', names });
  }

  private vote(): void {
    const { state, rules } = this;
    // A vote from the process before this one counts only once the reducer has seen it.
    this.countVotes();
    if (state !== this.state || state.round || this.closed) return;
    const node = voteOf(state, rules, this.moment());
    const members = this.nodes.map(({ name }) => name);
    this.votes.cast({ node, chain: state.chain, members }, state.switching === null);
    this.countVotes();
  }

  private intervalOf({ id, config }: ProbedNode): number {
    const ownMs = config.healthCheckIntervalMs;
    if (!config.metered) return ownMs;
    const { clock } = this.deps;
    const globalMs = this.deps.config().global.healthCheckIntervalMs;
    const isMetered = (other: number): boolean =>
      this.registry.nodes.get(other)?.config.metered === true;
    return meteredIntervalMs(id, this.state, isMetered, { ownMs, globalMs }, clock.now());
  }

  private async probe(node: ProbedNode): Promise<void> {
    const { clock, redact } = this.deps;
    const [before, askedAt] = [this.state, clock.now()];
    const found = await node.probe(this.rules.maxLag, lookupsFor(before, node.id, this.rules));
    if (found === null) return node.prober.trigger();
    node.probedAt = askedAt;
    const probed = { kind: 'probed', id: node.id, before, askedAt } as const;
    if (found.kind === 'answered') return this.apply({ ...probed, observation: found });
    this.notify([(listener) => listener.onConnectionLost(node)]);
    this.apply({ ...probed, observation: { ...found, detail: readable(found.detail, redact) } });
  }

  /**
   * Every change goes through here. A switch takes two passes: the first names the next node, tells
   * the listener and has the node prepared; the second, on `prepared`, makes the route serve from it.
   */
  private apply(input: Input): void {
    if (this.closed) return;
    const [old, oldRoute, at] = [this.state, this.route, this.moment()];
    const { state, events } = step(old, input, this.rules, at);
    const snapshot = takeSnapshot(state, this.rules, at);
    const route = routeOf(state, this.registry.nodes, snapshot.reason, oldRoute);
    [this.state, this.snapshot, this.route] = [state, snapshot, route];
    if (route.state === 'down' && oldRoute.state === 'serving') this.downSince = at.now;
    if (state.switching !== old.switching) this.preparing?.abort();

    // State of another chain is set aside before the layers clear it.
    const notices: Notice[] = [() => this.keptChain.keep(this.state)];
    if (old.chain !== null && state.chain !== old.chain)
      notices.push((listener) => listener.onOtherChain());
    if (route !== oldRoute) notices.push((listener) => listener.onRoute(route));
    for (const { id, head, askedAt } of newHeads(old, state, this.rules, at)) {
      const node = this.registry.nodes.get(id);
      if (node) notices.push((listener) => listener.onHead(node, head, askedAt));
    }
    notices.push(
      (listener) => listener.onSnapshot(snapshot),
      ...events.map((event) => this.announce(event)),
    );
    this.notify(notices);

    // The listener may have moved the state on, so from here only the latest one is read.
    if (state.switching !== old.switching && state.switching === this.state.switching)
      this.prepareNext();
    this.registry.retain(this.state.nodes);
    if (this.listener !== null) {
      this.vote();
      for (const { config, prober } of this.registry.nodes.values())
        if (config.metered) prober.plan();
    }
    this.awaitDeadline(at.now);
    for (const id of probesDue(this.state, this.rules, at.now)) {
      this.registry.nodes.get(id)?.prober.trigger();
    }
    if (this.isSettled()) this.wakeWaiters();
  }

  /** Prepares the node of the state's switch. */
  private prepareNext(): void {
    const { switching } = this.state;
    const node = switching && this.registry.nodes.get(switching.to);
    this.preparing = null;
    if (!node || this.closed) return;
    const preparing = new AbortController();
    this.preparing = preparing;
    const { cause } = choose(this.state, null, this.rules, this.moment());
    void this.listener?.prepare(node, preparing.signal, cause).then(() => {
      if (preparing.signal.aborted) return;
      this.preparing = null;
      this.apply({ kind: 'prepared' });
    });
  }

  private awaitDeadline(now: number): void {
    this.deadline?.cancel();
    const next = this.closed ? null : nextDeadline(this.state, this.rules, now);
    const wake = (): void => this.apply({ kind: 'time' });
    this.deadline = next === null ? null : this.deps.clock.after(Math.ceil(next - now), wake);
  }

  /** Tells the listener things in the order they happened, also when it makes more happen. */
  private notify(more: readonly Notice[]): void {
    const { listener, notices } = this;
    if (listener === null) return;
    const isNested = notices.length > 0;
    notices.push(...more);
    if (isNested) return;
    for (const notice of notices) {
      try {
        notice(listener);
      } catch (error) {
        // Probing and switching must go on.
        this.deps.log.error({ err: error }, "the pool's listener failed");
      }
    }
    notices.length = 0;
  }

  private announce(event: LayerEvent): Notice {
    logEvent(this.deps.log, event);
    return (listener) => listener.onEvent(event);
  }

  private isSettled(): boolean {
    return this.closed || (this.state.round === null && this.state.switching === null);
  }

  /** Resolves once the nodes are judged and no switch is under way. */
  settled(): Promise<void> {
    return this.isSettled() ? Promise.resolve() : new Promise((wake) => this.waiters.push(wake));
  }

  private wakeWaiters(): void {
    for (const wake of this.waiters.splice(0)) wake();
  }

  private stop(): void {
    if (this.closed) return;
    this.closed = true;
    this.votes.close();
    this.deadline?.cancel();
    this.preparing?.abort();
    this.wakeWaiters();
    const route: Route = { state: 'down', reason: 'the proxy is shutting down' };
    this.route = route;
    this.notify([(listener) => listener.onRoute(route)]);
  }

  private moment(): Moment {
    return { now: this.deps.clock.now(), wall: this.deps.clock.wall() };
  }
}

/** Where the state sends traffic: `old` itself, if that is still so. */
export function routeOf(
  state: HealthState,
  nodes: ReadonlyMap<number, Node>,
  downReason: string,
  old: Route,
): Route {
  const active = state.active === null ? undefined : nodes.get(state.active);
  const isWaiting = active
    ? state.switching?.planned === false
    : state.nodes.some((entry) => !entry.judged);
  if (isWaiting) return old.state === 'waiting' ? old : { state: 'waiting' };
  if (active === undefined) {
    const isSame = old.state === 'down' && old.reason === downReason;
    return isSame ? old : { state: 'down', reason: downReason };
  }
  const others = rankAvailable(state).flatMap(({ id }) => nodes.get(id) ?? []);
  const standbys = others.filter((node) => node !== active);
  const order = [
    active,
    ...standbys.sort((a, b) => Number(a.config.metered) - Number(b.config.metered)),
  ];
  const isSame =
    old.state === 'serving' &&
    old.nodes.length === order.length &&
    old.nodes.every((node, i) => node === order[i]);
  return isSame ? old : { state: 'serving', active, nodes: order };
}

/** The heads that probes brought in the step from `old` to `state`, and that count. */
function newHeads(old: HealthState, state: HealthState, rules: Rules, at: Moment): NewHead[] {
  const heads = weighHeads(state, at);
  return state.nodes.flatMap((node) => {
    const { id, report } = node;
    const was = nodeById(old, id);
    const isNews =
      !was?.judged || was.report?.head !== report?.head || was.report?.askedAt !== report?.askedAt;
    if (!isNews || !report || report.blockFailed || node.failedProbes > 0) return [];
    const head = countedHead(state, node, heads, rules);
    return head ? { id, head, askedAt: report.askedAt } : [];
  });
}

interface NewHead {
  readonly id: number;
  readonly head: Head;
  readonly askedAt: number;
}

/** One line for the event: a warning if something broke. */
export function logEvent(log: Log, event: LayerEvent): void {
  const { layer, kind, cause, message } = event;
  const fields = { layer, event: kind, cause };
  if (event.kind === 'switch') {
    const isFault = cause === 'unhealthy' || cause === 'late' || cause === 'no_peers';
    const level = isFault || event.to === null ? 'warn' : 'info';
    log[level]({ ...fields, from: event.from, to: event.to }, message);
  } else {
    const isFault =
      event.kind === 'health' ? !event.healthy : kind !== 'operator' && !cause.endsWith('_ended');
    const level = isFault ? 'warn' : 'info';
    log[level]({ ...fields, node: event.node }, message);
  }
}
