import { spawn, type ChildProcess } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { until } from './until.js';

const BIN =
  process.env.VIXY_BIN ?? fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export interface ProcessOptions {
  readonly env?: Readonly<Record<string, string>>;
  /** For Node itself, such as `--max-old-space-size=256`. */
  readonly nodeFlags?: readonly string[];
}

/** The built `vixy` command as a child process, with all that it printed. */
export class VixyProcess {
  stdout = '';
  stderr = '';
  /** The exit code, or the signal that ended it; null while it runs. */
  exit: number | string | null = null;
  /** Whether a scenario told it to stop. Any other end of the daemon fails the scenario. */
  wasToldToStop = false;
  readonly #child: ChildProcess;

  constructor(args: readonly string[], { env = {}, nodeFlags = [] }: ProcessOptions = {}) {
    const child = spawn(process.execPath, [...nodeFlags, BIN, ...args], {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    this.#child = child;
    const kill = (): boolean => child.kill('SIGKILL');
    process.once('exit', kill);
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    child.on('close', (code, signal) => {
      process.off('exit', kill);
      this.exit = code ?? signal;
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  get output(): string {
    return this.stdout + this.stderr;
  }

  /** The JSON lines of its log. */
  get logs(): Record<string, unknown>[] {
    const lines = this.stdout.split('\n').slice(0, -1);
    return lines
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line) as Record<string, unknown>);
  }

  /** The daemon's URL, once it listens. */
  async listening(): Promise<string> {
    const url = (): string | undefined => /listening on (http:[^\s"]+)["\s]/.exec(this.stdout)?.[1];
    await until(() => url() ?? this.exit !== null, 'vixy to listen');
    const found = url();
    if (!found) throw new Error(`vixy ended with ${this.exit}:\n${this.output}`);
    return found;
  }

  signal(signal: NodeJS.Signals): void {
    if (['SIGTERM', 'SIGINT', 'SIGKILL'].includes(signal)) this.wasToldToStop = true;
    this.#child.kill(signal);
  }

  async ended(): Promise<number | string | null> {
    await until(() => this.exit !== null, 'vixy to end');
    return this.exit;
  }

  async kill(): Promise<void> {
    this.signal('SIGKILL');
    await this.ended();
  }
}
