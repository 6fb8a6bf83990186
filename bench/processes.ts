import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child, exitOnSignals, tempFolder } from '../test/kit/process.js';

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

export const folder = tempFolder().path;
chmodSync(folder, 0o755);
exitOnSignals();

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
  const child = new Child('taskset', ['-c', core, command, ...args], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = child.exited.then(() => {
    if (!child.wasToldToStop)
      throw new Error(`${command} ended by itself:\n${child.stderr.slice(-2000)}`);
  });
  const read = (file: string): string => readFileSync(`/proc/${child.pid}/${file}`, 'utf8');
  return {
    cpu: () =>
      readdirSync(`/proc/${child.pid}/task`)
        .map((task) => parseInt(read(`task/${task}/schedstat`)) / 1e9)
        .reduce((sum, seconds) => sum + seconds),
    peakMb: () => (Number(/VmHWM:\s*(\d+)/.exec(read('status'))?.[1]) * 1024) / 1e6,
    async stop() {
      // A profile is written only at an orderly exit.
      child.signal('SIGTERM');
      await exited;
    },
  };
}
