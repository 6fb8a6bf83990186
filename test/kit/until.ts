// Tests wait on conditions, never on fixed sleeps.
import { setTimeout as sleep } from 'node:timers/promises';

/** Generous, because a wait that succeeds ends at once and the machine may be busy. */
export const PATIENCE_MS = 30_000;

type Falsy = false | null | undefined | 0 | '';

export interface WaitOptions {
  readonly timeoutMs?: number;
  /** The wait ends at once if this program does, and the error shows what it printed. */
  readonly program?: { readonly isRunning: boolean; readonly output: string };
}

/** Polls until `check` gives something truthy, and returns that. A throw counts as "not yet". */
export async function until<T>(
  check: () => T | Falsy | Promise<T | Falsy>,
  what: string | (() => string) = check.toString(),
  { timeoutMs = PATIENCE_MS, program }: WaitOptions = {},
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (let pause = 5; ; pause = Math.min(pause * 2, 50)) {
    const isLast = performance.now() > deadline || program?.isRunning === false;
    let detail = '';
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      detail = `\n${error instanceof Error ? error.message : String(error)}`;
    }
    if (isLast) {
      const wanted = typeof what === 'string' ? what : what();
      const output = program ? `\nIt printed:\n${program.output.slice(-4000)}` : '';
      throw new Error(`gave up waiting for ${wanted}${detail}${output}`);
    }
    await sleep(pause);
  }
}

/** Polls until the assertions in `check` hold. */
export async function eventually(check: () => unknown, options?: WaitOptions): Promise<void> {
  const holds = async (): Promise<boolean> => {
    await check();
    return true;
  };
  await until(holds, 'an assertion to hold', options);
}
