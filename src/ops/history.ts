// Records the last hour of each node's state and lag, and of each layer's switches, for the status
// page's timelines. It is updated by snapshots and events, so it needs no timer. What an earlier
// process recorded is put before it, with a gap for the time in which no process ran.
import type { LayerEvent, NodeView, Snapshot, SwitchCause } from '../health/snapshot.js';
import type { Clock } from '../lib/clock.js';

const windowMs = 3_600_000;
const lagStepMs = 5000;
const lagSteps = windowMs / lagStepMs;
/** A change every ten seconds. A node that flaps faster has a shorter timeline. */
const maxSpans = 360;
const maxReasonLength = 200;

type NodeState = 'active' | 'last_resort' | 'standby' | 'drained' | 'unhealthy';

/** A state that lasts until the next span starts, or until `to`, when its process ended. */
interface Span {
  readonly from: number;
  readonly to?: number;
  readonly state: NodeState;
  /** The reason when the span began. */
  readonly reason: string;
}

/** One node's last hour. Times are on the monotonic clock, so a change of the date leaves no gap. */
class NodeHistory {
  readonly spans: Span[] = [];
  /** The highest lag of each step, oldest first; null until the node has reported a head. */
  readonly lags: (number | null)[] = [];
  private step: number | null = null;
  private lag: number | null = null;

  record(node: NodeView, now: number): void {
    this.advance(now);
    this.lag = node.head === null ? null : node.lag;
    const last = this.lags.length - 1;
    if (this.lag !== null) this.lags[last] = Math.max(this.lags[last] ?? 0, this.lag);

    const state = stateOf(node);
    if (state === this.spans.at(-1)?.state) return;
    this.spans.push({ from: now, state, reason: node.reason.slice(0, maxReasonLength) });
    if (this.spans.length > maxSpans) this.spans.shift();
  }

  /** Carries the last values up to `now`, and forgets what has left the window. */
  advance(now: number): void {
    const step = Math.floor(now / lagStepMs);
    const missing = Math.min(lagSteps, this.step === null ? 1 : step - this.step);
    this.step = step;
    for (let i = 0; i < missing; i++) this.lags.push(this.lag);
    while (this.lags.length > lagSteps) this.lags.shift();
    while ((this.spans[1]?.from ?? Infinity) <= now - windowMs) this.spans.shift();
  }
}

function stateOf(node: NodeView): NodeState {
  if (node.active) return node.healthy ? 'active' : 'last_resort';
  if (node.drained) return 'drained';
  return node.healthy ? 'standby' : 'unhealthy';
}

const maxSwitches = 360;

interface Switch {
  readonly at: number;
  readonly from: string | null;
  readonly to: string | null;
  readonly cause: SwitchCause;
}

/** Times are milliseconds since 1970. */
interface HistoryDocument {
  readonly window_ms: number;
  readonly lag_step_ms: number;
  /** When the last step of each node's `lags` began. */
  readonly last_step_at: number;
  readonly switches: readonly Switch[];
  readonly nodes: readonly Timeline[];
}

interface Timeline {
  readonly name: string;
  readonly spans: readonly Span[];
  readonly lags: readonly (number | null)[];
}

export interface SavedHistory extends Omit<HistoryDocument, 'window_ms' | 'lag_step_ms'> {
  readonly at: number;
}

/** One layer's last hour. */
export class LayerHistory {
  private readonly nodes = new Map<string, NodeHistory>();
  private readonly switches: Switch[] = [];
  private views: readonly NodeView[] = [];
  private earlier: SavedHistory | null = null;

  constructor(private readonly clock: Clock) {}

  record({ nodes }: Snapshot): void {
    this.views = nodes;
    for (const node of nodes) if (node.healthy || this.nodes.has(node.name)) this.follow(node);
    for (const name of this.nodes.keys()) {
      if (!nodes.some((node) => node.name === name)) this.nodes.delete(name);
    }
  }

  add(event: LayerEvent): void {
    // A node's timeline starts at its first health event, so that start-up shows as no outage.
    const probed = event.kind === 'health' && this.views.find(({ name }) => name === event.node);
    if (probed) this.follow(probed);
    if (event.kind !== 'switch') return;
    const { from, to, cause } = event;
    this.switches.push({ at: this.clock.now(), from, to, cause });
    if (this.switches.length > maxSwitches) this.switches.shift();
  }

  inherit(earlier: SavedHistory | null): void {
    this.earlier = earlier;
  }

  save(): SavedHistory {
    const { last_step_at, switches, nodes } = this.describe();
    return { at: this.clock.wall(), last_step_at, switches, nodes };
  }

  describe(): HistoryDocument {
    const start = this.clock.wall() - windowMs;
    const own = this.describeOwn();
    return this.earlier && this.earlier.at > start ? join(this.earlier, own, start) : own;
  }

  private describeOwn(): HistoryDocument {
    const now = this.clock.now();
    const offset = this.clock.wall() - now;
    const wall = (time: number): number => Math.round(time + offset);
    return {
      window_ms: windowMs,
      lag_step_ms: lagStepMs,
      last_step_at: wall(now - (now % lagStepMs)),
      switches: this.switches
        .filter(({ at }) => at > now - windowMs)
        .map((change) => ({ ...change, at: wall(change.at) })),
      nodes: [...this.nodes].map(([name, history]) => {
        history.advance(now);
        const spans = history.spans.map((span) => ({ ...span, from: wall(span.from) }));
        return { name, spans, lags: [...history.lags] };
      }),
    };
  }

  private follow(node: NodeView): void {
    const history = this.nodes.get(node.name) ?? new NodeHistory();
    this.nodes.set(node.name, history);
    history.record(node, this.clock.now());
  }
}

/** During a hand-over both processes record, and the later one's record counts. */
function join(earlier: SavedHistory, own: HistoryDocument, start: number): HistoryDocument {
  const stepsSince = Math.round((own.last_step_at - earlier.last_step_at) / lagStepMs);
  const nodes = new Map(own.nodes.map((node) => [node.name, node]));
  for (const past of earlier.nodes) {
    const { name } = past;
    const { spans = [], lags = [] } = nodes.get(name) ?? {};
    const end = Math.min(earlier.at, spans[0]?.from ?? Infinity);
    const pastSpans = past.spans
      .map((span, i) => ({ ...span, to: Math.min(span.to ?? past.spans[i + 1]?.from ?? end, end) }))
      .filter(({ from, to }) => from < to && to > start);
    if (pastSpans.length === 0) continue;
    const length = Math.min(lagSteps, Math.max(lags.length, past.lags.length + stepsSince));
    const lagAt = (back: number): number | null =>
      lags[lags.length - back] ?? past.lags[past.lags.length + stepsSince - back] ?? null;
    nodes.set(name, {
      name,
      spans: [...pastSpans, ...spans].slice(-maxSpans),
      lags: Array.from({ length }, (_, i) => lagAt(length - i)),
    });
  }
  const switches = [...earlier.switches.filter(({ at }) => at > start), ...own.switches];
  switches.sort((a, b) => a.at - b.at);
  return { ...own, switches: switches.slice(-maxSwitches), nodes: [...nodes.values()] };
}
