import { setTimeout as sleep } from 'node:timers/promises';
import type { Program } from './child.ts';

interface Options {
  readonly timeoutMs?: number;
  /** The wait ends at once if this program does, and the error shows what it printed. */
  readonly program?: Program;
}

/** Polls until `check` gives something truthy. An error that it throws means "not yet". */
export async function until<T>(
  what: string,
  check: () => T | Promise<T>,
  { timeoutMs = 60_000, program }: Options = {},
): Promise<NonNullable<Exclude<T, false>>> {
  const deadline = performance.now() + timeoutMs;
  let cause: unknown;
  for (let isLast = false; !isLast; await sleep(25)) {
    isLast = performance.now() > deadline || program?.isRunning === false;
    try {
      const value = await check();
      if (value) return value as NonNullable<Exclude<T, false>>;
    } catch (error) {
      cause = error;
    }
  }
  const output = program ? `; it printed:\n${program.output.slice(-4000)}` : '';
  throw new Error(`gave up waiting for ${what}${output}`, { cause });
}
