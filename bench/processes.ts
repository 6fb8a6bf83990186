// Starts programs on one core, and reads their cost from /proc.

import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Child, exitOnSignals, tempFolder } from '../test/kit/process.js';
import { sum } from './results.js';

/** The proxy under test has one core; the load and the upstream share the other. */
export const PROXY_CORE = '0';
export const LOAD_CORE = '1';
execFileSync('taskset', ['-a', '-c', '-p', LOAD_CORE, String(process.pid)]);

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
  readonly pid: number;
  /** Seconds of CPU so far, over all threads. */
  cpu(): number;
  /** The kernel's part of that, to a hundredth of a second. */
  kernelCpu(): number;
  residentMb(): number;
  /** The most memory that was resident. */
  peakMb(): number;
  stop(): Promise<void>;
}

/** For a process, or with a negative id a group, that may have ended. */
export function signalIfAlive(id: number, signal: NodeJS.Signals): void {
  try {
    process.kill(id, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}

/** Each program leads a process group, so that its workers and successors end with it. */
const groups = new Set<number>();
process.on('exit', () => groups.forEach((pid) => signalIfAlive(-pid, 'SIGKILL')));

export function startOn(core: string, command: string, args: readonly string[]): Running {
  const child = new Child('taskset', ['-c', core, command, ...args], {
    stdio: ['ignore', 'ignore', 'pipe'],
    detached: true,
  });
  const { pid } = child;
  if (pid === undefined) throw new Error(`cannot start ${command}`);
  groups.add(pid);
  const exited = child.exited.then(() => {
    if (groups.delete(pid) && !child.wasToldToStop)
      throw new Error(`${command} ended by itself:\n${child.stderr.slice(-2000)}`);
  });
  const read = (file: string): string => readFileSync(`/proc/${pid}/${file}`, 'utf8');
  const megabytes = (field: string): number =>
    (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(read('status'))?.[1]) * 1024) / 1e6;
  return {
    pid,
    cpu: () => sum(readdirSync(`/proc/${pid}/task`).map(threadCpu)),
    kernelCpu: () => Number(read('stat').split(') ')[1]?.split(' ')[12]) / 100,
    residentMb: () => megabytes('VmRSS'),
    peakMb: () => megabytes('VmHWM'),
    async stop() {
      // A profile is written only at an orderly exit.
      child.wasToldToStop = true;
      signalIfAlive(-pid, 'SIGTERM');
      await exited;
    },
  };

  function threadCpu(task: string): number {
    return parseInt(read(`task/${task}/schedstat`)) / 1e9;
  }
}
