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
