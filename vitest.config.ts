import { defineConfig } from 'vitest/config';

const timeouts = { testTimeout: 30_000, hookTimeout: 90_000 };

export default defineConfig({
  test: {
    // Most tests wait on sockets and child processes, so more workers than cores still pays.
    maxWorkers: 3,
    projects: [
      {
        test: {
          name: 'source',
          include: ['test/{unit,gateway}/**/*.test.ts'],
          setupFiles: ['test/support/seed.ts'],
          // Compiling the gateway takes longer than most single test files do.
          experimental: { fsModuleCache: true },
          ...timeouts,
        },
      },
      {
        test: {
          name: 'built',
          include: ['test/{scenarios,browser,package}/**/*.test.ts'],
          globalSetup: ['test/support/build.ts'],
          setupFiles: ['test/support/seed.ts'],
          ...timeouts,
        },
      },
    ],
  },
});
