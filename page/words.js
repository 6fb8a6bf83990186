export const layerNames = { el: 'Execution', cl: 'Consensus' };

// Each state has a word and a shape, so that none rests on colour alone.
export const statuses = {
  ok: { icon: '✓', word: 'OK' },
  degraded: { icon: '!', word: 'Degraded' },
  down: { icon: '✕', word: 'Down' },
  unknown: { icon: '?', word: 'Unknown' },
};

export const nodeStates = {
  active: { icon: '●', word: 'Serving' },
  standby: { icon: '○', word: 'Standby' },
  unhealthy: { icon: '✕', word: 'Unhealthy' },
  drained: { icon: '–', word: 'Drained' },
  last_resort: { icon: '!', word: 'Last resort' },
};

/** What can go wrong for a request, the worst first. */
export const harms = { failed: 'Failed', slow: 'Slow', rescued: 'Rescued' };

export function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (seconds < 120) return `${seconds} s`;
  if (minutes < 120) return `${minutes} min`;
  return hours < 48 ? `${hours} h` : `${Math.floor(hours / 24)} days`;
}

const timeFormat = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });

/** In the reader's time zone. */
export function clockTime(time) {
  return timeFormat.format(new Date(time));
}

export function count(value) {
  return value.toLocaleString('en-US');
}
