import type { LayerEvent } from '../health/snapshot.js';
import type { Log } from '../runtime/log.js';

/** One line for the event: a warning if something broke. */
export function logEvent(log: Log, event: LayerEvent): void {
  const { layer, kind, cause, message } = event;
  const fields = { layer, event: kind, cause };
  if (event.kind === 'switch') {
    const level = cause === 'unhealthy' || event.to === null ? 'warn' : 'info';
    log[level]({ ...fields, from: event.from, to: event.to }, message);
  } else {
    const level = event.kind === 'health' && !event.healthy ? 'warn' : 'info';
    log[level]({ ...fields, node: event.node }, message);
  }
}
