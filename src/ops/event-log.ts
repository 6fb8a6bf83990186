import type { LayerEvent } from '../health/snapshot.js';
import { isoTime } from './iso-time.js';
import type { ReloadResult } from './reload-result.js';
import type { ReloadStatus, StatusEvent } from './status-document.js';

const maxEvents = 100;
// A bad file's message lists every problem, and each poll of the page carries it.
const maxReloadEventLength = 1000;

/** The latest events of both layers and of reloads, oldest first. */
export class EventLog {
  readonly events: StatusEvent[] = [];
  lastReload: ReloadStatus | null = null;

  add(event: LayerEvent): void {
    const { at, layer, kind, cause, message } = event;
    const node = event.kind === 'switch' ? event.to : event.node;
    this.push({
      time: isoTime(at),
      layer,
      kind,
      node,
      cause,
      message,
      ...(event.kind === 'switch' && { from: event.from, to: event.to }),
      ...(event.kind === 'health' && { is_healthy: event.healthy }),
    });
  }

  addReload(result: ReloadResult, wall: number): void {
    const { ok, message } = result;
    const time = isoTime(wall);
    // A failed reload changes nothing, so what waited for a restart still does.
    const needsRestart = result.ok ? result.needsRestart : (this.lastReload?.needs_restart ?? []);
    this.lastReload = { time, ok, message, needs_restart: needsRestart };
    this.push({
      time,
      layer: null,
      kind: 'operator',
      node: null,
      cause: ok ? 'reload' : 'reload_failed',
      message:
        message.length > maxReloadEventLength
          ? `${message.slice(0, maxReloadEventLength)}…`
          : message,
    });
  }

  private push(event: StatusEvent): void {
    this.events.push(event);
    if (this.events.length > maxEvents) this.events.shift();
  }
}
