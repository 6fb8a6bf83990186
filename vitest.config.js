import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{src,deploy,docs}/**/*.test.ts', 'test/{kit,simulation,soak}/**/*.test.ts'],
    // `npm run fuzz` lets each property run for as long as it is told.
    testTimeout: process.env.FUZZ_SECONDS ? 0 : 60_000,
  },
});
