import { spawn, spawnSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setupServer } from 'msw/node';
import { expect, onTestFinished, test, vi } from 'vitest';
import { check } from '../../gateway/cli/check.ts';
import { types } from '../../gateway/cli/generated.ts';
import { createClient } from '../../gateway/client/index.ts';
import { mock, problem, relayed } from '../../gateway/msw/index.ts';
import { forThisTest } from '../support/fixture.ts';
import { ROOT, startGateway } from '../support/gateway.ts';
import { sendJson, startUpstream, until } from '../support/http.ts';
import { createProject } from '../support/project.ts';

function copy() {
  const project = createProject();
  onTestFinished(project.remove);
  cpSync(join(ROOT, 'test/fixtures/described'), project.dir, { recursive: true });
  const at = (name) => join(project.dir, name);
  const edit = (name, from, to) =>
    project.write({ [name]: readFileSync(at(name), 'utf8').replace(from, to) });
  return { ...project, at, edit, env: { GATEWAY_CONFIG: at('routes.yaml') } };
}

test("an upstream's description types right calls and mocks, and refuses wrong ones", async () => {
  const { dir, at, env, write } = copy();
  await types(['--out', at('routes.ts')], env);
  const compilerOptions = { typeRoots: [join(ROOT, 'node_modules/@types')] };
  write({
    'tsconfig.json': JSON.stringify({
      extends: join(ROOT, 'tsconfig.json'),
      compilerOptions,
      include: ['*.ts', join(ROOT, 'gateway/**/*.d.ts')],
    }),
  });
  expect(spawnSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', dir], { encoding: 'utf8' })).toMatchObject({
    stdout: '',
    status: 0,
  });
}, 120_000);

test('check names the calls that the description lacks', async () => {
  const said = [process.stderr, process.stdout].map((stream) =>
    vi.spyOn(stream, 'write').mockReturnValue(true),
  );
  onTestFinished(() => vi.restoreAllMocks());
  expect(await check([], copy().env)).toBe(0);
  expect(said[0].mock.calls.map(([line]) => line.split(',')[0])).toEqual([
    'warning: routes.add.proxy calls PUT /products',
    'warning: routes.lost.compose.a calls GET /produkts',
  ]);
});

test.each([
  ['shop.yaml', 'openapi: 3.0.3', 'swagger: "2.0"', 'not an OpenAPI 3.0 or 3.1'],
  ['shop.yaml', 'parts/product.json', 'http://127.0.0.1:1/a.json', 'not a URL'],
  ['shop.yaml', 'responses/Product', 'responses/Other', 'has nothing at #/components/responses/Other'],
  ['routes.yaml', 'parts/product.json', 'gone.json', 'there is no file'],
  ['routes.yaml', '{ PUT:', '{ PATCH:', 'does not take PATCH'],
  ['parts/product.json', '"object"', '"objekt"', 'product.json:2: "objekt" is not a type'],
  ['parts/product.json', '{', '', 'cannot be read'],
])('%s with %s as %s is refused', async (file, from, to, message) => {
  const { edit, at, env } = copy();
  edit(file, from, to);
  await expect(types(['--out', at('routes.ts')], env)).rejects.toThrow(message);
});

test('a body is checked against a schema in another file', async () => {
  const origin = await forThisTest(startUpstream((_, res) => sendJson(res, {})));
  const gateway = await forThisTest(
    startGateway({ file: copy().at('routes.yaml') }, { env: { ORIGIN: origin.url } }),
  );
  const post = async (json) => (await gateway.request('/api/add', { method: 'POST', json })).status;
  const bodies = [
    { example: 1, parent: { example: 2, parent: null } },
    { example: 0 },
    { example: 1, parent: {} },
  ];
  expect(await Promise.all(bodies.map(post))).toEqual([200, 400, 400]);
});

test('try gives data or an error, over HTTP and in process, and rejects only with no status', async () => {
  const origin = await forThisTest(
    startUpstream((req, res) =>
      req.url.includes('/1')
        ? sendJson(res, { id: 1 })
        : res.writeHead(409, { 'content-type': 'text/plain' }).end('busy'),
    ),
  );
  const { url, gateway } = await forThisTest(
    startGateway({ file: copy().at('routes.yaml') }, { env: { ORIGIN: origin.url } }),
  );
  for (const api of [createClient({ origin: url }), gateway.client()]) {
    expect(await api.try.get('/api/items/1')).toStrictEqual({ data: { id: 1 } });
    expect(await api.try.delete('/api/items/2')).toMatchObject({
      error: { status: 409, code: undefined, body: 'busy' },
    });
    expect(await api.try.post('/api/add', { json: {} })).toMatchObject({
      error: { status: 400, body: { code: 'invalid_request' } },
    });
    await expect(api.try.get('/api/items/1', { signal: AbortSignal.abort() })).rejects.toMatchObject({
      name: 'AbortError',
    });
  }
});

test('types --watch follows every file, and outlives a broken save', async () => {
  const { at, edit, env } = copy();
  const args = ['--import', 'tsx', 'gateway/cli/main.ts', 'types', '--watch', '--out', at('out.ts')];
  const child = spawn(process.execPath, args, { cwd: ROOT, env: { ...process.env, ...env } });
  onTestFinished(() => child.kill());
  let said = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (said += data));
  await until(() => said.includes('up to date'), 40_000);
  edit('routes.yaml', 'version: 1', 'version: [');
  await until(() => said.includes('routes.yaml:'));
  edit('routes.yaml', 'version: [', 'version: 1');
  edit('parts/product.json', '"parent"', '"mother"');
  await until(() => readFileSync(at('out.ts'), 'utf8').includes('mother'));
  edit('routes.yaml', 'version: 1', 'version: 1\ninclude: "*.team.yaml"');
  writeFileSync(at('a.team.yaml'), 'routes: { added: { path: /added, local: true } }');
  await until(() => readFileSync(at('out.ts'), 'utf8').includes('/api/added'));
  expect(child.exitCode).toBeNull();
}, 90_000);

test('mocks answer the client as the gateway would, errors included', async () => {
  const server = setupServer(
    mock.get('/api/items/[id]/[[...rest]]', ({ params, query }) => ({ ...params, page: query.get('page') })),
    mock.post('/api/items', async ({ json }) =>
      (await json()) ? relayed(422, { a: 1 }) : problem('rate_limited', { retryAfter: 7 }),
    ),
    mock.delete('/api/items', () => undefined),
  );
  server.listen({ onUnhandledRequest: 'error' });
  onTestFinished(() => server.close());
  const api = createClient({ origin: 'http://127.0.0.1:1' });
  expect(await api.get('/api/items/[id]', { params: { id: 'a/é' }, query: { page: 2 } })).toEqual({
    id: 'a/é',
    rest: '',
    page: '2',
  });
  await expect(api.post('/api/items', { json: 0 })).rejects.toMatchObject({
    status: 429,
    code: 'rate_limited',
    retryAfter: 7,
  });
  await expect(api.post('/api/items', { json: 1 })).rejects.toMatchObject({
    status: 422,
    code: undefined,
    body: { a: 1 },
  });
  expect(await api.delete('/api/items')).toBeUndefined();
});
