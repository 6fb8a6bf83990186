// A real Valkey on loopback, or Redis where there is none, that a test can break.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { Child, freePort, tempFolder } from '../process.js';
import { until } from '../until.js';

const CACHE = process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache');
const TOOLS = process.env.VIXY_TOOLS ?? join(CACHE, 'vixy-ts/tools');
const FOLDERS = [join(TOOLS, 'valkey/bin'), ...(process.env.PATH ?? '').split(delimiter)];
const MISSING = 'Valkey is not installed; integration/ops/install-tools.sh installs it';

function find(program: 'server' | 'cli'): string | undefined {
  const names = [`valkey-${program}`, `redis-${program}`];
  return names.flatMap((name) => FOLDERS.map((folder) => join(folder, name))).find(existsSync);
}

function need(program: 'server' | 'cli'): string {
  const path = find(program);
  if (path === undefined) throw new Error(MISSING);
  return path;
}

/** Why a test must be skipped, or null. In CI that is an error. */
export function whyNoValkey(): string | null {
  if (find('server')) return null;
  if (process.env.CI === 'true') throw new Error(MISSING);
  return MISSING;
}

export interface RealValkey {
  readonly url: string;
  readonly port: number;
  /** Runs one command, and gives what the command line client prints. */
  command(...words: string[]): Promise<string>;
  kill(): Promise<void>;
  /** After `kill`, on the same port. It is empty, unless `SAVE` was run. */
  start(): Promise<void>;
  freeze(): Promise<void>;
  thaw(): Promise<void>;
  empty(): Promise<void>;
  stop(): Promise<void>;
}

export async function startValkey({
  password = '',
  flags = [],
}: { password?: string; flags?: readonly string[] } = {}): Promise<RealValkey> {
  const port = await freePort();
  const folder = tempFolder();
  let child: Child;
  async function start(): Promise<void> {
    const program = (child = new Child(need('server'), [
      ...['--bind', '127.0.0.1', '--port', `${port}`, '--dir', folder.path, '--save', ''],
      ...(password === '' ? [] : ['--requirepass', password]),
      ...flags,
    ]));
    const isReady = (): boolean => /ready to accept connections/i.test(program.output);
    await until(isReady, 'Valkey to listen', { program });
  }
  async function command(...words: string[]): Promise<string> {
    const env = { ...process.env, ...(password !== '' && { REDISCLI_AUTH: password }) };
    const args = ['-h', '127.0.0.1', '-p', `${port}`, ...words];
    return (await promisify(execFile)(need('cli'), args, { env, timeout: 30_000 })).stdout.trim();
  }
  await start();
  const login = password === '' ? '' : `:${encodeURIComponent(password)}@`;
  return {
    url: `redis://${login}127.0.0.1:${port}`,
    port,
    command,
    start,
    kill: () => child.kill(),
    freeze: () => child.freeze(),
    thaw: () => child.thaw(),
    empty: async () => void (await command('FLUSHALL')),
    async stop() {
      await child.kill();
      folder.remove();
    },
  };
}
