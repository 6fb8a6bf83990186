import { layers } from '../config/config.js';
import { family, type Family, type Labels, type Sample } from './family.js';
import type { LayerTally, Tally } from './tally.js';

type Counts = Readonly<Record<string, number>>;

function by(label: string, counts: Counts, labels: Labels = {}): Sample[] {
  return Object.entries(counts).map(([key, value]) => ({
    labels: { ...labels, [label]: key },
    value,
  }));
}

/** The metrics of requests, streams, switches and reloads. */
export function trafficFamilies(tally: Tally): Family[] {
  const { sockets, subscriptions, reconnections } = tally;
  const perLayer = (read: (layer: LayerTally) => number) => (): Sample[] =>
    layers.map((layer) => ({ labels: { layer }, value: read(tally.layers[layer]) }));
  const perLayerBy = (label: string, read: (layer: LayerTally) => Counts) => (): Sample[] =>
    layers.flatMap((layer) => by(label, read(tally.layers[layer]), { layer }));

  return [
    family(
      'switches_total',
      'Changes of the active node.',
      perLayerBy('cause', (layer) => layer.switches),
    ),
    family(
      'errors_total',
      "Requests answered with an error of the proxy's own.",
      perLayerBy('kind', (layer) => layer.errors),
    ),
    family('refused_requests_total', 'Requests turned away before any attempt.', () =>
      by('reason', tally.refused),
    ),
    family(
      'retries_total',
      'Attempts made after another failed.',
      perLayer((layer) => layer.retries),
    ),
    family(
      'rescues_total',
      'Requests also sent to the next node because theirs fell silent.',
      perLayer((layer) => layer.rescues),
    ),
    family(
      'backfilled_blocks_total',
      'Blocks fetched to fill a gap in a stream.',
      perLayer((layer) => layer.backfilled),
    ),
    family(
      'broken_streams_total',
      'Streams ended because they could not go on without a gap.',
      perLayerBy('cause', (layer) => layer.brokenStreams),
    ),
    family(
      'slow_clients_dropped_total',
      'Clients closed because they read too slowly.',
      perLayer((layer) => layer.slowClients),
    ),
    family('el_filters_active', 'Installed filters.', () => tally.filters),
    family('cl_event_streams_active', "Clients' open event streams.", () => tally.eventStreams),
    family('ws_connections_active', "Clients' open WebSockets.", () => sockets.active),
    family('ws_connections_total', 'WebSockets accepted.', () => sockets.total),
    family('ws_subscriptions_active', "Clients' subscriptions.", () => subscriptions.active),
    family('ws_subscriptions_total', 'Subscriptions made.', () => subscriptions.total),
    family('ws_messages_total', 'Messages from clients (upstream) and to them (downstream).', () =>
      by('direction', tally.messages),
    ),
    family(
      'ws_reconnections_total',
      'Times that the WebSocket to a node was replaced.',
      () => reconnections.success,
    ),
    family('ws_reconnection_attempts_total', 'Attempts to replace the WebSocket to a node.', () =>
      by('status', reconnections),
    ),
    family('config_reloads_total', 'Reloads of the config.', () => by('status', tally.reloads)),
    family('config_last_reload_successful', '0 if the last reload failed.', () =>
      Number(tally.lastReloadOk),
    ),
    family(
      'config_keys_needing_restart',
      'Changed keys that take effect only after a restart.',
      () => tally.restartKeys,
    ),
  ];
}
