import { setTimeout as sleep } from 'node:timers/promises';

/** Generous, because a wait that succeeds ends at once and the machine may be busy. */
export const PATIENCE_MS = 30_000;

type Falsy = false | null | undefined | 0 | '';

/** Polls until `check` gives something truthy, and returns that. A throw counts as "not yet". */
export async function until<T>(
  check: () => T | Falsy | Promise<T | Falsy>,
  what: string | (() => string) = check.toString(),
  limitMs = PATIENCE_MS,
): Promise<T> {
  const deadline = performance.now() + limitMs;
  for (let pause = 5; ; pause = Math.min(pause * 2, 50)) {
    let detail = '';
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      detail = `\n${error instanceof Error ? error.message : String(error)}`;
    }
    if (performance.now() > deadline) {
      const wanted = typeof what === 'string' ? what : what();
      throw new Error(`waited ${limitMs} ms in vain for: ${wanted}${detail}`);
    }
    await sleep(pause);
  }
}

/** Polls until the assertions in `check` hold. */
export async function eventually(check: () => unknown, limitMs = PATIENCE_MS): Promise<void> {
  const holds = async (): Promise<boolean> => {
    await check();
    return true;
  };
  await until(holds, 'an assertion to hold', limitMs);
}
