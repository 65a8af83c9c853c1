import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

import { buildConsolePage } from './console-page.ts';

export const ROOT = join(import.meta.dirname, '..');
export const CLI = join(ROOT, 'dist/cli/main.js');
const STAMPS = join(ROOT, '.cache/builds');
const COMMON_INPUTS = ['gateway', 'package-lock.json', 'tsconfig.json'];

const BUILDS = {
  package: {
    inputs: [...COMMON_INPUTS, 'tsconfig.build.json', 'ui', 'scripts/console-page.ts'],
    output: CLI,
    run() {
      rmSync(join(ROOT, 'dist'), { recursive: true, force: true });
      runTool('typescript/bin/tsc', '-p', 'tsconfig.build.json');
      chmodSync(CLI, 0o755);
      buildConsolePage(ROOT);
    },
  },
  app: {
    inputs: [...COMMON_INPUTS, 'pages', 'ui', 'next.config.ts', 'instrumentation.ts'],
    output: join(ROOT, '.next/BUILD_ID'),
    run: () => runTool('next/dist/bin/next', 'build'),
  },
};

export type BuildName = keyof typeof BUILDS;

/** Builds those whose inputs have changed since they were last built, or all of them with `force`. */
export function buildIfStale(names: BuildName[] = ['package', 'app'], { force = false } = {}): void {
  for (const name of names) {
    const { inputs, output, run } = BUILDS[name];
    const stamp = join(STAMPS, name);
    const current = hashOf(inputs);
    if (!force && existsSync(output) && existsSync(stamp) && readFileSync(stamp, 'utf8') === current)
      continue;
    console.error(`Building the ${name}…`);
    rmSync(stamp, { force: true });
    run();
    mkdirSync(STAMPS, { recursive: true });
    writeFileSync(stamp, current);
  }
}

function runTool(tool: string, ...args: string[]): void {
  const { status } = spawnSync(process.execPath, [join(ROOT, 'node_modules', tool), ...args], {
    cwd: ROOT,
    env: { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1' },
    stdio: ['ignore', 2, 2],
  });
  if (status !== 0) throw new Error(`The build failed in ${tool}.`);
}

function hashOf(inputs: string[]): string {
  const hash = createHash('sha256');
  const add = (name: string) => {
    const path = join(ROOT, name);
    if (!statSync(path).isDirectory()) hash.update(`${name}\0`).update(readFileSync(path));
    else for (const child of readdirSync(path).sort()) add(join(name, child));
  };
  inputs.forEach(add);
  return hash.digest('hex');
}
