import { once } from 'node:events';
import { WebSocket } from 'ws';

interface Message {
  readonly id?: number;
  readonly result?: unknown;
  readonly error?: unknown;
  readonly params?: { readonly subscription: string; readonly result: unknown };
}

type Listener = (result: never) => void;

/** A strict JSON-RPC WebSocket client: whatever it did not ask for goes to `onProblem`. */
export class RpcSocket {
  readonly #waiting = new Map<number, (reply: Message) => void>();
  readonly #subscriptions = new Map<string, Listener>();
  #nextId = 1;
  #isClosing = false;

  private constructor(
    private readonly socket: WebSocket,
    onProblem: (problem: unknown) => void,
  ) {
    socket.on('error', (error) => this.#isClosing || onProblem(error));
    socket.on('message', (data: Buffer) => {
      try {
        if (!this.#isClosing) this.#receive(JSON.parse(data.toString()) as Message);
      } catch (error) {
        onProblem(error);
      }
    });
    socket.on('close', (code, reason) => {
      const error = `the socket closed with ${code} ${reason.toString()}`;
      if (!this.#isClosing) onProblem(error);
      for (const settle of this.#waiting.values()) settle({ error });
    });
  }

  static async open(url: string, onProblem: (problem: unknown) => void): Promise<RpcSocket> {
    const socket = new WebSocket(url, { handshakeTimeout: 30_000 });
    const client = new RpcSocket(socket, onProblem);
    await once(socket, 'open');
    return client;
  }

  /** `onResult` runs before the next message is read, which a promise cannot ensure. */
  call<T>(method: string, params: unknown[] = [], onResult?: (result: T) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.socket.readyState !== WebSocket.OPEN) throw new Error('the socket is closed');
      const id = this.#nextId++;
      const timer = setTimeout(() => settle({ error: 'no reply' }), 40_000);
      const settle = ({ result, error }: Message): void => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (error !== undefined) return reject(new Error(`${method}: ${JSON.stringify(error)}`));
        onResult?.(result as T);
        resolve(result as T);
      };
      this.#waiting.set(id, settle);
      this.socket.send(JSON.stringify({ jsonrpc: '2.0', id, method, params }));
    });
  }

  subscribe(params: unknown[], listener: Listener): Promise<string> {
    return this.call<string>('eth_subscribe', params, (id) =>
      this.#subscriptions.set(id, listener),
    );
  }

  unsubscribe(id: string): Promise<boolean> {
    return this.call<boolean>('eth_unsubscribe', [id], () => this.#subscriptions.delete(id));
  }

  close(how: 'politely' | 'abruptly' = 'politely'): void {
    this.#isClosing = true;
    if (how === 'politely') this.socket.close();
    else this.socket.terminate();
  }

  #receive(message: Message): void {
    const { id, params } = message;
    const listener = params && this.#subscriptions.get(params.subscription);
    if (listener) return listener(params.result as never);
    const settle = this.#waiting.get(id ?? 0);
    if (!settle) throw new Error(`nobody asked for ${JSON.stringify(message).slice(0, 200)}`);
    settle(message);
  }
}
