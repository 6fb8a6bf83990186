// What a test takes from the machine: child processes, ports and folders. None of them outlives
// the test's own process.
import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from './until.js';

/** A program that can be broken from outside: a process here, or a container. */
export interface Program {
  readonly pid: number | undefined;
  readonly isRunning: boolean;
  /** The end of what it has printed. */
  readonly output: string;
  freeze(): Promise<void>;
  thaw(): Promise<void>;
  kill(): Promise<void>;
}

/** What must go when this process exits. One listener serves all, because Node warns at eleven. */
const atExit = new Set<() => unknown>();
process.on('exit', () => [...atExit].reverse().forEach((cleanUp) => cleanUp()));

const MAX_OUTPUT = 4 << 20;

const append = (kept: string, text: string): string =>
  (kept.length > 2 * MAX_OUTPUT ? kept.slice(-MAX_OUTPUT) : kept) + text;

/** How the daemon logs a restart: the new process's id, when it starts and when it has taken over. */
const RESTART_LINE = /restart: process (\d+) (is starting|has taken over)/g;

/**
 * A process that does not outlive this one, even when it is frozen. After a daemon's restart in
 * place it stands for the new process, and runs until the last process has let go of its output.
 */
export class Child implements Program {
  readonly process: ChildProcess;
  /** The exit code, or null after a signal. */
  readonly exited: Promise<number | null>;
  /** The exit code, or the signal that ended it; null while it runs. */
  exit: number | string | null = null;
  /** Whether the test sent it a signal that ends a process. */
  wasToldToStop = false;
  stdout = '';
  stderr = '';
  /** Both streams, in the order of arrival. */
  output = '';
  /** The processes that restarts have started, whether they took over or not. */
  readonly successors: number[] = [];
  #tookOver: number | undefined;
  #unfinishedLine = '';

  constructor(command: string, args: readonly string[], options: SpawnOptions = {}) {
    const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
    const killNow = (): void => this.#killAll();
    const record = (stream: 'stdout' | 'stderr', text: string): void => {
      this[stream] = append(this[stream], text);
      this.output = append(this.output, text);
      if (stream === 'stdout') this.#followRestarts(text);
    };
    atExit.add(killNow);
    child.stdout?.setEncoding('utf8').on('data', (text: string) => record('stdout', text));
    child.stderr?.setEncoding('utf8').on('data', (text: string) => record('stderr', text));
    child.on('error', (error) => record('stderr', `cannot run ${command}: ${error.message}\n`));
    this.process = child;
    this.exited = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        atExit.delete(killNow);
        this.exit = code ?? signal;
        resolve(code);
      });
    });
  }

  get pid(): number | undefined {
    return this.#tookOver ?? this.process.pid;
  }

  get isRunning(): boolean {
    return this.exit === null;
  }

  /** The JSON lines that it has written to stdout. */
  get logs(): Record<string, unknown>[] {
    const lines = this.stdout.split('\n').slice(0, -1);
    return lines
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line) as Record<string, unknown>);
  }

  signal(signal: NodeJS.Signals): void {
    if (['SIGTERM', 'SIGINT', 'SIGKILL'].includes(signal)) this.wasToldToStop = true;
    if (this.#tookOver === undefined) this.process.kill(signal);
    else this.#signalSuccessor(this.#tookOver, signal);
  }

  /** Waits for its end, with the usual patience, and gives `exit`. */
  async ended(): Promise<number | string | null> {
    await until(() => !this.isRunning, 'the process to end', { program: this });
    return this.exit;
  }

  async freeze(): Promise<void> {
    this.signal('SIGSTOP');
  }

  async thaw(): Promise<void> {
    this.signal('SIGCONT');
  }

  async kill(): Promise<void> {
    this.wasToldToStop = true;
    this.#killAll();
    await this.exited;
  }

  /** The ids of those of its processes that still run, the oldest first. */
  get livePids(): number[] {
    const { pid, exitCode, signalCode } = this.process;
    const first = pid !== undefined && exitCode === null && signalCode === null ? [pid] : [];
    return [...first, ...this.successors.filter((one) => this.#isOurs(one))];
  }

  #followRestarts(text: string): void {
    const all = this.#unfinishedLine + text;
    const end = all.lastIndexOf('\n') + 1;
    this.#unfinishedLine = all.slice(end).slice(-1000);
    for (const [, pid, step] of all.slice(0, end).matchAll(RESTART_LINE)) {
      if (step === 'is starting') this.successors.push(Number(pid));
      else this.#tookOver = Number(pid);
    }
  }

  #killAll(): void {
    this.process.kill('SIGKILL');
    for (const pid of this.successors) this.#signalSuccessor(pid, 'SIGKILL');
  }

  #signalSuccessor(pid: number, signal: NodeJS.Signals): void {
    try {
      if (this.#isOurs(pid)) process.kill(pid, signal);
    } catch {
      // It has just ended.
    }
  }

  /** The id of a process that has ended may be another's by now, so the arguments must match. */
  #isOurs(pid: number): boolean {
    if (!this.isRunning) return false;
    try {
      if (process.platform !== 'linux') return process.kill(pid, 0);
      const args = this.process.spawnargs.slice(-3).join('\0');
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(args);
    } catch {
      return false;
    }
  }
}

/**
 * Turns each way of being stopped into an ordinary exit, which takes the children along. A signal
 * sent to npm alone ends only the shell in between, so losing the parent counts as well.
 */
export function exitOnSignals(exitCode = (signal: number): number => 128 + signal): void {
  const exit = (signal: NodeJS.Signals): never => process.exit(exitCode(constants.signals[signal]));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT']) process.on(signal, exit);
  const parent = process.ppid;
  setInterval(() => process.ppid === parent || exit('SIGHUP'), 250).unref();
}

/**
 * A free loopback port from below the range that the system hands out, so that no outgoing
 * connection takes it while a killed node is away.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 32_000);
    const isFree = await new Promise<boolean>((resolve) => {
      const server = createServer().on('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (isFree) return port;
  }
  throw new Error('found no free port on 127.0.0.1');
}

/** An empty folder outside the checkout. It goes at `remove()`, or else when the process exits. */
export function tempFolder(): { path: string; remove(): void } {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'vixy-')));
  const remove = (): void => {
    atExit.delete(remove);
    rmSync(path, { recursive: true, force: true, maxRetries: 5 });
  };
  atExit.add(remove);
  return { path, remove };
}
