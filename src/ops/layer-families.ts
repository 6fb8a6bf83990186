import { layers, type Layer } from '../config/config.js';
import type { NodeView, Snapshot } from '../health/snapshot.js';
import type { Clock } from '../lib/clock.js';
import type { Pool } from '../pool/pool.js';
import { family, type Family, type Labels, type Sample } from './family.js';
import { headAge, isFailoverActive } from './status.js';
import type { Tally } from './tally.js';

type Pools = Record<Layer, Pool>;

/** The metrics of nodes and layers. */
export function layerFamilies(pools: Pools, tally: Tally, clock: Clock): Family[] {
  const { el } = pools;
  const perElNode = (read: (node: NodeView) => boolean) => (): Sample[] =>
    el.snapshot.nodes.map((node) => ({ labels: { node: node.name }, value: Number(read(node)) }));

  return [
    ...prefixedFamilies(pools.el, tally),
    ...prefixedFamilies(pools.cl, tally),
    family('el_failover_active', '1 while a backup serves or no primary is healthy.', () =>
      Number(isFailoverActive(el)),
    ),
    family('el_failovers_total', 'Times that the primaries were left.', () => tally.failovers),
    family(
      'ws_upstream_node',
      "1 for the node whose WebSocket carries the proxy's subscriptions.",
      perElNode((node) => node.name === tally.socketNode),
    ),
    family(
      'ws_upstream_broken',
      "1 while the node's ws_url is known not to work.",
      perElNode((node) => node.socketProblem !== null),
    ),
    ...labelledFamilies(pools, tally, clock),
  ];
}

/** Those with the layer in their name, as in Chainbound's Vixy. */
function prefixedFamilies(pool: Pool, tally: Tally): Family[] {
  const { layer } = pool;
  const [head, unit] = layer === 'el' ? ['block_number', 'blocks'] : ['slot', 'slots'];
  const tallies = tally.layers[layer].nodes;
  const labels = ({ name, tier }: NodeView): Labels =>
    layer === 'el' ? { node: name, tier } : { node: name };
  const perNode = (read: (node: NodeView) => number) => (): Sample[] =>
    pool.snapshot.nodes.map((node) => ({ labels: labels(node), value: read(node) }));

  return [
    family(
      `${layer}_requests_total`,
      "Attempts of clients' requests on the node.",
      perNode((node) => tallies.get(node.name)?.durations.count ?? 0),
    ),
    {
      name: `${layer}_request_duration_seconds`,
      type: 'histogram',
      help: 'How long those attempts took.',
      read: () =>
        pool.snapshot.nodes.flatMap(
          (node) => tallies.get(node.name)?.durations.samples(labels(node)) ?? [],
        ),
    },
    family(
      `${layer}_node_${head}`,
      "The node's latest head; 0 if it never answered.",
      perNode((node) => node.head?.number ?? 0),
    ),
    family(
      `${layer}_node_lag_${unit}`,
      'How far the node is behind the chain head.',
      perNode((node) => node.lag),
    ),
    family(
      `${layer}_node_healthy`,
      '1 while the node is healthy.',
      perNode((node) => Number(node.healthy)),
    ),
    family(`${layer}_chain_head`, 'The highest head of any node.', () => pool.snapshot.chainHead),
    family(
      `${layer}_healthy_nodes`,
      'Healthy nodes, drained ones included.',
      () => pool.snapshot.nodes.filter((node) => node.healthy).length,
    ),
  ];
}

/** Those with a `layer` label. A layer that is left out has no series, so no alert fires for it. */
function labelledFamilies(pools: Pools, tally: Tally, clock: Clock): Family[] {
  const configured = (): Snapshot[] =>
    layers.map((layer) => pools[layer].snapshot).filter(({ nodes }) => nodes.length > 0);
  const sample = (labels: Labels, value: number | boolean | null): Sample[] =>
    value === null ? [] : [{ labels, value: Number(value) }];
  const perLayer = (read: (snapshot: Snapshot) => number | boolean | null) => (): Sample[] =>
    configured().flatMap((snapshot) => sample({ layer: snapshot.layer }, read(snapshot)));
  const perNode =
    (read: (node: NodeView, layer: Layer) => number | boolean | null) => (): Sample[] =>
      configured().flatMap(({ layer, nodes }) =>
        nodes.flatMap((node) =>
          sample({ layer, node: node.name, tier: node.tier }, read(node, layer)),
        ),
      );

  return [
    family('layer_status', "1 for the layer's present status.", () =>
      configured().flatMap(({ layer, status: present }) =>
        ['ok', 'degraded', 'down'].flatMap((status) =>
          sample({ layer, status }, status === present),
        ),
      ),
    ),
    family(
      'standby_nodes',
      'Healthy nodes that are neither active nor drained.',
      perLayer(({ nodes }) => nodes.filter((n) => n.healthy && !n.active && !n.drained).length),
    ),
    family(
      'head_age_seconds',
      "Age of the active node's head.",
      perLayer(({ nodes }) => {
        const active = nodes.find((node) => node.active);
        return active ? headAge(active, clock.wall()) : null;
      }),
    ),
    family(
      'node_active',
      '1 for the node that serves.',
      perNode((node) => node.active),
    ),
    family(
      'node_healthy',
      '1 while the node is healthy.',
      perNode((node) => node.healthy),
    ),
    family(
      'node_drained',
      '1 while the node is drained.',
      perNode((node) => node.drained),
    ),
    family(
      'node_pinned',
      '1 while the node is pinned.',
      perNode((node) => node.pinned),
    ),
    family(
      'node_head_age_seconds',
      "Age of the node's latest head.",
      perNode((node) => headAge(node, clock.wall())),
    ),
    family(
      'node_probe_duration_seconds',
      "How long the node's last probe took.",
      perNode(({ probeMs }) => (probeMs === null ? null : probeMs / 1000)),
    ),
    family(
      'node_health_changes_total',
      'Health events of the node.',
      perNode((node, layer) => tally.layers[layer].nodes.get(node.name)?.healthChanges ?? 0),
    ),
  ];
}
