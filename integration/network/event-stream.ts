import { get, type ClientRequest } from 'node:http';

export interface BeaconEvent {
  readonly topic: string;
  readonly data: Readonly<Record<string, unknown>>;
}

/** Records a beacon event stream. It never reconnects: an end goes to `onProblem`. */
export class EventStream {
  readonly events: BeaconEvent[] = [];
  /** Whether the response's headers have come. */
  isOpen = false;
  readonly #request: ClientRequest;
  #isClosing = false;

  constructor(url: string, topics: readonly string[], onProblem: (problem: unknown) => void) {
    const report = (problem: unknown): void => void (this.#isClosing || onProblem(problem));
    const query = topics.map((topic) => `topics=${topic}`).join('&');
    this.#request = get(`${url}/eth/v1/events?${query}`, { agent: false }, (response) => {
      this.isOpen = true;
      let rest = '';
      response.setEncoding('utf8').on('data', (text: string) => {
        const frames = (rest + text).split('\n\n');
        rest = frames.pop() ?? '';
        try {
          for (const frame of frames) this.#read(frame);
        } catch (error) {
          report(error);
        }
      });
      response.on('close', () => report(`the event stream ended (HTTP ${response.statusCode})`));
    }).on('error', report);
  }

  of(topic: string): BeaconEvent['data'][] {
    return this.events.filter((event) => event.topic === topic).map((event) => event.data);
  }

  close(): void {
    this.#isClosing = true;
    this.#request.destroy();
  }

  #read(frame: string): void {
    const text = frame.replace(/^:.*$/gm, '').trim();
    if (text === '') return;
    const [, topic, data] = /^event: ?(\w+)\ndata: ?(.*)$/.exec(text) ?? [];
    if (!topic || !data) throw new Error(`a broken event: ${frame}`);
    this.events.push({ topic, data: JSON.parse(data) as BeaconEvent['data'] });
  }
}
