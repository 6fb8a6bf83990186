import { axis, lagChart, requestChart, timeline } from './charts.js';
import { h } from './dom.js';
import { count, duration, layerNames, nodeStates } from './words.js';

/** One layer's nodes: a row of facts and charts for each. */
export function layerView(data, layer, range) {
  const nodes = data[`${layer}_nodes`];
  const history = data.history[layer];
  const limit = data.max_lag[layer];
  const unit = layer === 'el' ? 'Block' : 'Slot';
  const switches = history.switches.filter(
    ({ at, cause }) => at >= range.from && cause !== 'startup',
  );
  const heading = (name, text) => h('div', { class: name, role: 'columnheader' }, text);

  const row = (node) => {
    const past = history.nodes.find(({ name }) => name === node.name) ?? { spans: [], lags: [] };
    const state = stateOf(node);
    const hasHead = node.head_age_seconds !== null;
    return h(
      'div',
      { class: `row node ${state}`, role: 'row', 'data-node': node.name },
      h(
        'div',
        { class: 'state', role: 'cell' },
        h('span', { class: 'pill' }, `${nodeStates[state].icon} ${nodeStates[state].word}`),
        h(
          'small',
          {},
          `${node.is_healthy ? 'healthy' : 'unhealthy'} for ${duration(range.to - Date.parse(node.since))}`,
        ),
      ),
      identity(node, reasonOf(node, nodes, data.failback), preparation(node, data, range.to)),
      figure(
        'head',
        unit,
        hasHead ? count(node.block_number ?? node.slot) : '–',
        hasHead && `${duration(node.head_age_seconds * 1000)} old`,
      ),
      figure(
        hasHead && node.lag > limit ? 'lag over' : 'lag',
        'Lag',
        hasHead ? count(node.lag) : '–',
        hasHead && node.lag > limit && `over ${limit}`,
      ),
      figure('probe', 'Probe', latency(node.probe_latency_ms), false),
      trafficFigure(node.traffic),
      h(
        'div',
        { class: 'charts', role: 'cell' },
        timeline(past.spans, switches, range),
        lagChart(past, history, limit, range),
      ),
    );
  };

  return h(
    'section',
    { class: 'card', id: layer },
    h(
      'header',
      {},
      h('h2', {}, layerNames[layer]),
      h('span', {}, `${unit} ${count(data[`${layer}_chain_head`])} · lag limit ${limit}`),
    ),
    h(
      'div',
      { role: 'table', 'aria-label': `${layerNames[layer]} nodes` },
      h(
        'div',
        { class: 'row headings', role: 'row' },
        heading('state', 'State'),
        heading('identity', 'Node'),
        heading('figure head', unit),
        heading('figure lag', 'Lag'),
        heading('figure probe', 'Probe'),
        heading('figure traffic', 'Requests, 5 min'),
        heading('charts', axis(switches, range)),
      ),
      requestsRow(
        data[`${layer}_requests`],
        requestChart(data.request_history[layer], history, switches, range),
      ),
      nodes.map(row),
    ),
  );
}

function requestsRow({ last_minute: minute }, chart) {
  const failed = minute.failed > 0 ? `, ${count(minute.failed)} failed` : '';
  return h(
    'div',
    { class: 'row requests', role: 'row' },
    h(
      'div',
      { class: 'about', role: 'rowheader' },
      h('b', {}, "Clients' requests"),
      h('p', { class: 'reason' }, `${count(minute.total)} in the last minute${failed}`),
    ),
    h('div', { class: 'charts', role: 'cell' }, chart),
  );
}

/** What clients' requests met on the node, which its probes may not show. */
function trafficFigure({ requests, error_rate: rate, median_ms: median, p95_ms: p95 }) {
  if (requests === 0) return figure('traffic idle', 'Requests, 5 min', '–', false);
  return figure(
    rate >= 0.01 ? 'traffic over' : 'traffic',
    'Requests, 5 min',
    `${Number((rate * 100).toPrecision(2))}% of ${count(requests)} failed`,
    median !== null && `p50 ${latency(median)} · p95 ${latency(p95)}`,
  );
}

function stateOf(node) {
  if (node.is_active) return node.is_healthy ? 'active' : 'last_resort';
  if (node.is_drained) return 'drained';
  return node.is_healthy ? 'standby' : 'unhealthy';
}

/** "healthy" alone does not say why a node is not the one that serves. */
function reasonOf(node, nodes, failback) {
  const active = nodes.find((each) => each.is_active);
  if (node.reason !== 'healthy' || !active || stateOf(node) !== 'standby') return node.reason;
  if (node.is_prepared === false) return 'healthy; a prepared node would take over first';
  if (active.is_pinned) return 'healthy; another node is pinned';
  if (!node.is_primary || active.is_primary) return 'healthy; ready to take over';
  return failback === 'manual'
    ? 'healthy; failback is manual, so pin it to return'
    : 'healthy; waiting for failback';
}

/** Whether a beacon node has the validators' fee recipients. */
function preparation(node, { validators: all }, now) {
  if (node.is_prepared === undefined || all === 0) return null;
  const validators = `${count(all)} validator${all === 1 ? '' : 's'}`;
  if (node.is_prepared === false) {
    const why = node.prepare_problem ? `: ${node.prepare_problem}` : '';
    const text = `Not prepared. It has ${count(node.prepared_validators)} of ${validators}${why}`;
    return h('p', { class: 'problem' }, text);
  }
  const text = node.prepared_since
    ? `Prepared for ${validators}, since ${duration(now - Date.parse(node.prepared_since))} ago`
    : 'Gets the fee recipients when it takes over';
  return h('p', { class: 'reason prepared' }, text);
}

function identity(node, reason, prepared) {
  return h(
    'div',
    { class: 'identity', role: 'rowheader' },
    h(
      'div',
      { class: 'names' },
      h('bdi', { class: 'name' }, node.name),
      h('span', { class: 'tag' }, node.tier),
      node.is_pinned && h('span', { class: 'tag pinned' }, 'pinned'),
      h('small', {}, node.http_url ?? node.url),
      node.client && h('small', {}, h('bdi', {}, `${node.client} ${node.client_version ?? ''}`)),
      node.el && h('small', {}, 'uses ', h('bdi', {}, node.el)),
    ),
    h('p', { class: 'reason' }, reason),
    prepared,
    node.fork_warning && h('p', { class: 'problem' }, `It ${node.fork_warning}`),
    node.ws_problem && h('p', { class: 'problem' }, `WebSocket: ${node.ws_problem}`),
  );
}

function figure(name, label, value, note) {
  return h(
    'div',
    { class: `figure ${name}`, role: 'cell', 'data-label': label },
    h('b', {}, value),
    note && h('small', {}, note),
  );
}

function latency(ms) {
  if (ms === null) return '–';
  return `${ms < 10 ? ms.toFixed(1) : count(Math.round(ms))} ms`;
}
