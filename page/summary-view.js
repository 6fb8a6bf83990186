import { clientsView } from './clients-view.js';
import { h } from './dom.js';
import { clockTime, duration, layerNames, statuses } from './words.js';

/** The top of the page: who is hurt, the overall state, who serves each layer, and what needs attention. */
export function summaryView(data, layers, now) {
  const { icon, word } = statuses[data.status];
  return h(
    'div',
    { class: 'top' },
    clientsView(data, layers, now),
    h(
      'section',
      { class: `summary ${data.status}` },
      h(
        'h1',
        { 'aria-live': 'polite' },
        h('span', { class: 'icon', 'aria-hidden': 'true' }, icon),
        h('span', { id: 'overall' }, word),
      ),
      layers.map((layer) => serving(data, layer, now)),
    ),
    notices(data),
  );
}

function serving(data, layer, now) {
  const status = data[`${layer}_status`];
  const active = data[`${layer}_active`];
  const last = data.history[layer].switches.findLast(({ cause }) => cause !== 'startup');
  const nodes = data[`${layer}_nodes`];
  const others = nodes.filter((node) => !node.is_active && !node.is_drained);
  const standbys = others.filter((node) => node.is_healthy).length;
  const unhealthy = others.length - standbys;
  const drained = nodes.filter((node) => node.is_drained).length;
  const unprepared = nodes.filter((node) => node.is_healthy && node.is_prepared === false).length;
  const isOnBackup = nodes.some((node) => node.is_active && !node.is_primary);
  const fact = (style, text) => h('li', { class: `tag ${style}` }, text);
  return h(
    'div',
    { class: `serving ${status}`, id: `${layer}-summary` },
    h('small', {}, `${layerNames[layer]} · `, h('b', {}, statuses[status].word)),
    h('p', { class: 'who' }, active === null ? 'No node' : h('bdi', {}, active), ' serves'),
    status !== 'ok' && h('p', { class: 'why' }, data[`${layer}_reason`]),
    h(
      'ul',
      { class: 'facts' },
      isOnBackup && fact('warn', '! on a backup'),
      unhealthy > 0 && fact('bad', `✕ ${unhealthy} unhealthy`),
      unprepared > 0 && fact('warn', `! ${unprepared} not prepared`),
      drained > 0 && fact('drained', `– ${drained} drained`),
      standbys > 0 ? fact('plain', `○ ${standbys} on standby`) : fact('warn', '! no standby'),
      last ? fact('plain', `▼ switched ${duration(now - last.at)} ago`) : null,
    ),
  );
}

function notices({ is_stopping: isStopping, last_reload: reload, state: { file, shared } }) {
  const notice = (title, text) =>
    h('div', { class: 'notice' }, h('b', {}, title), h('pre', {}, text));
  const [verdict, ...problems] = (reload?.message ?? '').split('\n');
  return [
    isStopping && notice('Shutting down', 'Requests in flight are being finished.'),
    reload?.ok === false && notice(`${clockTime(reload.time)}: ${verdict}`, problems.join('\n')),
    reload?.needs_restart.length > 0 &&
      notice('These changed keys need a restart', reload.needs_restart.join(', ')),
    file?.ok === false && notice('The state file cannot be written', file.problem),
    file?.set_aside > 0 &&
      notice('A state file was set aside', 'The proxy went on without it. The log says why.'),
    shared?.kind === 'valkey' &&
      !shared.reachable &&
      notice(
        `${clockTime(shared.since)}: the shared store cannot be reached, so this replica acts alone`,
        shared.problem,
      ),
    shared?.reset_at &&
      notice(
        `${clockTime(shared.reset_at)}: the shared store had lost its data`,
        'Filters were lost. The replicas have put back the rest.',
      ),
  ];
}
