// The metrics of what clients experienced: requests by result, and their durations. One set is by
// client and one by method, because a set by both would multiply their series.
import type { Registry } from 'prom-client';
import { layers, type Config, type Layer } from '../config/config.js';
import { REQUEST_RESULTS, type FinishedRequest } from '../lib/requests.js';
import {
  CountedHistogram,
  Counts,
  Durations,
  register,
  type Sample,
  type Series,
} from './series.js';

/** No config can give a client this name. Prometheus treats it as no label at all. */
const UNNAMED = '';

class RequestCounts {
  readonly results = new Counts([['result', REQUEST_RESULTS]]);
  readonly durations = new Durations();
  queueMs = 0;

  add({ result, ms, queueMs }: FinishedRequest): void {
    this.results.addAt(REQUEST_RESULTS.indexOf(result));
    if (result !== 'refused') this.durations.observe(ms);
    this.queueMs += queueMs;
  }
}

type Table = Record<Layer, Map<string, RequestCounts>>;

export class RequestMetrics {
  private readonly byClient: Table = { el: new Map(), cl: new Map() };
  private readonly byMethod: Table = { el: new Map(), cl: new Map() };

  constructor(
    registry: Registry,
    private readonly config: () => Config,
  ) {
    for (const label of ['client', 'method'] as const) {
      const results = this.series(label, (counts) => counts.results.samples(), ['result']);
      const help = `Clients' requests, by ${label} and by what the client experienced.`;
      register(registry, `vixy_${label}_requests_total`, help, results);
      const durations = this.series(label, (counts) => counts.durations.samples());
      const name = `vixy_${label}_request_duration_seconds`;
      registry.registerMetric(
        new CountedHistogram(name, 'How long clients waited for a response.', durations),
      );
    }
    register(
      registry,
      'vixy_client_queue_seconds_total',
      "Time that clients' requests waited for a free connection to a node.",
      this.series('client', ({ queueMs }) => [{ labels: {}, value: queueMs / 1000 }]),
    );
  }

  /** `method` is a label from `methodLabel`. */
  add(request: FinishedRequest, method: string): void {
    const { layer, client } = request;
    countsIn(this.byClient[layer], client?.name ?? UNNAMED).add(request);
    countsIn(this.byMethod[layer], method).add(request);
  }

  private series(
    label: 'client' | 'method',
    read: (counts: RequestCounts) => Sample[],
    furtherNames: readonly string[] = [],
  ): Series {
    const samplesOf = (layer: Layer): Sample[] =>
      [...this.current(label, layer)].flatMap(([value, counts]) =>
        read(counts).map((one) => ({ ...one, labels: { layer, [label]: value, ...one.labels } })),
      );
    return {
      labelNames: ['layer', label, ...furtherNames],
      samples: () => layers.flatMap(samplesOf),
    };
  }

  /** A client's series last for as long as it is in the config. A method's begin with its first use. */
  private current(label: 'client' | 'method', layer: Layer): Map<string, RequestCounts> {
    if (label === 'method') {
      countsIn(this.byMethod[layer], 'other');
      return this.byMethod[layer];
    }
    const names = [UNNAMED, ...this.config().server.clients.map(({ name }) => name)];
    const table = this.byClient[layer];
    return (this.byClient[layer] = new Map(names.map((name) => [name, countsIn(table, name)])));
  }
}

function countsIn(table: Map<string, RequestCounts>, key: string): RequestCounts {
  let counts = table.get(key);
  if (counts === undefined) table.set(key, (counts = new RequestCounts()));
  return counts;
}
