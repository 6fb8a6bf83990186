import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';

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

const MAX_OUTPUT = 1 << 20;

/** A process that does not outlive this one, even when it is frozen. */
export class Child implements Program {
  readonly process: ChildProcess;
  /** The exit code, or null after a signal. */
  readonly exited: Promise<number | null>;
  isRunning = true;
  output = '';

  constructor(command: string, args: readonly string[], options: SpawnOptions = {}) {
    const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
    const killNow = (): boolean => child.kill('SIGKILL');
    const record = (text: string): void => {
      this.output += text;
      if (this.output.length > 2 * MAX_OUTPUT) this.output = this.output.slice(-MAX_OUTPUT);
    };
    process.on('exit', killNow);
    child.stdout?.setEncoding('utf8').on('data', record);
    child.stderr?.setEncoding('utf8').on('data', record);
    child.on('error', (error) => record(`cannot run ${command}: ${error.message}\n`));
    this.process = child;
    this.exited = new Promise((resolve) => {
      child.on('close', (code) => {
        process.off('exit', killNow);
        this.isRunning = false;
        resolve(code);
      });
    });
  }

  get pid(): number | undefined {
    return this.process.pid;
  }

  async freeze(): Promise<void> {
    this.process.kill('SIGSTOP');
  }

  async thaw(): Promise<void> {
    this.process.kill('SIGCONT');
  }

  async kill(): Promise<void> {
    this.process.kill('SIGKILL');
    await this.exited;
  }
}
