// A `range` is { from, to }, in milliseconds since 1970 on the daemon's clock.
import { h } from './dom.js';
import { clockTime, count, duration, harms, nodeStates } from './words.js';

const barHeight = 18;
const lagHeight = 28;
const laneHeight = 14;

function percent(time, { from, to }) {
  return Math.min(100, Math.max(0, ((time - from) / (to - from)) * 100));
}

function at(time, range) {
  return `${percent(time, range).toFixed(2)}%`;
}

export function stateBar(state, attributes, ...children) {
  const height = state === 'standby' ? 4 : barHeight;
  const y = (barHeight - height) / 2;
  return h('rect', { class: `bar ${state}`, y, height, ...attributes }, children);
}

/** The node's states over time, crossed by a line at each switch. */
export function timeline(spans, switches, range) {
  const shown = spans
    .map((span, i) => ({ ...span, to: span.to ?? spans[i + 1]?.from ?? range.to }))
    .filter((span) => span.to >= range.from);
  const describe = ({ state, from, to }) =>
    `${nodeStates[state].word} from ${clockTime(from)} for ${duration(to - from)}`;
  const bar = (span) => {
    const start = percent(span.from, range);
    // An outage of a second must still show in an hour.
    const least = span.state === 'unhealthy' ? 0.5 : 0;
    const width = Math.max(least, percent(span.to, range) - start);
    return stateBar(
      span.state,
      { x: `${Math.min(start, 100 - width).toFixed(2)}%`, width: `${width.toFixed(2)}%` },
      h('title', {}, `${describe(span)}: ${span.reason}`),
    );
  };
  const isOutage = (span) => span.state === 'unhealthy';
  const label = shown.slice(-5).map(describe).join('; ');
  return h(
    'svg',
    { class: 'timeline', height: barHeight, role: 'img', 'aria-label': label },
    h('rect', { class: 'track', width: '100%', height: barHeight }),
    shown.filter((span) => !isOutage(span)).map(bar),
    shown.filter(isOutage).map(bar),
    cuts(switches, range, barHeight),
  );
}

function cuts(switches, range, height) {
  return switches.map((change) => {
    const x = at(change.at, range);
    return h('line', { class: 'cut', x1: x, x2: x, y1: -3, y2: height + 3 });
  });
}

/** A lane each for failed, slow and rescued requests. A bar's height is relative to its lane's peak. */
export function requestChart(series, history, switches, range) {
  const stepMs = history.lag_step_ms;
  const lane = ([kind, word], place) => {
    const firstAt = history.last_step_at - (series[kind].length - 1) * stepMs;
    const steps = series[kind]
      .map((requests, i) => ({ requests, from: firstAt + i * stepMs }))
      .filter(({ requests, from }) => requests > 0 && from + stepMs > range.from);
    const peak = Math.max(...steps.map(({ requests }) => requests));
    const total = steps.reduce((sum, { requests }) => sum + requests, 0);
    const y = place * (laneHeight + 2);
    const bar = ({ requests, from }) => {
      // One failed request must still show in an hour.
      const width = Math.max(0.5, percent(from + stepMs, range) - percent(from, range));
      const height = Math.max(3, (requests / peak) * laneHeight);
      const x = `${Math.min(percent(from, range), 100 - width).toFixed(2)}%`;
      return h(
        'rect',
        {
          class: `harm ${kind}`,
          x,
          y: y + laneHeight - height,
          width: `${width.toFixed(2)}%`,
          height,
        },
        h('title', {}, `${clockTime(from)}: ${count(requests)} ${kind}`),
      );
    };
    return [
      h('rect', { class: 'track', y, width: '100%', height: laneHeight }),
      steps.map(bar),
      h('text', { x: 3, y: y + 11 }, `${word} ${count(total)}`),
    ];
  };
  const height = 3 * laneHeight + 4;
  return h(
    'svg',
    { class: 'timeline lanes', height },
    Object.entries(harms).map(lane),
    cuts(switches, range, height),
  );
}

/** The node's lag over time against the limit. */
export function lagChart({ lags, spans }, history, limit, range) {
  const stepMs = history.lag_step_ms;
  const firstAt = history.last_step_at - (lags.length - 1) * stepMs;
  const steps = lags
    .map((lag, i) => ({ lag, from: firstAt + i * stepMs }))
    .filter(({ lag, from }) => lag !== null && from + stepMs > range.from);
  const peak = Math.max(0, ...steps.map(({ lag }) => lag));
  const top = Math.max(peak, limit * 2, 1);
  const x = (time) => percent(Math.max(time, spans[0].from), range).toFixed(2);
  const y = (lag) => (lagHeight - 1 - (lag / top) * (lagHeight - 2)).toFixed(1);

  let line = '';
  let area = '';
  steps.forEach(({ lag, from }, i) => {
    const joins = steps[i - 1]?.from === from - stepMs;
    line += `${joins ? 'L' : 'M'}${x(from)} ${y(lag)}H${x(from + stepMs)}`;
    if (lag > 0) area += `M${x(from)} ${y(0)}V${y(lag)}H${x(from + stepMs)}V${y(0)}Z`;
  });
  const label = steps.length > 0 ? `peak lag ${count(peak)}` : 'no head yet';
  return h(
    'div',
    { class: 'lag-chart' },
    h(
      'svg',
      {
        height: lagHeight,
        viewBox: `0 0 100 ${lagHeight}`,
        preserveAspectRatio: 'none',
        role: 'img',
        'aria-label': `${label}, limit ${limit}`,
      },
      h('path', { class: 'area', d: area }),
      h('path', { class: 'limit', d: `M0 ${y(limit)}H100` }),
      h('path', { class: 'line', d: line }),
    ),
    h('span', {}, label),
  );
}

/** The time scale above a layer's timelines, with a mark for each switch. */
export function axis(switches, range) {
  const tick = (share, anchor, text) =>
    h('text', { x: `${share}%`, y: 10, 'text-anchor': anchor }, text);
  return h(
    'svg',
    { class: 'axis', height: 24 },
    tick(0, 'start', clockTime(range.from)),
    tick(50, 'middle', clockTime((range.from + range.to) / 2)),
    tick(100, 'end', 'now'),
    switches.map(({ at: time, from, to, cause }) =>
      h(
        'svg',
        { class: 'switch', x: at(time, range), y: 15 },
        h('title', {}, `${clockTime(time)} ${from ?? 'no node'} → ${to ?? 'no node'} (${cause})`),
        h('path', { d: 'M-5 0H5L0 8Z' }),
      ),
    ),
  );
}
