import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import type { TestContext } from 'vitest';

// Where install-tools.sh puts what it does not install for the whole system.
const cache = process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache');
const tools = process.env.VIXY_TOOLS ?? join(cache, 'vixy-ts/tools');
const folders = [
  join(tools, 'debian/usr/bin'),
  join(tools, 'debian/usr/sbin'),
  join(tools, 'conda/bin'),
  ...(process.env.PATH ?? '').split(delimiter),
  '/usr/sbin',
  '/usr/libexec/docker/cli-plugins',
];
const notInDebian = ['kubectl', 'docker-compose'];

/** The program's path. Without it the test skips; in CI it fails, if Debian has the program. */
export function needTool({ skip }: Pick<TestContext, 'skip'>, name: string): string {
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (path) return path;
  const why = `${name} is not installed; integration/ops/install-tools.sh installs it`;
  if (process.env.CI === 'true' && !notInDebian.includes(name)) throw new Error(why);
  return skip(why);
}

/** What the program printed. Rejects, with that text, unless it exits with 0. */
export function runTool(
  path: string,
  args: readonly string[],
  {
    input = '',
    env = {},
    cwd,
  }: { input?: string; env?: Record<string, string>; cwd?: string } = {},
): Promise<{ stdout: string; stderr: string }> {
  return new Promise((resolve, reject) => {
    const options = { env: { ...process.env, ...env }, cwd, timeout: 120_000 };
    const child = execFile(path, args, options, (error, stdout, stderr) =>
      error ? reject(new Error(error.message + stdout)) : resolve({ stdout, stderr }),
    );
    // A program that reads no input may be gone before it is written.
    child.stdin?.on('error', () => undefined).end(input);
  });
}

export function deployPath(name: string): string {
  return join(import.meta.dirname, '../../deploy', name);
}
