import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { setupServer } from 'msw/node';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { check } from '../../gateway/cli/check.ts';
import { types } from '../../gateway/cli/generated.ts';
import { createClient } from '../../gateway/client/index.ts';
import { mock } from '../../gateway/msw/index.ts';
import { bodyChecker } from '../../gateway/validation/body.ts';
import { CALLS } from '../fixtures/openapi-calls/sent.ts';
import { ROOT, startGateway } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';
import { createProject } from '../support/project.ts';

const FIXTURE = join(ROOT, 'test/fixtures/openapi-calls');
const ROUTES = join(FIXTURE, 'routes.yaml');
const CATCH_ALL = '{ path: "/a/[...rest]", methods: [GET, POST], proxy: { upstream: api } }';

const replying = (schema) => ({ responses: { 200: { content: { 'application/json': { schema } } } } });
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });

/** Runs `check` and `types` on one route in front of one description. */
async function generate(description, { route = CATCH_ALL, base = '', upstream = '' } = {}) {
  const project = createProject();
  onTestFinished(project.remove);
  project.write({
    'api.json': JSON.stringify({ openapi: '3.1.0', ...description }, null, 2),
    'routes.yaml': `version: 1
upstreams: { api: { url: "http://127.0.0.1:1${base}", openapi: api.json, ${upstream} } }
routes: { a: ${route} }`,
  });
  const env = { GATEWAY_CONFIG: join(project.dir, 'routes.yaml') };
  const [errors, output] = [process.stderr, process.stdout].map((stream) =>
    vi.spyOn(stream, 'write').mockReturnValue(true),
  );
  try {
    await check([], env);
    const warnings = errors.mock.calls.map(([line]) => line.replaceAll(`${project.dir}/`, '').trim());
    await types([], env);
    return { warnings, code: output.mock.lastCall[0] };
  } finally {
    vi.restoreAllMocks();
  }
}

test('calls that send the described request compile, and others do not', async () => {
  const project = createProject();
  onTestFinished(project.remove);
  await types(['--out', join(project.dir, 'routes.ts')], { GATEWAY_CONFIG: ROUTES });
  const compilerOptions = { types: [] };
  const include = ['routes.ts', FIXTURE];
  project.write({
    'tsconfig.json': JSON.stringify({ extends: join(ROOT, 'tsconfig.json'), compilerOptions, include }),
  });
  const { stdout, status } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', project.dir], {
    encoding: 'utf8',
  });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
}, 120_000);

test('check:openapi passes on descriptions that have every style', () => {
  const args = ['--import', 'tsx', 'test/tools/check-openapi/main.ts', 'test/fixtures/openapi'];
  expect(spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' })).toMatchObject({
    stdout: expect.stringContaining('18 operations, 0 failures'),
    status: 0,
  });
}, 180_000);

describe('through a gateway', () => {
  let origin;
  let gateway;
  let arrived;
  beforeAll(async () => {
    origin = await startUpstream((req, res) => {
      arrived = [req.method, req.url, req.headers['content-type'], origin.requests.at(-1).body.toString()]
        .filter(Boolean)
        .join(' ');
      res.writeHead(204).end();
    });
    gateway = await startGateway({ file: ROUTES }, { env: { ORIGIN: origin.url } });
  }, 60_000);
  afterAll(() => Promise.all([gateway.close(), origin.close()]));

  test.each(CALLS)('%s', async (request, call) => {
    for (const api of [createClient({ origin: gateway.url }), gateway.gateway.client()]) {
      arrived = undefined;
      await call(api);
      expect(arrived).toBe(request);
    }
  });

  test.each([
    ['/api/owner', { name: 'a', age: 1 }, 204],
    ['/api/owner', { age: 1 }, 400],
    ['/api/owner', { name: 'a' }, 400],
    ['/api/pet', { kind: 'cat', lives: 9 }, 204],
    ['/api/pet', { kind: 'dog' }, 204],
    ['/api/pet', { kind: 'cat' }, 400],
    ['/api/pet', { lives: 9 }, 400],
  ])('body.schema of %s answers %j with %i', async (path, json, status) => {
    expect((await gateway.request(path, { method: 'POST', json })).status).toBe(status);
  });
});

test('a parameter inside a segment cannot be empty or climb, and other brackets stay', () => {
  const { url } = createClient();
  for (const id of ['', '.', undefined])
    expect(() => url('/a/.[id]', { params: { id } })).toThrow('cannot be');
  expect(url('/a/list[0]')).toBe('/a/list[0]');
});

test('mocks match a trailing slash and a parameter inside a segment', async () => {
  const server = setupServer(
    mock.get('/api/calls/[Sid].json', ({ params }) => params),
    mock.get('/api/notes/[2nd]/', ({ params }) => params),
  );
  server.listen({ onUnhandledRequest: 'error' });
  onTestFinished(() => server.close());
  const api = createClient({ origin: 'http://127.0.0.1:1' });
  expect(await api.get('/api/calls/[Sid].json', { params: { Sid: 'a.b' } })).toEqual({ Sid: 'a.b' });
  expect(await api.get('/api/notes/[2nd]/', { params: { '2nd': 7 } })).toEqual({ '2nd': '7' });
});

describe('check', () => {
  const paths = { '/notes/': { get: replying({ type: 'boolean' }) } };
  const version = { url: 'https://api.example/{version}', variables: { version: { default: 'v1' } } };
  const whole = { url: '{server}/v1', variables: { server: { default: 'https://api.example/x' } } };

  test.each([
    [[{ url: 'https://api.example/v1/' }], '', '/v1'],
    [[{ url: '/v1' }], '/v1', undefined],
    [[{ url: '/v1' }], '/behind/v1', undefined],
    [[{ url: '/v1' }, { url: 'http://localhost' }], '', undefined],
    [[version], '', '/v1'],
    [[version], '/v1', undefined],
    [[version], '/v2', undefined],
    [[whole], '', '/x/v1'],
    [[whole], '/x/v1', undefined],
  ])('with servers %j and a url that ends in "%s", names the base path %s', async (servers, base, named) => {
    const route = '{ path: /a, proxy: { upstream: api, path: /notes/ } }';
    const { warnings, code } = await generate({ servers, paths }, { base, route });
    expect(warnings).toEqual(
      named ? [expect.stringContaining(`upstreams.api.url lacks the base path ${named},`)] : [],
    );
    expect(code).toContain('response: boolean');
  });

  test('names a trailing slash that the route lacks', async () => {
    const { warnings } = await generate(
      { paths },
      { route: '{ path: /a, proxy: { upstream: api, path: /notes } }' },
    );
    expect(warnings).toEqual([expect.stringContaining('differs by a trailing slash from GET /notes/')]);
  });

  test('names a required header that the upstream never gets, and a list that the route repeats', async () => {
    const parameters = [
      { name: 'X-Tenant', in: 'header', required: true },
      { name: 'ids', in: 'query', explode: false, schema: { type: 'array' } },
    ];
    const description = { paths: { '/b': { get: { parameters } } } };
    const route = (query) => `{ path: /a, query: { ids: ${query} }, proxy: { upstream: api, path: /b } }`;
    expect((await generate(description, { route: route('array') })).warnings).toEqual([
      expect.stringContaining('never sends the required header X-Tenant'),
      expect.stringContaining('repeats ids'),
    ]);
    const mended = { route: route('string'), upstream: 'forwardHeaders: [x-tenant]' };
    expect((await generate(description, mended)).warnings).toEqual([]);
  });

  test('names a token that a catch-all hands to page scripts', async () => {
    const user = { properties: { user: { properties: { token: { type: 'string' } } } } };
    const page = { properties: { nextPageToken: { type: 'string' }, hasPassword: { type: 'boolean' } } };
    const description = {
      paths: { '/user': { get: replying(ref('User')) }, '/page': { get: replying(page), post: {} } },
      components: { schemas: { User: user } },
    };
    expect((await generate(description)).warnings).toEqual([
      expect.stringContaining('routes.a.proxy lets page scripts read "token" from GET /user. '),
    ]);
    const shaped = CATCH_ALL.replace('proxy:', 'shape: body.name, proxy:');
    expect((await generate(description, { route: shaped })).warnings).toEqual([]);
  });
});

describe('replies', () => {
  const of = (type) => ({ schema: { type } });
  const content = {
    'application/ld+json': of('boolean'),
    'application/json; charset=utf-8': of('number'),
    'application/json; version=2': of('string'),
  };
  const paths = { '/b': { get: { responses: { 200: { content } } } } };
  const call = (more = '') => `{ upstream: api, path: /b, ${more} }`;
  const asking = (type) => `headers: { Accept: "${type}" }`;

  test.each([
    [`proxy: ${call()}`, '', 'boolean'],
    [`proxy: ${call(asking('application/json'))}`, '', 'number'],
    [`proxy: ${call()}, shape: body`, '', 'number'],
    [`proxy: ${call()}, shape: body`, asking('application/json;version=2'), 'string'],
    [`compose: { b: ${call()} }, shape: steps.b`, '', 'number'],
    [`compose: { b: ${call(asking('text/csv, application/ld+json'))} }, shape: steps.b`, '', 'boolean'],
  ])('%s %s has the type of the JSON that is asked for', async (handler, upstream, type) => {
    const { code } = await generate({ paths }, { route: `{ path: /a, ${handler} }`, upstream });
    expect(new Set(code.match(/response: .*/g))).toEqual(new Set([`response: ${type};`]));
  });

  test('beside a redirect, `default` is an error and not the success', async () => {
    const responses = { 302: {}, default: { content: { 'application/json': of('string') } } };
    const route = `{ path: /a, proxy: ${call()} }`;
    const { code } = await generate({ paths: { '/b': { get: { responses } } } }, { route });
    expect(code).not.toContain('response: string');
    expect(code).toContain('default: string');
  });
});

describe('schemas', () => {
  const route = '{ path: /a, proxy: { upstream: api, path: /b } }';
  const ofReply = (schema, schemas) =>
    generate({ paths: { '/b': { get: replying(schema) } }, components: { schemas } }, { route });

  test.each([
    [{ type: 'OBJECT', Properties: { a: { type: 'Int' } }, required: 'a' }, /response: {\s+a: number;/],
    [
      { one_of: [{ type: 'bool' }, { type: 'String', nullable: 'true' }] },
      /response: boolean \| string \| null;/,
    ],
    [{ allOf: [{ type: 'string' }, { nullable: true }] }, /response: string \| null;/],
    [{ type: 'array', items: [{ type: 'string' }], minItems: 1, maxItems: 1 }, /response: \[string\];/],
    [{ type: 'object', minProperties: 1, maxProperties: 2 }, /response: { \[key: string\]: unknown };/],
    [{ $ref: '#count' }, /type Schema_count = number;/],
    [ref('Loop'), /type Schema_Loop = unknown;/],
  ])('%j is understood', async (schema, type) => {
    const { warnings, code } = await ofReply(schema, {
      Count: { $anchor: 'count', type: 'integer' },
      Loop: { allOf: [ref('Loop')] },
    });
    expect(warnings).toEqual([]);
    expect(code).toMatch(type);
  });

  test.each([
    [{ type: 'objekt' }, '"objekt" is not a type\n  Did you mean "object"?'],
    [{ propertes: {} }, '"propertes" is ignored\n  Did you mean "properties"?'],
    [{ ref: '#/a' }, '"ref" is ignored\n  Did you mean "$ref"?'],
    [
      { required: true },
      '"required: true" is ignored\n  List the name under "required", beside "properties".',
    ],
  ])('%j draws a warning with its line', async (schema, message) => {
    expect((await ofReply(schema)).warnings).toEqual([`warning: api.json:11:19: ${message}`]);
  });

  test('a hundred slips are told, and no more', async () => {
    const properties = Object.fromEntries(Array.from({ length: 101 }, (_, at) => [`a${at}`, { type: 'x' }]));
    expect((await ofReply({ properties })).warnings).toHaveLength(100);
  });

  test('an anchor works in the routes file too', async () => {
    const response = '{ $ref: "#n", $defs: { a: { $anchor: n, type: integer } } }';
    const { code } = await generate(
      { paths: { '/b': { get: {} } } },
      { route: route.replace('proxy:', `response: ${response}, proxy:`) },
    );
    expect(code).toContain('type Schema_n = number;');
  });

  test('3,000 that refer to one another get types', async () => {
    const entries = Array.from({ length: 3000 }, (_, at) => [
      `S${at}`,
      { properties: { next: ref(`S${(at + 1) % 3000}`) } },
    ]);
    const { warnings, code } = await ofReply(ref('S0'), Object.fromEntries(entries));
    expect(warnings).toEqual([]);
    expect(code).toContain('type Schema_S2999 = {\n  next?: Schema_S0;\n};');
  }, 60_000);
});

test.each([100, 101, 800])(
  'a body is checked against %i schemas that refer to one another',
  (count) => {
    const entries = Array.from({ length: count }, (_, at) => [
      `S${at}`,
      { properties: { id: { const: at }, next: { $ref: `#/$defs/S${(at + 1) % count}` } } },
    ]);
    const faultsIn = bodyChecker({ $ref: '#/$defs/S0', $defs: Object.fromEntries(entries) });
    expect(faultsIn({ id: 0, next: { id: 1, next: { id: 2 } } }, 1)).toEqual([]);
    expect(faultsIn({ id: 5, next: { next: { id: 5 } } }, 1)).toEqual([
      { in: 'body', field: 'id', message: 'must be one of 0' },
      { in: 'body', field: 'next.next.id', message: 'must be one of 2' },
    ]);
  },
  60_000,
);
