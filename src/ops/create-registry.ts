import { collectDefaultMetrics, Registry, type Metric } from 'prom-client';
import type { Family } from './family.js';

const droppedDefaults = [
  // Gauges named like counters, which `promtool check metrics` rejects.
  'nodejs_active_handles_total',
  'nodejs_active_requests_total',
  'nodejs_active_resources_total',
  // These include the sampling period, so an idle daemon would seem to lag by that much.
  ...['min', 'max', 'mean', 'stddev', 'p50', 'p90', 'p99'].map(
    (statistic) => `nodejs_eventloop_lag_${statistic}_seconds`,
  ),
];

/** The families under the `vixy_` prefix, and Node's process metrics under their usual names. */
export function createRegistry(families: readonly Family[]): Registry {
  const registry = new Registry();
  for (const { name: shortName, type, help, read } of families) {
    const name = `vixy_${shortName}`;
    const get = (): object => ({
      name,
      type,
      help,
      values: read().map(({ labels, value, suffix = '' }) => ({
        metricName: name + suffix,
        labels,
        value,
      })),
    });
    // A registry asks a metric only for `name` and `get`. prom-client's own classes cannot take a
    // histogram that is already counted.
    registry.registerMetric({ name, get } as unknown as Metric);
  }
  // The default of 10 ms wakes an idle daemon a hundred times a second.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 60_000 });
  for (const name of droppedDefaults) registry.removeSingleMetric(name);
  return registry;
}
