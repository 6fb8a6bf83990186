import { applyCommand, type Command } from './commands.js';
import { step, type Input } from './reducer.js';
import { takeSnapshot, type LayerEvent, type NodeView } from './snapshot.js';
import {
  INITIAL_STATE,
  type Answered,
  type HealthState,
  type Member,
  type Observation,
  type Rules,
} from './state.js';

const START = Date.UTC(2030, 0, 1);

/** A height, no answer, or an answer with details; `age` is the head's, in seconds. */
export type Said =
  number | 'silent' | 'slow' | ({ at: number; age?: number | null } & Partial<Answered>);

/** The reducer with a clock and names. Nodes named `b…` are backups. */
export class Harness {
  state: HealthState = INITIAL_STATE;
  now = 0;
  readonly events: LayerEvent[] = [];
  /** With false, a switch stays open until `prepared` is applied. */
  preparesAtOnce = true;
  rules: Rules;
  private readonly ids = new Map<string, number>();

  constructor(names: readonly string[], rules: Partial<Rules> = {}) {
    this.rules = {
      layer: 'el',
      maxLag: 5,
      maxHeadDelayMs: 4000,
      maxFailures: 3,
      minSuccesses: 2,
      failbackDelayMs: 10_000,
      isOrdered: false,
      serveStale: false,
      chain: null,
      ...rules,
    };
    this.apply({ kind: 'nodes', members: this.members(names), cause: 'startup' });
  }

  /** A harness after its first round, with the nodes in the order given. */
  static started(said: Record<string, Said>, rules: Partial<Rules> = {}): Harness {
    const harness = new Harness(Object.keys(said), rules);
    return harness.probe(said);
  }

  get at() {
    return { now: this.now, wall: START + this.now };
  }

  get snapshot() {
    return takeSnapshot(this.state, this.rules, this.at);
  }

  get active() {
    return this.snapshot.active;
  }

  get switches() {
    return this.events.flatMap((e) => (e.kind === 'switch' ? `${e.to} ${e.cause}` : []));
  }

  node(name: string): NodeView {
    const view = this.snapshot.nodes.find((node) => node.name === name);
    if (!view) throw new Error(`no node ${name}`);
    return view;
  }

  apply(input: Input): this {
    const { state, events } = step(this.state, input, this.rules, this.at);
    this.state = state;
    this.events.push(...events);
    return state.switching && this.preparesAtOnce ? this.apply({ kind: 'prepared' }) : this;
  }

  /** Sends a probe, and returns what answers it. */
  ask(name: string): (said: Said) => this {
    const probed = { id: this.idOf(name), before: this.state, askedAt: this.now };
    return (said) => this.apply({ kind: 'probed', ...probed, observation: this.observation(said) });
  }

  /** Probes these nodes one after another, `times` over. */
  probe(said: Record<string, Said>, times = 1): this {
    for (let i = 0; i < times; i++) {
      for (const [name, answer] of Object.entries(said)) this.ask(name)(answer);
    }
    return this;
  }

  wait(ms: number): this {
    this.now += ms;
    return this.apply({ kind: 'time' });
  }

  eject(name: string): this {
    return this.apply({
      kind: 'eject',
      id: this.idOf(name),
      blamed: 5,
      requests: 40,
      detail: 'HTTP 429',
    });
  }

  reload(names: readonly string[]): this {
    return this.apply({ kind: 'nodes', members: this.members(names), cause: 'reload' });
  }

  command(command: Command) {
    const result = applyCommand(this.state, command, this.rules, this.at);
    if (result.ok) for (const input of result.inputs) this.apply(input);
    return result;
  }

  drain(name: string, force = false) {
    return this.command({ kind: 'drain', name, force });
  }

  private idOf(name: string): number {
    if (!this.ids.has(name)) this.ids.set(name, this.ids.size);
    return this.ids.get(name) ?? -1;
  }

  /** `p1'` is `p1` at another URL. */
  private members(names: readonly string[]): Member[] {
    return names.map((name) => ({
      id: this.idOf(name),
      name: name.replace("'", ''),
      tier: name.startsWith('b') ? 'backup' : 'primary',
      url: `http://${name}`,
    }));
  }

  private observation(said: Said): Observation {
    if (said === 'silent') return { kind: 'failed', detail: 'connection refused', isGone: true };
    if (said === 'slow') return { kind: 'failed', detail: 'timed out' };
    const { at, age = 0, ...rest } = typeof said === 'number' ? { at: said } : said;
    const head = { number: at, hash: null, time: age === null ? null : this.at.wall - age * 1000 };
    return { kind: 'answered', head, chain: '1', syncGap: 0, problems: [], ...rest };
  }
}
