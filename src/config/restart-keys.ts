import type { Address, Config } from './config.js';

/** The keys that differ between two configs and that a reload cannot apply. */
export function restartKeys(running: Config, next: Config): string[] {
  const keys: string[] = [];
  if (!isSame(running.server.listen, next.server.listen)) keys.push('server.listen');
  if (!isSame(running.metrics.listen, next.metrics.listen)) keys.push('metrics.listen');
  return keys;
}

function isSame(a: Address | null, b: Address | null): boolean {
  return a?.host === b?.host && a?.port === b?.port;
}
