import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync, chmodSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** The proxy under test has one core; the load and the upstream share the other. */
export const PROXY_CORE = '0';
export const LOAD_CORE = '1';

/** A peer needs two descriptors for each client, and so does this process, which is both ends. */
export const PEER_CLIENTS = Math.min(
  10_000,
  Math.floor(
    Number(/open files +(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1]) / 400 - 1,
  ) * 200,
);

export const folder = mkdtempSync(join(tmpdir(), 'vixy-bench-'));
chmodSync(folder, 0o755);
const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

let serial = 0;
export function writeTemporary(name: string, content: string): string {
  const file = join(folder, `${serial++}-${name}`);
  writeFileSync(file, content);
  return file;
}

export interface Running {
  /** Seconds of CPU so far, over all threads. */
  cpu(): number;
  /** The most memory that was resident, in MB. */
  peakMb(): number;
  stop(): Promise<void>;
}

export function startOn(core: string, command: string, args: readonly string[]): Running {
  const child = spawn('taskset', ['-c', core, command, ...args], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let errors = '';
  child.stderr.on('data', (text) => (errors = (errors + text).slice(-2000)));
  running.add(child);
  const exited = once(child, 'exit').then(() => {
    if (running.delete(child)) throw new Error(`${command} ended by itself:\n${errors}`);
  });
  const read = (file: string): string => readFileSync(`/proc/${child.pid}/${file}`, 'utf8');
  return {
    cpu: () =>
      readdirSync(`/proc/${child.pid}/task`)
        .map((task) => parseInt(read(`task/${task}/schedstat`)) / 1e9)
        .reduce((sum, seconds) => sum + seconds),
    peakMb: () => (Number(/VmHWM:\s*(\d+)/.exec(read('status'))?.[1]) * 1024) / 1e6,
    async stop() {
      running.delete(child);
      // A profile is written only at an orderly exit.
      child.kill('SIGTERM');
      await exited;
    },
  };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
