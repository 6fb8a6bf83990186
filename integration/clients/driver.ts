// Libraries in other languages. Each runs in a small program that speaks JSON, one value a line.
// The program gets the setup first, and then commands: `{id, name, ...arguments}`. It answers with
// `{id, result}` or `{id, error}`, and sends `{head}`, `{log}` and `{error}` unasked.
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { Child } from '../../test/kit/process.js';
import { pingContract } from '../../test/kit/real/ping-contract.js';
import { ethclientTool, web3pyTool } from '../../test/kit/real/tools.js';
import { POLL_MS, type Follower, type Listener, type Sent, type Setup } from './library.js';

interface Line {
  readonly id?: number;
  readonly result?: unknown;
  readonly error?: string;
  readonly head?: Parameters<Listener['onHead']>[0];
  readonly log?: Parameters<Listener['onLog']>[0];
}

const WEB3_CLIENT = join(import.meta.dirname, '../../test/kit/real/python/web3_client.py');

export const ethclient = (setup: Setup): Follower => drive(ethclientTool.path(), [], setup);
export const web3py = (setup: Setup): Follower => drive(web3pyTool.path(), [WEB3_CLIENT], setup);

function drive(command: string, args: readonly string[], setup: Setup): Follower {
  const program = new Child(command, args, { stdio: 'pipe' });
  const { stdin, stdout } = program.process;
  const waiting = new Map<number, (reply: Line) => void>();
  let nextId = 1;
  let listener: Listener | undefined;
  let isClosing = false;

  const ended = program.exited.then((code): Line => {
    const error = `${command} ended with ${code}:\n${program.output.slice(-2000)}`;
    if (!isClosing) setup.onError(error);
    return { error };
  });
  // `ended` reports a program that is gone.
  stdin?.on('error', () => undefined);
  const write = (value: object): unknown => stdin?.write(`${JSON.stringify(value)}\n`);
  write({ ...setup, ...pingContract, pollMs: POLL_MS });

  createInterface(stdout as Readable).on('line', (text) => {
    // A kill can cut the last line short.
    if (isClosing) return;
    const line = JSON.parse(text) as Line;
    if (line.head) listener?.onHead(line.head);
    else if (line.log) listener?.onLog(line.log);
    else if (line.id) waiting.get(line.id)?.(line);
    else setup.onError(line.error);
  });

  async function call<T>(name: string, parameters: object = {}): Promise<T> {
    const id = nextId++;
    const reply = new Promise<Line>((resolve) => waiting.set(id, resolve));
    write({ id, name, ...parameters });
    const { result, error } = await Promise.race([reply, ended]);
    waiting.delete(id);
    if (error !== undefined) throw new Error(`${name}: ${error}`);
    return result as T;
  }
  const sent = (hash: string): Sent => ({ hash, receipt: () => call('receipt', { hash }) });
  const follow: Follower['follow'] = (contract, given) => {
    listener = given;
    return call('follow', { contract });
  };

  return {
    deploy: () => call<string>('deploy').then(sent),
    ping: (contract, value) => call<string>('ping', { contract, value }).then(sent),
    balances: async (addresses) => (await call<string[]>('balances', { addresses })).map(BigInt),
    follow,
    watch: (contract, { blocks, pings }) =>
      follow(contract, {
        onHead: (head) => blocks.push(Number(head.number)),
        onLog: (log) => pings.push(Number(log.data)),
      }),
    close() {
      isClosing = true;
      return program.kill();
    },
  };
}
