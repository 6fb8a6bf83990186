import type { Config, Layer, NodeConfig } from '../config/config.js';
import { EMPTY_BOOK, entryOf, type Book, type Moment, type Round } from '../health/book.js';
import { ruleOn, type Command } from '../health/command.js';
import { PASSED_OVER_REQUESTS, rulesFor, type Rules } from '../health/rules.js';
import type { LayerEvent, Snapshot } from '../health/snapshot.js';
import { nextDeadline, step, type Input } from '../health/step.js';
import { takeSnapshot } from '../health/take-snapshot.js';
import type { Clock, Timer } from '../runtime/clock.js';
import type { Log } from '../runtime/log.js';
import type { Upstream } from '../upstream/upstream.js';
import { logEvent } from './log-event.js';
import { newHeads } from './new-heads.js';
import type { ControlResult, Controls, Node, Pool, PoolWatcher, Prepare, Route } from './pool.js';
import type { Probe } from './probe.js';
import { ProbedNode } from './probed-node.js';
import { readable } from './readable.js';
import { Roster } from './roster.js';
import { routeOf } from './route-of.js';
import { Watchers, type Notice } from './watchers.js';

export interface PoolParts {
  readonly layer: Layer;
  readonly config: () => Config;
  readonly clock: Clock;
  readonly log: Log;
  readonly redact: (text: string) => string;
  readonly connect: (node: NodeConfig) => Upstream;
  readonly probe: Probe;
}

/** Feeds the rule book with probes, commands and time, and carries out what it decides. */
export class NodePool implements Pool, Controls {
  readonly layer: Layer;
  route: Route = { state: 'waiting' };
  snapshot: Snapshot;
  nodes: readonly Node[] = [];
  private book: Book = EMPTY_BOOK;
  private rules: Rules;
  private readonly roster: Roster;
  private readonly watchers: Watchers;
  private prepare: Prepare = () => Promise.resolve();
  private preparing: AbortController | null = null;
  private deadline: Timer | null = null;
  private waiters: (() => void)[] = [];
  private closed = false;

  constructor(private readonly parts: PoolParts) {
    this.layer = parts.layer;
    this.rules = rulesFor(parts.layer, parts.config());
    this.roster = new Roster({ ...parts, onDue: (node) => this.probe(node) });
    this.watchers = new Watchers(parts.log);
    this.snapshot = takeSnapshot(this.book, this.rules, this.moment());
    this.takeNodes('startup');
  }

  start(prepare: Prepare): void {
    this.prepare = prepare;
    this.roster.probeAll();
  }

  /** Resolves once the new nodes are judged and the switch that follows, if any, is made. */
  reload(): Promise<void> {
    if (this.closed) return Promise.resolve();
    this.rules = rulesFor(this.layer, this.parts.config());
    this.takeNodes(this.book.round?.cause ?? 'reload');
    this.roster.probeAll();
    return this.settled();
  }

  /** Stops probing, and lets requests in flight finish. */
  close(): Promise<void> {
    this.stop();
    return this.roster.close();
  }

  /** Stops probing, and fails requests in flight. */
  destroy(): Promise<void> {
    this.stop();
    return this.roster.destroy();
  }

  watch(watcher: PoolWatcher): () => void {
    return this.watchers.add(watcher);
  }

  probeSoon(node: Node): void {
    if (node instanceof ProbedNode) node.prober.trigger();
  }

  connectionLost(node: Node): void {
    if (!(node instanceof ProbedNode) || !this.roster.nodes.has(node.id)) return;
    node.mayHaveChanged = true;
    node.prober.trigger();
    this.watchers.tell([(watcher) => watcher.onConnectionLost?.(node)]);
  }

  answered(node: Node): void {
    if (node instanceof ProbedNode) node.failedRequests = 0;
  }

  passedOver(node: Node, reason: string): void {
    if (!(node instanceof ProbedNode) || entryOf(this.book, node.id)?.silences !== 0) return;
    if (++node.failedRequests < PASSED_OVER_REQUESTS) return;
    node.failedRequests = 0;
    this.apply({ kind: 'passed_over', id: node.id, detail: readable(reason, this.parts.redact) });
  }

  noteSocket(node: Node, said: string | null): void {
    if (!(node instanceof ProbedNode)) return;
    const problem = said === null ? null : readable(said, this.parts.redact);
    if (entryOf(this.book, node.id)?.socketProblem === problem) return;
    this.apply({ kind: 'socket', id: node.id, problem });
  }

  drain(name: string, force: boolean): Promise<ControlResult> {
    return this.obey({ kind: 'drain', name, force });
  }

  undrain(name: string): Promise<ControlResult> {
    return this.obey({ kind: 'undrain', name });
  }

  pin(name: string): Promise<ControlResult> {
    return this.obey({ kind: 'pin', name });
  }

  unpin(): Promise<ControlResult> {
    return this.obey({ kind: 'unpin' });
  }

  private async obey(command: Command): Promise<ControlResult> {
    // Which node is the last healthy one is not known before the verdicts.
    if (this.book.round) await this.settled();
    const at = this.moment();
    const ruling = ruleOn(this.book, command, this.rules, at);
    if (!ruling.ok) return ruling;
    const { node, message, inputs } = ruling;
    if (inputs.length > 0) {
      const { layer } = this;
      const cause = command.kind;
      this.watchers.tell([
        this.announce({ kind: 'operator', at: at.wall, layer, node, cause, message }),
      ]);
    }
    for (const input of inputs) this.apply(input);
    await this.settled();
    return { ok: true, message };
  }

  private takeNodes(cause: Round['cause']): void {
    const nodes = this.roster.enrol(this.parts.config()[this.layer].nodes);
    this.nodes = nodes;
    const members = nodes.map(({ id, name, config }) => {
      return { id, name, tier: config.tier, url: config.http.origin };
    });
    this.apply({ kind: 'nodes', members, cause });
  }

  private async probe(node: ProbedNode): Promise<void> {
    const { clock, config, redact } = this.parts;
    const [before, askedAt] = [this.book, clock.now()];
    const found = await node.probe(config().global.healthCheckTimeoutMs, this.rules.maxLag);
    if (found === null) return node.prober.trigger();
    const probed = { kind: 'probed', id: node.id, before, askedAt } as const;
    if (found.kind === 'answered') return this.apply({ ...probed, observation: found });
    this.watchers.tell([(watcher) => watcher.onConnectionLost?.(node)]);
    this.apply({ ...probed, observation: { ...found, detail: readable(found.detail, redact) } });
  }

  private apply(input: Input): void {
    if (this.closed) return;
    const [old, oldRoute, at] = [this.book, this.route, this.moment()];
    const { book, events } = step(old, input, this.rules, at);
    const snapshot = takeSnapshot(book, this.rules, at);
    const route = routeOf(book, this.roster.nodes, snapshot.reason, oldRoute);
    [this.book, this.snapshot, this.route] = [book, snapshot, route];
    if (book.switching !== old.switching) this.preparing?.abort();

    const notices: Notice[] = [];
    if (old.chain !== null && book.chain !== old.chain) notices.push((w) => w.onOtherChain?.());
    if (route !== oldRoute) notices.push((w) => w.onRoute?.(route));
    for (const { id, report } of newHeads(old, book, at)) {
      const node = this.roster.nodes.get(id);
      if (node && report) notices.push((w) => w.onHead?.(node, report.head, report.askedAt));
    }
    notices.push((w) => w.onSnapshot?.(snapshot), ...events.map((event) => this.announce(event)));
    this.watchers.tell(notices);

    // A watcher may have moved the book on, so from here only the latest one is read.
    if (book.switching !== old.switching && book.switching === this.book.switching) this.ready();
    this.roster.retain(this.book.entries);
    this.awaitDeadline(at.now);
    if (this.isSettled()) this.wakeWaiters();
  }

  /** Prepares the node of the book's switch. */
  private ready(): void {
    const { switching } = this.book;
    const node = switching && this.roster.nodes.get(switching.to);
    this.preparing = null;
    if (!node || this.closed) return;
    const preparing = new AbortController();
    this.preparing = preparing;
    void this.prepare(node, switching.planned, preparing.signal).then(() => {
      if (preparing.signal.aborted) return;
      this.preparing = null;
      this.apply({ kind: 'prepared' });
    });
  }

  private awaitDeadline(now: number): void {
    this.deadline?.cancel();
    const next = this.closed ? null : nextDeadline(this.book, this.rules, now);
    const wake = (): void => this.apply({ kind: 'time' });
    this.deadline = next === null ? null : this.parts.clock.after(Math.ceil(next - now), wake);
  }

  private announce(event: LayerEvent): Notice {
    logEvent(this.parts.log, event);
    return (watcher) => watcher.onEvent?.(event);
  }

  private isSettled(): boolean {
    return this.closed || (this.book.round === null && this.book.switching === null);
  }

  private settled(): Promise<void> {
    return this.isSettled() ? Promise.resolve() : new Promise((wake) => this.waiters.push(wake));
  }

  private wakeWaiters(): void {
    for (const wake of this.waiters.splice(0)) wake();
  }

  private stop(): void {
    if (this.closed) return;
    this.closed = true;
    this.deadline?.cancel();
    this.preparing?.abort();
    this.wakeWaiters();
    const route: Route = { state: 'down', reason: 'the proxy is shutting down' };
    this.route = route;
    this.watchers.tell([(watcher) => watcher.onRoute?.(route)]);
  }

  private moment(): Moment {
    return { now: this.parts.clock.now(), wall: this.parts.clock.wall() };
  }
}
