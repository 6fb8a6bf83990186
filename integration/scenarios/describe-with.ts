import { describe, it } from 'vitest';
import type { Tool } from '../../test/kit/real/tools.js';

/** Like `describe`, but skips with the reason where one of the tools cannot be built. */
export function describeWith(tools: readonly Tool[], name: string, tests: () => void): void {
  const why = tools.map((tool) => tool.whyMissing()).find(Boolean);
  if (why) it(name, ({ skip }) => skip(why));
  else describe(name, tests);
}
