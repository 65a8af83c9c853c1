import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { check } from '../../../gateway/cli/check.ts';
import { ROOT } from '../../support/gateway.ts';

const PAGE = readFileSync(join(ROOT, 'docs/testing.md'), 'utf8');
const FILE_IN_PAGE = /^```(?:ts|yaml)\n(?:\/\/|#) (\S+)\n(.*?)^```/gms;
const printed = Object.fromEntries(Array.from(PAGE.matchAll(FILE_IN_PAGE), ([, name, text]) => [name, text]));

// The source stands in for the installed package. One process runs all the files, so that it is compiled once.
const VITEST_CONFIG = {
  resolve: {
    alias: {
      'postern/test': join(ROOT, 'gateway/test/index.ts'),
      'postern/next': join(ROOT, 'gateway/next/index.ts'),
    },
  },
  test: { isolate: false, maxWorkers: 1, testTimeout: 60_000 },
};

// Below the project, so that the examples find Vitest in its node_modules.
mkdirSync(join(ROOT, '.cache'), { recursive: true });
const cwd = mkdtempSync(join(ROOT, '.cache/guide-'));
afterAll(() => rmSync(cwd, { recursive: true, force: true }));
const files = { ...printed, 'vitest.config.js': `export default ${JSON.stringify(VITEST_CONFIG)};` };
for (const [name, text] of Object.entries(files)) {
  mkdirSync(dirname(join(cwd, name)), { recursive: true });
  writeFileSync(join(cwd, name), text);
}

test('every test in docs/testing.md passes under Vitest as printed', { timeout: 120_000 }, async () => {
  const args = [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--reporter=json'];
  const options = { cwd, env: { PATH: process.env.PATH } };
  const { stdout } = await promisify(execFile)(process.execPath, args, options).catch((error) => error);
  const { numPassedTests, testResults } = JSON.parse(stdout);
  expect(testResults.filter(({ status }) => status !== 'passed')).toEqual([]);
  expect(numPassedTests).toBe(PAGE.match(/^test\(/gm).length);
});

test("the guide's command for CI passes on its routes file", async () => {
  const flags = /^npx postern check (.*)$/m.exec(PAGE)[1].split(' ');
  const [stderr] = [process.stderr, process.stdout].map((stream) =>
    vi.spyOn(stream, 'write').mockReturnValue(true),
  );
  onTestFinished(() => void vi.restoreAllMocks());
  const code = await check([join(cwd, 'config/routes.yaml'), ...flags], {});
  expect(stderr.mock.calls).toEqual([[expect.stringContaining('JWT_SECRET, SHOP_KEY, SHOP_URL.')]]);
  expect(code).toBe(0);
});
