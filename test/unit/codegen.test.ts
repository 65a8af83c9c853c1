import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import { transformSync } from 'esbuild';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { openapi, types } from '../../gateway/cli/generated.ts';
import { SchemaTypes } from '../../gateway/codegen/schema-type.ts';
import { ROOT } from '../support/gateway.ts';

const FIXTURE = join(ROOT, 'test/fixtures/typed');
const env = { GATEWAY_CONFIG: join(FIXTURE, 'routes.yaml') };
const dir = mkdtempSync(join(tmpdir(), 'postern-codegen-'));
afterAll(() => rmSync(dir, { recursive: true }));

function compile(files) {
  const compilerOptions = { typeRoots: [join(ROOT, 'node_modules/@types')] };
  writeFileSync(
    join(dir, 'tsconfig.json'),
    JSON.stringify({
      extends: join(ROOT, 'tsconfig.json'),
      compilerOptions,
      include: [join(ROOT, 'gateway/**/*.d.ts')],
      files,
    }),
  );
  const { stdout, status } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', dir], {
    encoding: 'utf8',
  });
  return { stdout, status };
}

describe('the checked-in files', () => {
  test.each([
    ['config/routes.d.ts', types],
    ['config/openapi.json', openapi],
  ])('%s is up to date (npm run generate rewrites it)', async (file, command) => {
    const args = ['--config', join(ROOT, 'config/routes.yaml'), '--out', join(ROOT, file), '--check'];
    expect(await command(args, {})).toBe(0);
  });

  test('--check fails on a stale file, and leaves it alone', async () => {
    const out = join(dir, 'stale.ts');
    writeFileSync(out, 'old');
    const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    expect(await types(['--out', out, '--check'], env)).toBe(1);
    expect(stderr).toHaveBeenCalledWith(expect.stringContaining('does not match the routes file'));
    stderr.mockRestore();
    expect(readFileSync(out, 'utf8')).toBe('old');
  });
});

describe('types', { timeout: 120_000 }, () => {
  test('session() has the claims that signIn routes make', async () => {
    const [fixture, out] = [join(ROOT, 'test/fixtures/signed-in'), join(dir, 'signed-in.ts')];
    await types(['--out', out], { GATEWAY_CONFIG: join(fixture, 'routes.yaml') });
    expect(compile([out, join(fixture, 'calls.ts')])).toEqual({ stdout: '', status: 0 });
  });

  test('right calls compile and wrong ones do not', async () => {
    // As .ts, because skipLibCheck would pass over mistakes in a .d.ts.
    const out = join(dir, 'routes.ts');
    await types(['--out', out], env);
    expect(compile([out, join(FIXTURE, 'calls.ts'), join(FIXTURE, 'in-process-calls.ts')])).toEqual({
      stdout: '',
      status: 0,
    });
  });

  test('`Api` types a client where the generated file cannot find postern/client', async () => {
    const out = join(dir, 'shared.d.ts');
    await types(['--out', out], env);
    // In a pnpm workspace, a package that does not depend on Postern cannot resolve the name.
    writeFileSync(out, readFileSync(out, 'utf8').replaceAll('"postern/client"', '"out-of-reach"'));
    const calls = readFileSync(join(FIXTURE, 'workspace-calls.ts'), 'utf8')
      .replace("'generated'", "'./shared.js'")
      .replace("'vitest'", JSON.stringify(join(ROOT, 'node_modules/vitest/dist/index.js')));
    writeFileSync(join(dir, 'workspace-calls.ts'), calls);
    expect(compile([join(dir, 'workspace-calls.ts')])).toEqual({ stdout: '', status: 0 });
  });

  test('calls compile among 1,000 routes', async () => {
    const routeAt = (at) =>
      `  r${at}: { path: "/r${at}/[id]", proxy: { upstream: a }, response: { const: ${at} } }`;
    const [config, out, calls] = ['many.yaml', 'many.ts', 'many-calls.ts'].map((name) => join(dir, name));
    writeFileSync(
      config,
      `version: 1
upstreams: { a: { url: "http://127.0.0.1:1" } }
routes:
${Array.from({ length: 1000 }, (_, at) => routeAt(at)).join('\n')}`,
    );
    await types(['--config', config, '--out', out], {});
    writeFileSync(
      calls,
      `import type { Client, InProcessClient } from 'postern/client';
      declare const api: Client;
      declare const onServer: InProcessClient;
      const params = { id: '1' };
      export const got: 7 = await api.get(api.url('/api/r7/[id]', { params }));
      export const tried: 8 | undefined = (await api.try.get('/api/r8/[id]', { params })).data;
      export const inProcess: 9 = await onServer.get('/api/r9/[id]', { params });`,
    );
    expect(compile([out, calls])).toEqual({ stdout: '', status: 0 });
  });

  test('before types are generated, any path and name compiles', () => {
    expect(compile([join(FIXTURE, 'untyped-calls.ts')])).toEqual({ stdout: '', status: 0 });
  });

  test.each([
    [{}, 'unknown'],
    [{ const: 'a"b' }, '"a\\"b"'],
    [{ type: 'string', nullable: true }, 'string | null'],
    [{ type: 'array', items: { type: ['integer', 'number', 'null'] } }, '(number | null)[]'],
    [
      { type: 'array', prefixItems: [{ type: 'string' }, { const: 1 }], minItems: 1, items: false },
      '[string, 1?, ...never[]]',
    ],
    [{ type: 'object', additionalProperties: { type: 'boolean' } }, '{ [key: string]: boolean }'],
    [{ oneOf: [{ type: 'string' }, { type: 'null' }] }, 'string | null'],
    [{ allOf: [{ enum: [1, 2] }, { type: 'number' }] }, '(1 | 2) & number'],
    [{ $ref: '#/$defs/missing' }, 'unknown'],
  ])('%j is %s', (schema, type) => {
    expect(new SchemaTypes().typeOf(schema)).toBe(type);
  });

  test('no name, value or description can break out of the generated code', () => {
    const text = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.constantFrom('*/ x', '__proto__', '"', '\n', '\u2028'),
    );
    fc.assert(
      fc.property(text, text, text, (name, value, description) => {
        const type = new SchemaTypes().typeOf({ properties: { [name]: { enum: [value], description } } });
        expect(transformSync(`type T = ${type};`, { loader: 'ts', legalComments: 'none' }).code).toBe('');
      }),
      { numRuns: 100 },
    );
  });
});

describe('OpenAPI', () => {
  let text;
  let paths;
  beforeAll(async () => {
    const out = join(dir, 'openapi.json');
    await openapi(['--out', out], env);
    text = readFileSync(out, 'utf8');
    ({ paths } = JSON.parse(text));
  });

  test('a public validator accepts it, and every reference resolves', async () => {
    for (const document of [text, readFileSync(join(ROOT, 'config/openapi.json'), 'utf8')]) {
      const validator = new Validator();
      expect(await validator.validate(JSON.parse(document))).toEqual({ valid: true });
      expect(validator.version).toBe('3.1');
      expect(() => validator.resolveRefs()).not.toThrow();
    }
  });

  test('each operation has its own id, and declares the parameters of its path', () => {
    const operations = Object.entries(paths).flatMap(([path, item]) =>
      Object.values(item).map((o) => [path, o]),
    );
    expect(new Set(operations.map(([, { operationId }]) => operationId)).size).toBe(operations.length);
    for (const [path, { parameters }] of operations) {
      const declared = parameters.filter((p) => p.in === 'path').map(({ name }) => `{${name}}`);
      expect(declared).toEqual(path.match(/\{\w+\}/g) ?? []);
    }
    expect(Object.keys(paths['/posts/{id}'])).toEqual(['get', 'put']);
    expect(Object.keys(paths['/files'])).toEqual(['get', 'post', 'delete']);
  });

  test('a signed route takes a token and its open parameters only', () => {
    expect(paths['/image/{file}'].get.parameters).toMatchObject([
      { name: 'file' },
      { name: 'token', required: true },
      { name: 'width', required: false, schema: { enum: [320, 640] } },
    ]);
    expect(paths['/like'].post.parameters).toMatchObject([
      { name: 'token', 'x-claims': { required: ['post_id'] } },
    ]);
  });

  test('auth and errors follow the guards', () => {
    const { get, put } = paths['/posts/{id}'];
    expect(put.security).toEqual([{ users: [] }, { 'users.cookie': [] }]);
    expect(Object.keys(put.responses)).toEqual(expect.arrayContaining(['401', '413', '415']));
    expect(get.security).toEqual([]);
    expect(get.responses).not.toHaveProperty('401');
    expect(paths['/search'].get.responses[429].headers).toHaveProperty('Retry-After');
    expect(JSON.parse(text).components.securitySchemes).toMatchObject({
      partners: { in: 'header', name: 'x-api-key' },
      payments: { in: 'header', name: 'Stripe-Signature' },
    });
  });

  test('it says nothing of upstreams or secrets', () => {
    expect(text).not.toMatch(/127\.0\.0\.1|\/internal|UNSET_/);
  });
});
