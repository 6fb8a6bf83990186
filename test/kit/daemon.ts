// Runs the built `vixy` command as an operator would, and reads its status and metrics.
import type { StdioOptions } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { HttpClient, type Response } from './clients.js';
import type { Config } from './config.js';
import { Child, tempFolder, type Program } from './process.js';
import { until } from './until.js';

export const VIXY_BIN =
  process.env.VIXY_BIN ?? fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** For configs that turn the admin routes on. */
export const ADMIN_TOKEN = 'admin-token-of-the-tests';

export interface NodeStatus {
  readonly name: string;
  readonly is_healthy: boolean;
  readonly is_active: boolean;
  readonly is_drained: boolean;
  readonly is_pinned: boolean;
  readonly reason: string | null;
  readonly lag: number;
  readonly [field: string]: unknown;
}

export interface StatusEvent {
  readonly time: string;
  readonly layer: string | null;
  readonly kind: string;
  readonly node: string | null;
  readonly cause: string;
  readonly message: string;
}

/** The body of `/status`, as a client sees it. */
export interface Status {
  readonly status: 'ok' | 'degraded' | 'down';
  readonly el_active: string | null;
  readonly cl_active: string | null;
  readonly el_nodes: readonly NodeStatus[];
  readonly cl_nodes: readonly NodeStatus[];
  readonly events: readonly StatusEvent[];
  readonly [field: string]: unknown;
}

/** The answer to `/admin/restart`. `moved` and `stayed` count WebSockets and event streams. */
export interface RestartReply {
  readonly message: string;
  readonly pid: number;
  readonly moved: number;
  readonly stayed: number;
}

export interface RunOptions {
  readonly env?: Readonly<Record<string, string>>;
  /** For Node itself, such as `--max-old-space-size=256`. */
  readonly nodeFlags?: readonly string[];
  readonly stdio?: StdioOptions;
}

/** Runs `vixy` with these arguments. */
export function runVixy(args: readonly string[], options: RunOptions = {}): Child {
  const { env, nodeFlags = [], stdio = ['ignore', 'pipe', 'pipe'] } = options;
  return new Child(process.execPath, [...nodeFlags, VIXY_BIN, ...args], {
    env: { ...process.env, ...env },
    stdio,
  });
}

/** A daemon that listens. */
export class Daemon<P extends Program = Program> {
  readonly wsUrl: string;
  readonly http: HttpClient;

  /** Waits until the program says where it listens. `cleanUp` runs at `close()`. */
  static async attach<P extends Program>(
    program: P,
    configFile: string,
    cleanUp = (): void => {},
  ): Promise<Daemon<P>> {
    const findUrl = (): string | undefined =>
      /listening on (https?:[^\s"]+)["\s]/.exec(program.output)?.[1];
    const url = await until(findUrl, 'vixy to listen', { program, timeoutMs: 60_000 });
    return new Daemon(url, program, configFile, cleanUp);
  }

  private constructor(
    readonly url: string,
    readonly program: P,
    readonly configFile: string,
    private readonly cleanUp: () => void,
  ) {
    this.wsUrl = url.replace('http', 'ws');
    this.http = new HttpClient(url);
  }

  async status(): Promise<Status> {
    return (await this.http.request('/status')).json();
  }

  /** Waits until every node is healthy. */
  async allHealthy(): Promise<void> {
    const isAllHealthy = async (): Promise<boolean> => {
      const { el_nodes, cl_nodes } = await this.status();
      return [...el_nodes, ...cl_nodes].every((node) => node.is_healthy);
    };
    const { program } = this;
    await until(isAllHealthy, 'vixy to find every node healthy', { program, timeoutMs: 60_000 });
  }

  /** The sum of the samples that have this full name and these labels; 0 when there are none. */
  async metric(name: string, labels: Record<string, string> = {}): Promise<number> {
    const wanted = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
    return (await this.http.request('/metrics')).text
      .split('\n')
      .filter((line) => line.startsWith(`${name} `) || line.startsWith(`${name}{`))
      .filter((line) => wanted.every((label) => line.includes(label)))
      .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(' '))), 0);
  }

  /** Takes the path below `/admin/`, such as `el/a/drain`. */
  admin(path: string, token = ADMIN_TOKEN): Promise<Response> {
    const headers = { authorization: `Bearer ${token}` };
    return this.http.request(`/admin/${path}`, { method: 'POST', headers });
  }

  /** Restarts it in place, which needs the admin token. `program` then stands for the new process. */
  async restart(): Promise<RestartReply> {
    const { status, text, json } = await this.admin('restart');
    if (status !== 200) throw new Error(`the restart failed: HTTP ${status} ${text}`);
    const reply = json<RestartReply>();
    const { program } = this;
    await until(() => program.pid === reply.pid, 'the log to name the new process', { program });
    return reply;
  }

  async close(): Promise<void> {
    this.http.close();
    await this.program.kill();
    this.cleanUp();
  }
}

export type LaunchDaemon<P extends Program = Program> = (configFile: string) => P | Promise<P>;

export interface DaemonOptions<P extends Program> extends RunOptions {
  /** A config, or its TOML. */
  readonly config: Config | string;
  /** Starts it in another way than from the checkout, such as in a container. */
  readonly launch?: LaunchDaemon<P>;
}

/** Writes the config, runs the daemon on a free port, and waits until it listens. */
export async function startDaemon<P extends Program = Child>(
  options: DaemonOptions<P>,
): Promise<Daemon<P>> {
  const { config, launch = (file) => runVixy(['-c', file, '-l', '127.0.0.1:0'], options) } =
    options;
  const folder = tempFolder();
  const configFile = join(folder.path, 'config.toml');
  writeFileSync(configFile, typeof config === 'string' ? config : config.text());
  const program = (await launch(configFile)) as P;
  try {
    return await Daemon.attach(program, configFile, folder.remove);
  } catch (error) {
    await program.kill();
    folder.remove();
    throw error;
  }
}
