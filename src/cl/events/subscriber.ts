// One client's event stream. It waits without headers until its feed has started, then gets whole
// events. A client whose unread bytes pass their bound is dropped.

import type { ServerResponse } from 'node:http';
import { withoutHeaders, type HeaderList } from '../../http/headers.js';
import type { Reader } from '../../lib/backlog.js';
import type { Timer } from '../../lib/clock.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { beaconError } from '../errors.js';

/** How long an ended stream may take to hand over what is queued. */
const LINGER_MS = 1000;

export class EventSubscriber implements Reader {
  private state: 'waiting' | 'streaming' | 'ended' = 'waiting';
  private linger: Timer | null = null;

  constructor(
    private readonly deps: LayerDeps,
    private readonly response: ServerResponse,
    private readonly onEnd: (client: EventSubscriber) => void,
  ) {
    response.once('close', () => {
      this.linger?.cancel();
      this.leave();
    });
  }

  begin(headers: HeaderList): void {
    if (this.state !== 'waiting') return;
    this.state = 'streaming';
    this.deps.counters.eventStream(1);
    this.writeHead(200, headers);
    this.response.flushHeaders();
  }

  send(bytes: Buffer): void {
    if (this.state !== 'streaming') return;
    this.response.write(bytes);
    this.deps.backlog.check(this);
  }

  /** Sends a plain response instead of a stream. Does nothing once the headers are out. */
  reply(status: number, headers: HeaderList, body: Buffer): void {
    if (this.state !== 'waiting') return;
    const rest = withoutHeaders(headers, 'content-length');
    this.writeHead(status, [...rest, 'content-length', String(body.length)]);
    this.response.end(body);
    this.leave();
  }

  /** Gives the reason in a last comment, or as an error response if the headers are not out. */
  end(reason: string, status = 503): void {
    this.reply(
      status,
      ['content-type', 'application/json'],
      beaconError({ status, message: reason }),
    );
    if (this.state !== 'streaming') return;
    this.response.end(`: stream ended: ${reason.replace(/[\r\n]+/g, ' ')}\n\n`);
    this.linger = this.deps.clock.after(LINGER_MS, () => this.response.destroy());
    this.leave();
  }

  queuedBytes(): number {
    return this.response.writableLength;
  }

  drop(reason: string): void {
    this.deps.counters.slowClient('cl');
    this.deps.log.warn({ layer: 'cl' }, `closed an event stream: ${reason}`);
    this.end(reason);
  }

  private writeHead(status: number, headers: HeaderList): void {
    // Headers that the server has set, for CORS, stay.
    const preset = this.response.getHeaderNames();
    const rest = withoutHeaders(headers, ...preset);
    for (let i = 0; i < rest.length; i += 2) {
      this.response.appendHeader(rest[i] ?? '', rest[i + 1] ?? '');
    }
    this.response.writeHead(status);
  }

  private leave(): void {
    if (this.state === 'ended') return;
    if (this.state === 'streaming') this.deps.counters.eventStream(-1);
    this.state = 'ended';
    this.deps.backlog.forget(this);
    this.onEnd(this);
  }
}
