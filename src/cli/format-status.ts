// Lays out a daemon's `/status` as the text that `vixy status` prints.
import { layers, type Layer } from '../config/config.js';
import type { ClNodeStatus, ElNodeStatus, StatusDocument } from '../ops/status.js';
import { formatTable, printable, printableLines } from './terminal.js';

const SHOWN_EVENTS = 10;
const HEADING = ' NODE TIER STATE FOR HEAD LAG AGE PROBE ERRORS P95 CLIENT REASON'.split(' ');
const CLIENT_HEADING = ['', '', 'CLIENT', 'FAILED', 'SLOW', 'OF', 'SINCE', 'LAST', 'WHY'];

/** `/status` for a terminal: who is hurt, who serves, why the others do not, and what happened last. */
export function formatStatus(status: StatusDocument): string {
  const { last_reload: reload } = status;
  const summary = [
    `vixy ${status.version}: ${status.status}, up ${since(status.started_at, status.time)}`,
    status.is_stopping ? 'shutting down' : '',
    reload?.ok === false ? reload.message : '',
    reload?.needs_restart.length ? `needs a restart: ${reload.needs_restart.join(', ')}` : '',
    ...describeStore(status),
  ];
  const events = status.events.slice(-SHOWN_EVENTS).flatMap(({ time, layer, message }) => {
    const [first = '', ...rest] = message.split('\n');
    const head = [`${since(time, status.time)} ago`, layer ?? '', first];
    return [head, ...rest.map((line) => ['', '', `  ${line}`])];
  });

  return [
    summary.filter(Boolean).map(printableLines).join('\n'),
    formatClients(status),
    formatLayer(status, 'el'),
    formatLayer(status, 'cl'),
    events.length === 0 ? '' : `Latest events\n${formatTable(events)}`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

/** An older daemon reports no `state`. */
function describeStore({ state }: Partial<StatusDocument>): string[] {
  return [
    state?.file?.ok === false ? `the state file cannot be written: ${state.file.problem}` : '',
    state?.shared?.kind === 'valkey' && !state.shared.reachable
      ? `the shared store cannot be reached, so this replica acts alone: ${state.shared.problem}`
      : '',
  ];
}

function formatClients(status: StatusDocument): string {
  // A daemon that has not been restarted since an upgrade may not report its requests.
  if (!Object.hasOwn(status, 'el_requests')) return '';
  const ago = (time: string): string => since(time, status.time);
  const all = layers.map((layer) => status[`${layer}_requests`]);
  const failingSince = all.flatMap((one) => one.failing_since ?? []).sort()[0];
  const lastHurt = all
    .flatMap((one) => one.last_hurt_at ?? [])
    .sort()
    .at(-1);
  let title = 'No client was hurt in the last hour';
  if (failingSince) title = `Clients' requests are failing, for ${ago(failingSince)}`;
  else if (lastHurt) title = `Clients were hurt in the last hour, last ${ago(lastHurt)} ago`;

  const rows = layers.flatMap((layer) =>
    status[`${layer}_requests`].clients.map(({ last_hour: hour, ...one }) => [
      one.is_failing ? '!' : '',
      layer,
      one.client,
      ...[hour.failed, hour.slow, hour.total].map(String),
      `${ago(one.since)} ago`,
      `${ago(one.last_at)} ago`,
      `${one.problem === 'refused' ? `${hour.refused} refused; ` : ''}${one.method}: ${one.reason}`,
    ]),
  );
  const totals = (['total', 'failed', 'slow', 'rescued', 'refused'] as const).map((kind) => {
    const sum = all.reduce((sum, one) => sum + one.last_hour[kind], 0);
    return `${sum} ${kind === 'total' ? 'requests' : kind}`;
  });
  const table = rows.length > 0 ? [formatTable([CLIENT_HEADING, ...rows])] : [];
  return [title, ...table, `Last hour: ${totals.join(', ')}`].join('\n');
}

function formatLayer(status: StatusDocument, layer: Layer): string {
  const nodes = status[`${layer}_nodes`];
  if (nodes.length === 0) return '';
  const title = `${layer}: ${status[`${layer}_status`]}, chain head ${status[`${layer}_chain_head`]}; ${status[`${layer}_reason`]}`;
  const rows = nodes.map((node) => toRow(node, status.time));
  return `${printable(title)}\n${formatTable([HEADING, ...rows])}`;
}

function toRow(node: ElNodeStatus | ClNodeStatus, now: string): string[] {
  const state = [
    node.is_active && 'active',
    node.is_healthy ? 'healthy' : 'unhealthy',
    node.is_drained && 'drained',
    node.is_pinned && 'pinned',
  ];
  // Only a node that never answered has no head to be old.
  const { head_age_seconds: age, probe_latency_ms: latency } = node;
  const { error_rate: errors = null, p95_ms: p95 = null } = { ...node.traffic };
  const head = 'slot' in node ? node.slot : node.block_number;
  return [
    node.is_active ? '*' : '',
    node.name,
    node.tier,
    state.filter(Boolean).join(', '),
    since(node.since, now),
    ...(age === null ? ['-', '-', '-'] : [`${head}`, `${node.lag}`, duration(age)]),
    latency === null ? '-' : `${Math.round(latency)} ms`,
    errors === null ? '-' : `${Number((errors * 100).toPrecision(2))}%`,
    p95 === null ? '-' : `${Math.round(p95)} ms`,
    [node.client, node.client_version].filter(Boolean).join(' ') || '-',
    [
      node.reason,
      'slot' in node && describePreparation(node, now),
      node.ws_problem && `ws_url: ${node.ws_problem}`,
      'fork_warning' in node && node.fork_warning,
    ]
      .filter(Boolean)
      .join('; '),
  ];
}

function describePreparation(node: ClNodeStatus, now: string): string {
  const { is_prepared: isPrepared, prepared_validators: count, prepared_since: from } = node;
  const validators = `${count} validator${count === 1 ? '' : 's'}`;
  if (from) return `prepared for ${validators} since ${since(from, now)} ago`;
  if (isPrepared !== false) return '';
  const problem = node.prepare_problem ? ` (${node.prepare_problem})` : '';
  return `not prepared${count > 0 ? `, has only ${validators}` : ''}${problem}`;
}

/** By the daemon's clock alone, which may differ from this machine's. */
function since(time: string, now: string): string {
  return duration((Date.parse(now) - Date.parse(time)) / 1000);
}

function duration(seconds: number): string {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} d`;
}
