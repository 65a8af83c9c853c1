import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { testGateway } from '../../../gateway/test/index.ts';
import { startGateway } from '../../support/gateway.ts';
import { startUpstream, until } from '../../support/http.ts';

const json = (media) => ({ responses: { 200: { content: { 'application/json': media } } } });
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const TANGLED = Array.from({ length: 12 }, (_, index) => `T${index}`);
const tangle = { type: 'object', properties: Object.fromEntries(TANGLED.map((name) => [name, ref(name)])) };

const description = (mine = 'mine') =>
  JSON.stringify({
    openapi: '3.0.3',
    servers: [{ url: 'https://shop.test/v1' }],
    paths: {
      '/pets/{id}': {
        get: json({ schema: { $ref: 'pet.yaml' } }),
        put: { responses: { 400: {}, 201: json({ example: { saved: true } }).responses[200] } },
        delete: { responses: { 204: {} } },
      },
      '/pets/mine': { get: json({ schema: { type: 'integer' }, example: [mine] }) },
      '/named': {
        get: json({ examples: { first: { $ref: '#/components/examples/one' }, b: { value: 2 } } }),
      },
      '/as-text': { get: json({ example: '{"a": 1}' }) },
      '/report.{format}': {
        get: { responses: { default: { content: { 'text/csv': { example: 'a,b' } } } } },
      },
      '/tangle': { get: json({ schema: ref('T0') }) },
    },
    components: {
      examples: { one: { value: { n: 1 } } },
      schemas: Object.fromEntries(TANGLED.map((name) => [name, tangle])),
    },
  });

const FILES = {
  'shop.json': description(),
  'pet.yaml': `type: object
properties:
  id: { type: integer, minimum: 5 }
  name: { type: string, example: Rex }
  kind: { enum: [dog, cat] }
  password: { type: string, writeOnly: true }`,
  'functions.js': "export const viaFunction = ({ upstream }) => upstream('shop').get('/named');",
};
const ROUTES = `version: 1
functions: functions.js
upstreams:
  shop:
    url: \${REAL}/v1
    openapi: shop.json
    health: { path: /healthz }
    credentials: { oauth: { tokenUrl: "\${REAL}/token", clientId: app, clientSecret: "\${SECRET}" } }
  bare: { url: "\${REAL}", openapi: shop.json }
  real: { url: "\${REAL}" }
routes:
  shop: { path: "/shop/[...rest]", methods: [GET, PUT, POST, DELETE], proxy: { upstream: shop } }
  bare: { path: "/bare/[...rest]", proxy: { upstream: bare } }
  real: { path: /real, proxy: { upstream: real } }
  function: { path: /function, run: viaFunction }
  joined:
    path: /joined
    cache: 1h
    compose: { mine: { upstream: shop, path: /pets/mine } }
    shape: steps.mine[0]
`;

let real;
let running;
const start = (GATEWAY_MOCK, files = {}) =>
  startGateway(ROUTES, {
    files: { ...FILES, ...files },
    env: { GATEWAY_MOCK, REAL: real.url, SECRET: 'a-secret' },
  });

beforeAll(async () => {
  real = await startUpstream((_, res) => res.end('real'));
  running = await start('shop, bare');
});
afterAll(() => Promise.all([running.close(), real.close()]));

test.each([
  ['GET', '/shop/pets/7?x=1', 200, '{"id":5,"name":"Rex","kind":"dog"}'],
  ['GET', '/shop/pets/mine', 200, '["mine"]'],
  ['HEAD', '/shop/pets/mine', 200, ''],
  ['GET', '/bare/v1/pets/mine', 200, '["mine"]'],
  ['GET', '/shop/named', 200, '{"n":1}'],
  ['GET', '/function', 200, '{"n":1}'],
  ['GET', '/shop/as-text', 200, '{"a":1}'],
  ['GET', '/shop/report.csv', 200, 'a,b'],
  ['PUT', '/shop/pets/7', 201, '{"saved":true}'],
  ['DELETE', '/shop/pets/7', 204, ''],
  ['GET', '/shop/pet/7', 404, expect.stringContaining('its description has no GET /v1/pet/7')],
  ['POST', '/shop/pets/7', 405, expect.stringContaining('has no POST')],
])('%s %s is answered from the description', async (method, path, status, text) => {
  const body = method === 'PUT' ? 'x'.repeat(200_000) : undefined;
  const reply = await running.request(`/api${path}`, { method, body });
  expect([reply.status, reply.text]).toEqual([status, text]);
  expect(reply.headers['x-postern-mock']).toMatch(/shop|bare/);
  expect(real.requests).toEqual([]);
});

test('schemas that all refer to each other give a reply of bounded size', async () => {
  const { status, text } = await running.request('/api/shop/tangle');
  expect(status).toBe(200);
  expect(text.length).toBeLessThan(1_000_000);
});

test('start-up, the console and a header say what is mocked, and other upstreams stay real', async () => {
  expect(running.logs()).toContainEqual(
    expect.objectContaining({ level: 'warn', msg: expect.stringContaining('"shop" is mocked') }),
  );
  const { upstreams } = await running.gateway.snapshot();
  expect([upstreams.shop.mocked, upstreams.real.mocked]).toEqual([true, undefined]);
  const reply = await running.request('/api/real');
  expect([reply.text, reply.headers['x-postern-mock']]).toEqual(['real', undefined]);
});

test('a saved description is applied, and cached replies of the earlier mock are not used', async () => {
  const own = await start('shop');
  onTestFinished(own.close);
  await own.request('/api/joined');
  expect((await own.request('/api/joined')).headers['x-postern-mock']).toBe('shop');
  expect(await own.gateway.client().get('/api/joined')).toBe('mine');

  writeFileSync(join(own.dir, 'shop.json'), '{ broken');
  await until(() => own.output().includes('cannot be mocked'));
  writeFileSync(join(own.dir, 'shop.json'), description('changed'));
  await until(async () => (await own.request('/api/joined')).text === '"changed"');
});

test.each([
  ['shopp', {}, 'GATEWAY_MOCK names "shopp", which is no upstream. Did you mean "shop"?'],
  ['real', {}, 'has no "openapi" file'],
  ['shop', { 'shop.json': '{ "swagger": "2.0" }' }, 'is not an OpenAPI 3 description'],
  ['shop', { 'pet.yaml': '$ref: gone.yaml' }, /"shop" cannot be mocked: .*gone\.yaml/],
])('GATEWAY_MOCK=%s with %j does not start', async (names, files, message) => {
  await expect(start(names, files)).rejects.toThrow(message);
});

test('a test gateway takes mocks too, and lists their calls', async () => {
  const gateway = await testGateway({ config: running.file, env: { GATEWAY_MOCK: 'shop' } });
  onTestFinished(gateway.close);
  expect(await gateway.client().get('/api/joined')).toBe('mine');
  expect(gateway.calls).toMatchObject([{ upstream: 'shop', path: '/v1/pets/mine' }]);
});
