import type { ServerResponse } from 'node:http';
import { BeaconLogic, type EventStream } from './beacon-logic.js';
import { ChainView } from './chain-view.js';
import type { Chain } from './chain.js';
import { jsonAnswer, type HttpRequest } from './http-message.js';
import { NodeServer, type Handling } from './node-server.js';

/** A scripted beacon node. */
export class BeaconNode {
  readonly layer = 'cl';
  readonly name: string;
  readonly view: ChainView;
  readonly logic: BeaconLogic;
  readonly server: NodeServer;
  /** An event stream's headers wait for its first event, as on Lodestar. */
  withholdsHeaders = false;

  constructor(name: string, chain: Chain) {
    this.name = name;
    this.view = new ChainView(chain);
    this.logic = new BeaconLogic(name, this.view);
    this.server = new NodeServer({
      answer: (request, response) =>
        request.path === '/eth/v1/events'
          ? this.#stream(request, response)
          : this.logic.answer(request),
      forget: () => this.logic.forget(),
    });
  }

  #stream({ query }: HttpRequest, response: ServerResponse): Handling {
    const topics = query.getAll('topics').flatMap((list) => list.split(','));
    const unknown = topics.find((topic) => !this.logic.topics.has(topic));
    if (topics.length === 0 || unknown !== undefined) {
      return jsonAnswer({ code: 400, message: `Invalid topic: ${unknown ?? 'none given'}` }, 400);
    }
    if (response.destroyed) return 'handled';
    response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
    if (!this.withholdsHeaders) response.flushHeaders();
    const stream: EventStream = {
      topics,
      write: (text) => this.server.whenAwake(() => response.write(text)),
    };
    this.logic.streams.add(stream);
    response.on('close', () => this.logic.streams.delete(stream));
    return 'handled';
  }
}
