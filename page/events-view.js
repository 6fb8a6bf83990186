import { h } from './dom.js';
import { clockTime, duration } from './words.js';

/** The events, newest first. */
export function eventsView(events, now) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const item = (event) => {
    const [style, label] = kindOf(event);
    return h(
      'li',
      { class: style },
      h('time', { datetime: event.time, title: event.time }, clockTime(event.time)),
      h('small', {}, `${duration(now - Date.parse(event.time))} ago`),
      h('span', { class: 'tag' }, event.layer?.toUpperCase() ?? 'config'),
      h('b', {}, label),
      h('p', {}, event.message),
    );
  };
  return h(
    'section',
    { class: 'card', id: 'events' },
    h('header', {}, h('h2', {}, 'Events'), h('span', {}, `Newest first · time zone ${zone}`)),
    events.length === 0
      ? h('p', { class: 'empty' }, 'Nothing has happened yet.')
      : h('ol', {}, events.toReversed().map(item)),
  );
}

function kindOf({ kind, cause, to, is_healthy: isHealthy }) {
  if (kind === 'health') return isHealthy ? ['good', '✓ Healthy'] : ['bad', '✕ Unhealthy'];
  if (kind === 'chain') return [cause.endsWith('_ended') ? 'good' : 'bad', '◆ Chain'];
  if (kind === 'replica') return [cause.endsWith('_ended') ? 'good' : 'bad', '◆ Replica'];
  if (kind === 'switch') return [to === null ? 'switch bad' : 'switch', '▼ Switch'];
  return cause === 'reload_failed' ? ['bad', '✕ Reload'] : ['operator', '» Operator'];
}
