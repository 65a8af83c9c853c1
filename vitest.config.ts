import { defineConfig } from 'vitest/config';

const common = { testTimeout: 30_000, hookTimeout: 90_000, setupFiles: ['test/support/seed.ts'] };

/** These change or measure what belongs to a whole process: its globals, its modules, its tracer, its shared gateway or its heap. */
const NEED_OWN_PROCESS = [
  'test/unit/{client,next-config,next-requests,sign}.test.ts',
  'test/unit/config/watch.test.ts',
  'test/unit/expression/limits.test.ts',
  'test/gateway/{described,in-app,lifetimes,openapi,own-gateway,request-boundary}.test.ts',
  'test/gateway/functions/loading.test.ts',
  'test/gateway/hosts/mounting.test.ts',
  'test/gateway/store/watchdog.test.ts',
  'test/gateway/upstreams/simulation.test.ts',
  'test/gateway/ops/{host-process,instrumented-app,older-otel-api,trace-context,tracing}.test.ts',
];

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
          exclude: NEED_OWN_PROCESS,
          // Loading the gateway takes longer than most test files do, so each worker loads it once.
          isolate: false,
          experimental: { fsModuleCache: true },
        },
      },
      {
        test: {
          ...common,
          name: 'source-isolated',
          include: NEED_OWN_PROCESS,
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
