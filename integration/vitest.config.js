import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    root: import.meta.dirname,
    include: ['**/*.test.ts'],
    globalSetup: ['build-tools.ts'],
    setupFiles: ['setup.ts'],
    // Each file starts a network of real nodes, and a beacon chain cannot wait for the processor.
    fileParallelism: false,
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 60_000, interval: 50 } },
    // The only reporter that prints why a test was skipped.
    reporters: ['verbose'],
  },
});
