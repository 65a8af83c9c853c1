import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { check } from '../../../gateway/cli/check.ts';
import { explain } from '../../../gateway/cli/explain.ts';
import { ApiError } from '../../../gateway/functions/index.ts';
import { bundle } from '../../../gateway/functions/loading/bundle.ts';
import { LOAD_TIMEOUT, loadCode } from '../../../gateway/functions/loading/load.ts';
import { until } from '../../support/http.ts';
import { withFiles } from './support.ts';

const ONE = '\n  one: { path: /one, run: one }';
const returning = (value) => `export const one = () => ${value};`;

function folderWith(files) {
  const dir = mkdtempSync(join(tmpdir(), 'postern-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

test('loads TypeScript, tsconfig paths, JSON, packages of both kinds and a top-level await, and writes nothing', async () => {
  const files = {
    'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./lib/*"] } } }',
    'functions.ts': `
      import type { Input } from 'postern/functions';
      import { basename } from 'node:path';
      import esm, { named } from 'only-esm';
      import cjs from 'only-cjs';
      import { folder, Kind } from '@/kinds';
      import data from './data.json';
      import legacy from './legacy.cjs';
      const ready: string = await Promise.resolve('ready');
      export const one = async (_: Input<'one'>) =>
        [Kind.Second, basename(folder), data.a, esm, named, cjs.value, legacy, ready, (await import('./late')).late];`,
    'lib/kinds.ts': 'export enum Kind { First, Second }\nexport const folder = import.meta.dirname;',
    'late.ts': "export const late = 'late';",
    'legacy.cjs': "module.exports = require('only-cjs').value + require('node:path').basename(__filename);",
    'data.json': '{ "a": "json" }',
    'node_modules/only-esm/package.json': '{ "type": "module", "exports": { "import": "./main.js" } }',
    'node_modules/only-esm/main.js': "export default await 'esm'; export const named = 'named';",
    'node_modules/only-cjs/index.js': "module.exports = { value: 'cjs' };",
  };
  const { get, dir } = await withFiles(ONE, files);
  expect((await get('/one')).json).toEqual([
    1,
    'lib',
    'json',
    'esm',
    'named',
    'cjs',
    'cjslegacy.cjs',
    'ready',
    'late',
  ]);
  const written = readdirSync(dir, { recursive: true }).filter((name) => name.includes('.'));
  expect(written.sort()).toEqual([...Object.keys(files), 'routes.yaml'].sort());
});

test("a Next app's server-only mark is ignored", async () => {
  const { get } = await withFiles(ONE, { 'functions.ts': `import 'server-only';\n${returning(1)}` });
  expect((await get('/one')).json).toBe(1);
});

test("ApiError is the running gateway's own class, whatever copy of Postern is installed", async () => {
  const dir = folderWith({
    'functions.ts': "export { ApiError } from 'postern/functions';",
    'node_modules/postern/functions.js': 'exports.ApiError = class {};',
  });
  const { exports } = await loadCode(join(dir, 'functions.ts'), () => {}, undefined);
  expect(exports.ApiError).toBe(ApiError);
});

test("Postern is not taken for the app's own files where it is outside node_modules, as in its image", async () => {
  const dir = folderWith({
    'package.json': '{ "name": "postern", "exports": { "./sign": "./sign.mjs" } }',
    'sign.mjs': 'export const sign = 1;',
    'functions.ts': "export { sign } from 'postern/sign';",
  });
  const read = [];
  const { exports } = await loadCode(
    join(dir, 'functions.ts'),
    (file) => read.push(basename(file)),
    undefined,
  );
  expect([exports.sign, read]).toEqual([1, ['functions.ts']]);
});

test("a version changes with a package's version or the lock file, and not with the folder", async () => {
  const versionWith = async (changes) => {
    const dir = folderWith({
      'functions.ts': "export { one } from 'helper'; export const url = import.meta.url;",
      'node_modules/helper/package.json': '{ "version": "1.0.0" }',
      'node_modules/helper/index.js': '',
      ...changes,
    });
    return (await bundle(join(dir, 'functions.ts'), { onRead() {}, importPackage: async () => ['one'] }))
      .version;
  };
  const first = await versionWith({});
  expect(await versionWith({})).toBe(first);
  expect(await versionWith({ 'node_modules/helper/package.json': '{ "version": "1.0.1" }' })).not.toBe(first);
  expect(await versionWith({ 'package-lock.json': '{}' })).not.toBe(first);
});

test('follows saves of the file and of what it imports, and keeps serving through broken ones', async () => {
  const { get, save, output } = await withFiles(ONE, { 'functions.ts': returning(1) });
  const serves = (value) => until(async () => (await get('/one')).json === value);

  save('functions.ts', `import { value } from './value.ts';\n${returning('value')}`);
  await until(() => /functions\.ts:1:\d+: Could not resolve/.test(output()));
  expect((await get('/one')).json).toBe(1);
  save('value.ts', 'export const value = 2;');
  await serves(2);

  save('value.ts', '\nexport const value = ;');
  await until(() => output().includes('value.ts:2:22: Unexpected'));
  expect((await get('/one')).json).toBe(2);
  save('value.ts', 'export const value = 3;');
  await serves(3);
});

test.each([
  [
    'export const other = () => 1;',
    /routes\.yaml:4:27: routes\.one\.run: no function named "one" is exported/,
  ],
  ['export const one = 1;', /no function named "one"/],
  [
    `${returning(2)}\n\nthrow new Error('no database');`,
    /functions\.ts:3:7: the file failed to load: no database/,
  ],
  [`import { nope } from 'node:path';\n${returning('nope')}`, /functions\.ts:1:10: No matching export/],
])('%s fails a start, and changes nothing in a reload', async (code, message) => {
  await expect(withFiles(ONE, { 'functions.ts': code })).rejects.toThrow(message);
  const { get, save, gateway, logs } = await withFiles(ONE, { 'functions.ts': returning(1) });
  save('functions.ts', code);
  expect(await gateway.reloadAll()).toBe(false);
  expect(logs().at(-1).msg).toMatch(message);
  expect((await get('/one')).json).toBe(1);
});

test.each(['export const one = (;', 'throw new Error();'])(
  'names the right file for %s where its folder is a link, as in a workspace',
  async (broken) => {
    const dir = folderWith({
      'packages/routes/functions.ts': "import '../lib.ts';",
      'packages/lib.ts': broken,
    });
    symlinkSync('packages/routes', join(dir, 'linked'));
    const loading = loadCode(join(dir, 'linked/functions.ts'), () => {}, undefined);
    await expect(loading).rejects.toThrow('packages/lib.ts:1:');
  },
);

test('a file that is missing fails the start', async () => {
  await expect(withFiles(ONE, {})).rejects.toThrow(/functions\.ts:1:1: Could not resolve/);
});

test('a top-level await that never ends fails the load', async () => {
  const dir = folderWith({ 'functions.ts': 'await new Promise(() => globalThis.onHang());' });
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  vi.stubGlobal('onHang', () => setImmediate(() => vi.advanceTimersByTime(LOAD_TIMEOUT)));
  await expect(loadCode(join(dir, 'functions.ts'), () => {}, undefined)).rejects.toThrow('within 30s');
});

test("a reload of the routes alone is immediate, and keeps the module's state", async () => {
  const { get, gateway } = await withFiles(ONE, {
    'functions.ts': `let count = 0;\n${returning('++count')}`,
  });
  await get('/one');
  expect(gateway.reload()).toBe(true);
  expect((await get('/one')).json).toBe(2);
});

test('the log names the file and line of a throw', async () => {
  const files = {
    'functions.ts': "export { one } from './lib/a.ts';",
    'lib/a.ts': `\n${returning('null.a')}`,
  };
  const { get, output } = await withFiles(ONE, files);
  await get('/one');
  await until(() => /lib\/a\.ts:2:\d+/.test(output()));
});

test("twenty reloads keep no earlier version's state", async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const states = [];
  vi.stubGlobal('track', (state) => states.push(new WeakRef(state)));
  const code = (n) => `const state = { n: ${n} }; globalThis.track(state);\n${returning('state.n')}`;
  const { get, save, gateway } = await withFiles('\n  one: { path: /one, cache: 1h, run: one }', {
    'functions.ts': code(0),
  });
  for (let n = 1; n <= 20; n++) {
    save('functions.ts', code(n));
    await gateway.reloadAll();
    expect((await get('/one')).json).toBe(n);
  }
  await until(() => {
    collect();
    return states.filter((state) => state.deref()).length === 1;
  });
});

describe('the commands', () => {
  const ROUTES = `version: 1
functions: ./functions.ts
routes:
  one: { path: /one, require: { run: one }, compose: { a: { run: one } }, shape: { run: one } }`;
  const MARKS_ITS_RUN = `import { writeFileSync } from 'node:fs';
    export const mark = () => writeFileSync(new URL('ran', import.meta.url), '');`;

  async function run(command, code, ...args) {
    const dir = folderWith({ 'routes.yaml': ROUTES, 'functions.ts': `${MARKS_ITS_RUN}\n${code}` });
    const lines = [];
    const spies = [
      ...[process.stdout, process.stderr].map((stream) => vi.spyOn(stream, 'write')),
      vi.spyOn(console, 'log'),
    ].map((spy) => spy.mockImplementation((line) => lines.push(line)));
    const exitCode = await command(args, { GATEWAY_CONFIG: join(dir, 'routes.yaml') });
    for (const spy of spies) spy.mockRestore();
    return { exitCode, output: lines.join('\n'), hasRun: existsSync(join(dir, 'ran')) };
  }

  test.each([
    [`mark(); ${returning(1)}`, 0, 'is valid'],
    ["mark(); export * from 'node:path';", 0, 'is valid'],
    ['mark(); export const once = () => 1;', 1, 'no function named "one"'],
    ['mark(); export const one = (', 1, 'functions.ts:3:'],
  ])('check reads %s without running it', async (code, exitCode, text) => {
    expect(await run(check, code)).toEqual({
      exitCode,
      output: expect.stringContaining(text),
      hasRun: false,
    });
  });

  test('explain names each function, and calls none', async () => {
    const { output, hasRun } = await run(explain, returning('mark()'), 'GET', '/api/one');
    expect(output).toMatch(/requires the function one.*Function +a: one.*Shape +the function one/s);
    expect(hasRun).toBe(false);
  });
});
