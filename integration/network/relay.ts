import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { freePort } from './free-port.ts';

type Direction = 'requests' | 'replies';

/** A TCP relay in front of a node, which breaks connections the way a network does. */
export class Relay {
  readonly url: string;
  readonly #server = createServer({ noDelay: true }, (client) => this.#accept(client));
  /** Each socket, with the direction of what is read from it. */
  readonly #sockets = new Map<Socket, Direction>();
  #stalled: readonly Direction[] = [];
  #isCut = false;

  private constructor(
    readonly name: string,
    private readonly targetPort: number,
    port: number,
  ) {
    this.url = `http://127.0.0.1:${port}`;
    this.#server.listen(port, '127.0.0.1');
  }

  static async to(node: { readonly name: string; readonly port: number }): Promise<Relay> {
    const relay = new Relay(node.name, node.port, await freePort());
    await once(relay.#server, 'listening');
    return relay;
  }

  /** Closes every connection, and each new one until `mend()`. */
  cut(): void {
    this.#isCut = true;
    for (const socket of this.#sockets.keys()) socket.destroy();
  }

  /** Resets the open connections. New ones work. */
  reset(): void {
    for (const socket of this.#sockets.keys()) socket.resetAndDestroy();
  }

  /** Keeps connections open and holds their bytes back until `mend()`. */
  stall(directions: readonly Direction[] = ['requests', 'replies']): void {
    this.#stalled = directions;
    for (const socket of this.#sockets.keys()) this.#setFlow(socket);
  }

  mend(): void {
    this.#isCut = false;
    this.stall([]);
  }

  async close(): Promise<void> {
    this.cut();
    await once(this.#server.close(), 'close');
  }

  #accept(client: Socket): void {
    if (this.#isCut) return void client.destroy();
    const node = connect({ host: '127.0.0.1', port: this.targetPort, noDelay: true });
    this.#carry(client, node, 'requests');
    this.#carry(node, client, 'replies');
  }

  #carry(from: Socket, to: Socket, direction: Direction): void {
    this.#sockets.set(from, direction);
    from.on('data', (chunk) => to.write(chunk));
    from.on('error', () => to.destroy());
    from.on('close', () => {
      this.#sockets.delete(from);
      to.destroySoon();
    });
    this.#setFlow(from);
  }

  #setFlow(socket: Socket): void {
    if (this.#stalled.some((each) => each === this.#sockets.get(socket))) socket.pause();
    else socket.resume();
  }
}
