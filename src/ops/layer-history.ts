import type { LayerEvent, NodeView, Snapshot, SwitchCause } from '../health/snapshot.js';
import type { Clock } from '../lib/clock.js';
import { lagStepMs, NodeHistory, windowMs, type Span } from './node-history.js';

const maxSwitches = 360;

interface Switch {
  readonly at: number;
  readonly from: string | null;
  readonly to: string | null;
  readonly cause: SwitchCause;
}

/** Times are milliseconds since 1970. */
export interface HistoryDocument {
  readonly window_ms: number;
  readonly lag_step_ms: number;
  /** When the last step of each node's `lags` began. */
  readonly last_step_at: number;
  readonly switches: readonly Switch[];
  readonly nodes: readonly {
    readonly name: string;
    readonly spans: readonly Span[];
    readonly lags: readonly (number | null)[];
  }[];
}

/** One layer's last hour, for the page. It follows the snapshots, and needs no timer. */
export class LayerHistory {
  private readonly nodes = new Map<string, NodeHistory>();
  private readonly switches: Switch[] = [];
  private views: readonly NodeView[] = [];

  constructor(private readonly clock: Clock) {}

  record({ nodes }: Snapshot): void {
    this.views = nodes;
    for (const node of nodes) if (node.healthy || this.nodes.has(node.name)) this.follow(node);
    for (const name of this.nodes.keys()) {
      if (!nodes.some((node) => node.name === name)) this.nodes.delete(name);
    }
  }

  add(event: LayerEvent): void {
    // A node's timeline starts at its first verdict: the wait for that is no outage.
    const judged = event.kind === 'health' && this.views.find(({ name }) => name === event.node);
    if (judged) this.follow(judged);
    if (event.kind !== 'switch') return;
    const { from, to, cause } = event;
    this.switches.push({ at: this.clock.now(), from, to, cause });
    if (this.switches.length > maxSwitches) this.switches.shift();
  }

  describe(): HistoryDocument {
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
