import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Child, type Program } from './child.ts';
import { tempFolder } from './temp-folder.ts';
import { until } from './until.ts';

export const VIXY_BIN =
  process.env.VIXY_BIN ?? fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export interface Status {
  readonly status: 'ok' | 'degraded' | 'down';
  readonly el_active: string | null;
  readonly cl_active: string | null;
  readonly el_nodes: readonly { name: string; is_healthy: boolean }[];
  readonly cl_nodes: readonly { name: string; is_healthy: boolean }[];
  readonly events: readonly { time: string; kind: string; message: string }[];
}

export interface Daemon<P extends Program = Program> {
  readonly url: string;
  readonly wsUrl: string;
  readonly configFile: string;
  readonly program: P;
  status(): Promise<Status>;
  /** Waits until every node is healthy. */
  allHealthy(): Promise<void>;
  close(): Promise<void>;
}

export type LaunchDaemon<P extends Program = Program> = (configFile: string) => P | Promise<P>;

const launchBuilt: LaunchDaemon<Child> = (file) =>
  new Child(process.execPath, [VIXY_BIN, '-c', file, '-l', '127.0.0.1:0']);

/** Runs the built daemon on a free port with the given TOML, and waits until it listens. */
export async function startDaemon<P extends Program = Child>(options: {
  readonly config: string;
  readonly launch?: LaunchDaemon<P>;
}): Promise<Daemon<P>> {
  const folder = tempFolder();
  const configFile = join(folder.path, 'config.toml');
  writeFileSync(configFile, options.config);
  const program = (await (options.launch ?? launchBuilt)(configFile)) as P;
  const close = async (): Promise<void> => {
    await program.kill();
    folder.remove();
  };
  const findUrl = (): string | undefined => /listening on (http:[^"]+)"/.exec(program.output)?.[1];
  const url = await until('vixy to listen', findUrl, { program }).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const status = async (): Promise<Status> =>
    (await (await fetch(`${url}/status`)).json()) as Status;
  const isAllHealthy = async (): Promise<boolean> => {
    const { el_nodes, cl_nodes } = await status();
    return [...el_nodes, ...cl_nodes].every((node) => node.is_healthy);
  };
  const allHealthy = async (): Promise<void> => {
    await until('vixy to find every node healthy', isAllHealthy, { program });
  };
  return { url, wsUrl: url.replace('http', 'ws'), configFile, program, status, allHealthy, close };
}
