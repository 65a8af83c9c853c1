import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startGateway } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';

const answering = (example) => ({ responses: { 200: { content: { 'application/json': { example } } } } });
const DESCRIPTION = JSON.stringify({
  openapi: '3.1.0',
  paths: {
    '/item': { get: answering('mock') },
    '/login': { post: answering({ name: 'ada', token: 'mock' }) },
  },
});
const ROUTES = `version: 1
publicUrl: http://127.0.0.1
auth: { people: { session: {} } }
upstreams:
  shop: { url: "\${SHOP}", openapi: shop.json }
  metered: { url: "\${SHOP}", openapi: shop.json, budget: 1/1d }
routes:
  cached: { path: /cached, cache: 1h, proxy: { upstream: shop, path: /item } }
  step: { path: /step, compose: { item: { upstream: shop, path: /item, cache: 1h } }, shape: steps.item }
  metered: { path: /metered, proxy: { upstream: metered, path: /item } }
  mine: { path: /mine, auth: people, proxy: { upstream: shop, path: /item } }
  login:
    path: /login
    methods: [POST]
    proxy: { upstream: shop, path: /login }
    signIn: { auth: people, user: '{ "sub": body.name }', token: body.token }
`;

describe.skipIf(!hasRedis)('a gateway with mocks that shares its Redis with a real one', () => {
  let redis;
  let shop;
  let mocked;
  let real;

  beforeAll(async () => {
    [redis, shop] = await Promise.all([startRedis(), startUpstream((_, res) => sendJson(res, 'real'))]);
    const start = (GATEWAY_MOCK) =>
      startGateway(ROUTES, {
        files: { 'shop.json': DESCRIPTION },
        env: { GATEWAY_MOCK, SHOP: shop.url, REDIS_URL: redis.url },
      });
    [mocked, real] = await Promise.all([start('shop,metered'), start('')]);
  });
  afterAll(async () => {
    await Promise.all([mocked.close(), real.close()]);
    await Promise.all([redis.close(), shop.close()]);
  });

  test.each(['/api/cached', '/api/step'])('shares no cached reply of %s', async (path) => {
    expect((await mocked.request(path)).json).toBe('mock');
    await mocked.gateway.flush();
    expect((await real.request(path)).json).toBe('real');
  });

  test("keeps to a budget, and does not spend the real upstream's", async () => {
    expect((await mocked.request('/api/metered')).json).toBe('mock');
    expect((await mocked.request('/api/metered')).status).toBe(503);
    expect((await real.request('/api/metered')).json).toBe('real');
  });

  test('signs nobody in to the real one', async () => {
    const login = await mocked.request('/api/login', { method: 'POST', json: { password: 'anything' } });
    const headers = { cookie: login.headers['set-cookie'][0].split(';')[0] };
    expect((await mocked.request('/api/mine', { headers })).status).toBe(200);
    expect((await real.request('/api/mine', { headers })).status).toBe(401);
  });
});
