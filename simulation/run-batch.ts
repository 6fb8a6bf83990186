import fc from 'fast-check';
import { history } from './history.js';
import { runHistory } from './run-history.js';
import type { Counts } from './witness.js';

export interface Batch {
  readonly seed: number;
  readonly histories: number;
}

export interface BatchResult {
  readonly counts: Counts;
  /** How to repeat the failure, the shrunk history, and all that happened in it. */
  readonly failure: string | null;
}

export async function runBatch({ seed, histories }: Batch): Promise<BatchResult> {
  const counts: Counts = {};
  let hasFailed = false;
  const property = fc.asyncProperty(history, async (drawn) => {
    try {
      // Shrinking plays variants of one history, which would distort the counts.
      await runHistory(drawn, hasFailed ? {} : counts);
    } catch (error) {
      hasFailed = true;
      throw error;
    }
  });
  const run = await fc.check(property, { seed, numRuns: histories, unbiased: true });
  const [shrunk] = run.counterexample ?? [];
  if (shrunk === undefined) return { counts, failure: null };

  const story: string[] = [];
  await runHistory(shrunk, {}, story).catch((error: Error) => story.push(String(error.stack)));
  const failure = [
    ...story,
    `History, shrunk ${run.numShrinks} times: ${JSON.stringify(shrunk)}`,
    `Violation: ${(run.errorInstance as Error).message}`,
    `Repeat with: npm run simulate -- --seed ${seed} --histories ${run.numRuns}`,
  ].join('\n');
  return { counts, failure };
}
