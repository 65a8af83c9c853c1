import { defineConfig } from 'vitest/config';

const common = { testTimeout: 30_000, hookTimeout: 90_000, setupFiles: ['test/support/seed.ts'] };

export default defineConfig({
  test: {
    // Most tests wait on sockets and child processes, so more workers than cores still pays.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...common,
          name: 'source',
          include: ['test/{unit,gateway}/**/*.test.ts'],
          // Compiling the gateway takes longer than most single test files do.
          experimental: { fsModuleCache: true },
        },
      },
      {
        test: {
          ...common,
          name: 'built',
          include: ['test/{scenarios,browser}/**/*.test.ts'],
          globalSetup: ['test/support/build.ts'],
        },
      },
      {
        test: {
          ...common,
          name: 'package',
          include: ['test/package/**/*.test.ts'],
          globalSetup: ['test/support/shared-install.ts'],
        },
      },
    ],
  },
});
