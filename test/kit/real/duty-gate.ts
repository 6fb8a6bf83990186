import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import type { AddressInfo } from 'node:net';
import { isDutyCall } from '../staking/network.js';

/** Stands before a real beacon node, and can make it hang on duty calls while all else works. */
export class DutyGate {
  hangs = false;
  /** The paths of the calls that got no answer. */
  readonly held: string[] = [];
  readonly name: string;
  readonly #server;

  private constructor(name: string, port: number) {
    this.name = name;
    this.#server = createServer((request, response) => {
      const { method = 'GET', url: path = '', headers } = request;
      if (this.hangs && isDutyCall(method, path)) return void this.held.push(path);
      const onward = forward({ host: '127.0.0.1', port, method, path, headers }, (answer) => {
        response.writeHead(answer.statusCode ?? 502, answer.headers).flushHeaders();
        answer.on('error', () => response.destroy()).pipe(response);
      });
      request.pipe(onward.on('error', () => response.destroy()));
      response.on('close', () => onward.destroy());
    });
  }

  static async before(node: { readonly port: number }, name: string): Promise<DutyGate> {
    const gate = new DutyGate(name, node.port);
    await once(gate.#server.listen(0, '127.0.0.1'), 'listening');
    return gate;
  }

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }
}
