import type { IncomingMessage } from 'node:http';

export interface BeaconEvent {
  readonly topic: string;
  readonly data: Record<string, unknown>;
}

/** Collects a beacon event stream. It never reconnects. */
export class EventClient {
  readonly response: IncomingMessage;
  text = '';
  ended: 'cleanly' | 'aborted' | null = null;

  constructor(response: IncomingMessage) {
    this.response = response;
    response.setEncoding('utf8').on('data', (text: string) => (this.text += text));
    response.on('error', () => {});
    response.on('close', () => (this.ended = response.complete ? 'cleanly' : 'aborted'));
  }

  /** The whole events so far, of one topic or of all. Throws on one that is not JSON. */
  events(topic?: string): BeaconEvent[] {
    const blocks = this.text.replace(/\r\n?/g, '\n').split('\n\n').slice(0, -1);
    return blocks
      .filter((block) => field(block, 'data') !== '')
      .map((block) => ({
        topic: field(block, 'event'),
        data: JSON.parse(field(block, 'data')) as BeaconEvent['data'],
      }))
      .filter((event) => topic === undefined || event.topic === topic);
  }

  close(): void {
    this.response.destroy();
  }
}

function field(block: string, name: string): string {
  const lines = block.split('\n').filter((line) => line.startsWith(`${name}:`));
  return lines.map((line) => line.slice(name.length + 1).replace(/^ /, '')).join('\n');
}
