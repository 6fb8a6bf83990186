import { cpSync } from 'node:fs';
import { basename, relative, resolve } from 'node:path';

const ROOT = resolve(import.meta.dirname, '../..');

/** Copies the working tree as a fresh clone would have it: nothing installed, nothing built. */
export function copyProject(target: string): void {
  const isSource = (path: string): boolean =>
    basename(path) !== 'node_modules' && !/^(\.git|dist[^/]*)$/.test(relative(ROOT, path));
  cpSync(ROOT, target, { recursive: true, filter: isSource });
}
