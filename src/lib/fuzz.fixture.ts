/**
 * fast-check's parameters for a parser's property test: a seeded quick run, or under `npm run fuzz`
 * a random one that lasts FUZZ_SECONDS.
 */
export function fuzzRuns(quickRuns = 300) {
  const seconds = Number(process.env.FUZZ_SECONDS);
  return seconds > 0
    ? { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1000 }
    : { numRuns: quickRuns, seed: 1 };
}
