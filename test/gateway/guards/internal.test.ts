import { expect, test } from 'vitest';
import { generateOpenApi } from '../../../gateway/codegen/openapi.ts';
import { PEER_HEADER, stampFor } from '../../../gateway/transport/peer-stamp.ts';
import { startOwnGateway } from '../../support/own-gateway.ts';

const ORIGIN = 'https://app.example';
const start = () =>
  startOwnGateway(
    `
  costs: { path: /costs, methods: [GET, POST], internal: true, cache: 1h, proxy: { upstream: api, path: /costs } }
  read: { path: /stock, proxy: { upstream: api } }
  write: { path: /stock, methods: [PUT], internal: true, proxy: { upstream: api } }
  open: { path: /open, internal: false, proxy: { upstream: api } }
  rest: { path: "/[...rest]", methods: [GET, POST, DELETE], proxy: { upstream: api } }`,
    { top: `cors: { origins: ["${ORIGIN}"] }` },
  );
const preflight = (method) => ({
  method: 'OPTIONS',
  headers: { origin: ORIGIN, 'access-control-request-method': method },
});

test('the in-process client reaches an internal route, for a visitor or for nobody', async () => {
  const { gateway } = await start();
  expect((await gateway.client().get('/api/costs')).url).toBe('/costs');
  expect((await gateway.client({ address: '192.0.2.1' }).post('/api/costs', { json: 1 })).body).toBe('1');
});

test("a parameter's value does not lead the in-process client to an internal route", async () => {
  const { gateway, calls } = await startOwnGateway(`
  item: { path: "/items/[id]", proxy: { upstream: api } }
  costs: { path: /items/costs, internal: true, proxy: { upstream: api, path: /costs } }
  margin: { path: "/items/[id]/margin", internal: true, proxy: { upstream: api, path: "/margins/\${params.id}" } }
  files: { path: "/files/[[...file]]", internal: true, proxy: { upstream: api } }
  rest: { path: "/[...rest]", proxy: { upstream: api } }`);
  for (const api of [gateway.client({}), gateway.client({}, { origin: 'https://shop.test' })]) {
    calls.length = 0;
    for (const [path, params] of [
      ['/api/items/[id]', { id: 'costs' }],
      ['/api/[...rest]', { rest: 'items/7/margin' }],
    ]) {
      await expect(api.get(path, { params })).rejects.toMatchObject({ status: 404 });
      await expect(api.request('GET', path, { params })).rejects.toMatchObject({ status: 404 });
    }
    await api.get('/api/items/costs?a=1');
    await api.get('/api/items/[id]/margin', { params: { id: 7 } });
    await api.get(api.url('/api/items/[id]/margin', { params: { id: 8 } }));
    await api.get('/api/files/[[...file]]');
    await api.get('/api/files/logs/[day]', { params: { day: 1 } });
    expect(calls).toEqual(['GET /costs?a=1', 'GET /margins/7', 'GET /margins/8', 'GET /', 'GET /logs/1']);
  }
  expect(gateway.inFlight).toBe(0);
});

test('over HTTP it is 404 whatever the method or headers, even once it is cached', async () => {
  const { gateway, request, calls } = await start();
  await gateway.client().get('/api/costs');
  const attempts = [
    ...['GET', 'HEAD', 'POST', 'DELETE', 'OPTIONS'].map((method) => ({ method })),
    ...['GET', 'DELETE'].map(preflight),
    { headers: { [PEER_HEADER]: stampFor('app') } },
    { headers: { [PEER_HEADER]: stampFor('127.0.0.1'), 'x-forwarded-for': '127.0.0.1' } },
  ];
  for (const path of ['/api/costs', '/api//costs/', '/api/%63osts']) {
    for (const options of attempts) {
      const onSocket = await request(path, options);
      const fetched = await gateway.fetch(new Request(`http://localhost${path}`, options));
      expect([onSocket.status, fetched.status, onSocket.headers.allow]).toEqual([404, 404, undefined]);
    }
  }
  expect(calls).toEqual(['GET /costs']);
});

test('a catch-all on the same upstream does not take another spelling of its path', async () => {
  const { request, calls } = await start();
  expect((await request('/api/Costs')).status).toBe(400);
  expect(calls).toEqual([]);
});

test('a public route at the same path answers, and tells nothing of the internal one', async () => {
  const { request } = await start();
  expect((await request('/api/stock')).status).toBe(200);
  expect((await request('/api/stock', { method: 'PUT' })).status).toBe(404);
  expect((await request('/api/stock', preflight('PUT'))).status).toBe(404);
  expect((await request('/api/stock', { method: 'DELETE' })).headers.allow).toBe('GET, HEAD');
  expect((await request('/api/stock', preflight('DELETE'))).headers['access-control-allow-methods']).toBe(
    'GET, HEAD',
  );
});

test('`internal: false` is the same as leaving it out', async () => {
  const { gateway, request } = await start();
  expect((await request('/api/open')).status).toBe(200);
  expect(gateway.config.routes.open).not.toHaveProperty('internal');
});

test('the OpenAPI document leaves it out', async () => {
  const { gateway } = await start();
  const document = generateOpenApi(gateway.config);
  expect(Object.keys(document.paths['/stock'])).toEqual(['get']);
  expect(JSON.stringify(document)).not.toContain('costs');
});

test.each([
  ['local: true', 'a local route'],
  ['proxy: { upstream: api, websocket: true }', 'a WebSocket route'],
])('a route with %s cannot be internal', async (handler, message) => {
  await expect(startOwnGateway(`  a: { path: /a, internal: true, ${handler} }`)).rejects.toThrow(message);
});
