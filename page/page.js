import { stateBar } from './charts.js';
import { h, patch } from './dom.js';
import { eventsView } from './events-view.js';
import { layerView } from './layer-view.js';
import { summaryView } from './summary-view.js';
import { clockTime, duration, nodeStates, statuses } from './words.js';

const pollMs = 1000;
const pollTimeoutMs = 4000;
const rangeMinutes = [1, 5, 15, 60];

const main = document.getElementById('main');
let latest = null;
let heardAt = null;
let chosenMinutes = null;

function render(data) {
  const now = Date.parse(data.time);
  const uptime = now - Date.parse(data.started_at);
  const nodes = [...data.history.el.nodes, ...data.history.cl.nodes];
  const recorded = Math.max(uptime, ...nodes.map(({ spans }) => now - (spans[0]?.from ?? now)));
  // Until the reader chooses, a short history fills the width.
  const minutes = chosenMinutes ?? rangeMinutes.find((n) => n * 60_000 >= recorded) ?? 60;
  const range = { from: now - minutes * 60_000, to: now };
  const layers = ['el', 'cl'].filter((layer) => data[`${layer}_status`] !== null);
  patch(main, [
    h(
      'header',
      { class: 'masthead' },
      h('b', {}, 'vixy'),
      h('span', {}, `${data.version} · up ${duration(uptime)}`),
      h('span', { class: 'updated' }, `Updated ${clockTime(now)}`),
    ),
    summaryView(data, layers, now),
    h('div', { class: 'controls' }, legend(), rangeButtons(minutes)),
    layers.map((layer) => layerView(data, layer, range)),
    eventsView(data.events, now),
  ]);
}

function legend() {
  const entry = (word, shape) =>
    h('li', {}, h('svg', { width: 20, height: 18, 'aria-hidden': 'true' }, shape), word);
  return h(
    'ul',
    { class: 'legend', 'aria-label': 'Legend' },
    Object.entries(nodeStates).map(([state, { word }]) =>
      entry(word, stateBar(state, { width: 20 })),
    ),
    entry('Switch', h('path', { class: 'switch', d: 'M5 5H15L10 13Z' })),
    entry('Lag', h('path', { class: 'line', d: 'M0 14H7V5H13V14H20' })),
    entry('Lag limit', h('path', { class: 'limit', d: 'M0 9H20' })),
  );
}

function rangeButtons(current) {
  return h(
    'div',
    { class: 'ranges', role: 'group', 'aria-label': 'Time shown' },
    rangeMinutes.map((minutes) =>
      h(
        'button',
        { value: minutes, 'aria-pressed': minutes === current },
        minutes === 60 ? '1 hour' : `${minutes} min`,
      ),
    ),
  );
}

/** `cause` is null while the daemon answers. */
function showContact(cause) {
  const isLost = cause !== null;
  const since =
    heardAt === null ? '' : ` What is below is from ${clockTime(heardAt)} and may be wrong by now.`;
  document.body.classList.toggle('is-lost', isLost);
  patch(document.getElementById('lost'), [
    isLost && h('p', {}, h('b', {}, '✕ Lost contact with vixy'), ` (${cause}).${since} Retrying.`),
  ]);
  document.title = `${isLost ? 'No contact' : statuses[latest.status].word} · vixy`;
}

async function fetchData() {
  // Relative, so that it works under a path prefix; and without the address's user name and
  // password, which fetch refuses.
  const path = location.pathname.replace(/\/?$/, '/status/page');
  const response = await fetch(location.origin + path + location.search, {
    signal: AbortSignal.timeout(pollTimeoutMs),
  }).catch(() => {
    throw new Error('no answer');
  });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json().catch(() => {
    throw new Error('an answer that is not its status');
  });
}

async function poll() {
  try {
    const data = await fetchData();
    render(data);
    latest = data;
    heardAt = data.time;
    showContact(null);
  } catch (error) {
    showContact(error.message);
    // A stale "OK" must not be the largest word on the page.
    if (latest) render((latest = { ...latest, status: 'unknown' }));
  }
  setTimeout(poll, pollMs);
}

main.addEventListener('click', ({ target }) => {
  if (!target.matches('.ranges button')) return;
  chosenMinutes = Number(target.value);
  render(latest);
});
poll();
