import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { types } from '../../../gateway/cli/generated.ts';
import { ROOT } from '../../support/gateway.ts';

const GENERATED = 'types/routes.d.ts';

// `skipLibCheck` is off, since it would hide a fault in the generated file.
const compilerOptions = {
  strict: true,
  noUncheckedIndexedAccess: true,
  noEmit: true,
  allowImportingTsExtensions: true,
  allowUnreachableCode: true,
  module: 'nodenext',
  target: 'es2023',
  types: [],
  paths: { 'postern/*': [join(ROOT, 'gateway/*/index.ts')] },
};

export const COMPILES = { stdout: '', status: 0 };

/** Runs `postern types` in a project, and gives what it wrote. */
export async function generateIn(project, routes, files = {}) {
  project.write({ 'config/routes.yaml': routes, ...files });
  const [config, out] = ['config/routes.yaml', GENERATED].map((name) => join(project.dir, name));
  expect(await types(['--config', config, '--out', out], {})).toBe(0);
  return readFileSync(out, 'utf8');
}

/** Has tsc check `files` together with the generated types. */
export function compileIn(project, files, options = {}) {
  const tsconfig = {
    compilerOptions: { ...compilerOptions, ...options },
    files: [GENERATED, ...Object.keys(files)],
    // The source of `postern/sign` needs these.
    include: [join(ROOT, 'gateway/**/*.d.ts')],
  };
  project.write({
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify(tsconfig),
    ...files,
  });
  const tsc = join(ROOT, 'node_modules/.bin/tsc');
  const { stdout, status } = spawnSync(tsc, { cwd: project.dir, encoding: 'utf8' });
  return { stdout, status };
}
