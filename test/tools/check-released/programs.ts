import assert from 'node:assert/strict';
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../../bench/processes.ts';
import { ROOT } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';
import { load, runNode } from './builds.ts';

const PROGRAMS = join(ROOT, 'test/fixtures/released');
const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');
const COMPILER_OPTIONS = {
  strict: true,
  target: 'es2023',
  module: 'preserve',
  skipLibCheck: true,
  types: ['node'],
  typeRoots: [join(ROOT, 'node_modules/@types')],
};

/** Compiles and runs a program in a project that has the build at `root` installed. Gives what it printed. */
async function runProgram(name, root, generatedTypes, env) {
  const project = scratchFolder();
  cpSync(PROGRAMS, project, { recursive: true });
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(root, join(project, 'node_modules/postern'));
  const files = {
    'package.json': JSON.stringify({ type: 'module' }),
    'tsconfig.json': JSON.stringify({
      compilerOptions: COMPILER_OPTIONS,
      files: [`${name}.ts`, 'routes.d.ts'],
    }),
    'routes.d.ts': generatedTypes,
  };
  for (const [file, text] of Object.entries(files)) writeFileSync(join(project, file), text);

  await runNode([TSC, '-p', project]);
  return runNode([`${name}.js`], { cwd: project, env });
}

/** The program keeps the types that its release generated, as one does that has only been upgraded. */
export async function checkProgram({ name, root }) {
  const origin = await startUpstream((req, res) => sendJson(res, { url: req.url }));
  const env = { GATEWAY_CONFIG: join(PROGRAMS, 'routes.yaml'), ORIGIN: origin.url, LOG_LEVEL: 'silent' };
  const { loadConfig } = await load(root, 'dist/index.js');
  const { generateTypes } = await load(root, 'dist/codegen/types.js');
  const types = generateTypes(loadConfig(env.GATEWAY_CONFIG, { env, secretsOptional: true }).config);

  const [before, now] = await Promise.all([root, ROOT].map((build) => runProgram(name, build, types, env)));
  await origin.close();
  assert.match(before, /^done$/m);
  assert.equal(now, before);
}
