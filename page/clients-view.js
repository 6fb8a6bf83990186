import { h } from './dom.js';
import { clockTime, count, duration, harms, layerNames } from './words.js';

const shownClients = 6;

/** The first thing on the page: whether clients are being hurt, which, why, and since when. */
export function clientsView(data, layers, now) {
  const all = layers.map((layer) => data[`${layer}_requests`]);
  const sum = (kind) => all.reduce((total, { last_hour: hour }) => total + hour[kind], 0);
  const [style, title, when] = verdictOf(all, now);
  const clients = layers
    .flatMap((layer) => data[`${layer}_requests`].clients.map((client) => ({ ...client, layer })))
    .sort((a, b) => b.is_failing - a.is_failing || b.last_hour.failed - a.last_hour.failed);
  const totals = Object.keys(harms)
    .filter((kind) => sum(kind) > 0)
    .map((kind) => ` · ${count(sum(kind))} ${kind}`);
  const hidden = clients.length - shownClients;
  return h(
    'section',
    { class: `clients ${style}`, id: 'clients' },
    h(
      'header',
      {},
      h('h2', { 'aria-live': 'polite' }, title),
      when && h('p', { class: 'when' }, when),
      h('small', {}, `Last hour: ${count(sum('total'))} requests`, totals),
    ),
    clients.length > 0 &&
      h(
        'ul',
        {},
        clients.slice(0, shownClients).map((client) => clientRow(client, now)),
        hidden > 0 && h('li', {}, h('small', {}, `and ${hidden} more in /status`)),
      ),
  );
}

function verdictOf(all, now) {
  const times = (field) => all.flatMap((one) => one[field] ?? []).map(Date.parse);
  const since = Math.min(...times('failing_since'));
  const last = Math.max(...times('last_hurt_at'));
  if (since < Infinity) {
    const when = `since ${clockTime(since)}, for ${duration(now - since)}`;
    return ['bad', "✕ Clients' requests are failing", when];
  }
  if (last === -Infinity) return ['good', '✓ No client was hurt', null];
  const when = `last at ${clockTime(last)}, ${duration(now - last)} ago`;
  const hasFailed = all.some(({ last_hour: hour }) => hour.failed > 0);
  return ['warn', hasFailed ? '! Some requests failed' : '! Some requests were slow', when];
}

function clientRow(client, now) {
  const {
    last_hour: hour,
    last_minute: minute,
    problem,
    since,
    last_at: lastAt,
    method,
    reason,
  } = client;
  const others = ['failed', 'slow', 'refused'].filter((kind) => kind !== problem && hour[kind] > 0);
  const isPast = now - Date.parse(lastAt) > 60_000;
  const span = isPast
    ? [...new Set([since, lastAt].map(clockTime))].join(' to ')
    : `since ${clockTime(since)}`;
  const percent = Number(((minute[problem] / minute.total) * 100).toPrecision(2));
  const share = percent > 0 && `, now ${percent}% of its requests`;
  return h(
    'li',
    { class: problem === 'failed' ? 'bad' : 'warn', 'data-client': client.client },
    h(
      'div',
      { class: 'names' },
      h('bdi', { class: 'client' }, client.client),
      h('span', { class: 'tag' }, layerNames[client.layer]),
    ),
    h(
      'div',
      { class: 'extent' },
      h('b', {}, `${count(hour[problem])} ${problem}`, share),
      h('small', {}, [span, ...others.map((kind) => `${count(hour[kind])} ${kind}`)].join(' · ')),
    ),
    h('p', {}, method !== 'other' && [h('code', {}, method), ': '], reason),
  );
}
