import { expect, test } from 'vitest';
import { jsonReply } from '../../../gateway/core/json.ts';
import { compileFeatureEndpoint } from '../../../gateway/runtime/pipeline.ts';
import { scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';

const APP = 'https://app.example';
const ROUTES = `
publicUrl: https://shop.example
cors: { origins: "${APP}", credentials: true }
auth: { users: { oidc: { issuer: "\${ORIGIN}", clientId: shop, clientAuth: none } } }
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  me: { path: /me, auth: users, proxy: { upstream: api } }
  rest: { path: "/[...rest]", methods: [GET, PUT], proxy: { upstream: api } }`;
const start = () => scenario(ROUTES, (_, res) => sendJson(res, 'from the upstream'));

test.each(['/auth/session', '/auth/session/', '/auth//session', '/auth/%73ession'])(
  'the login answers %s, and a catch-all does not',
  async (path) => {
    const { get } = await start();
    expect(await get(path)).toMatchObject({ status: 401, headers: { 'cache-control': 'no-store' } });
    expect((await get('/auth/other')).status).toBe(200);
  },
);

test("a login's paths answer preflights and wrong methods as routes do", async () => {
  const { gateway } = await start();
  const ask = (method, headers) =>
    gateway.request('/api/auth/logout', { method, headers: { origin: APP, ...headers } });
  const granted = { 'access-control-allow-origin': APP };
  expect(await ask('OPTIONS', { 'access-control-request-method': 'POST' })).toMatchObject({
    status: 204,
    headers: { ...granted, 'access-control-allow-methods': 'POST' },
  });
  expect(await ask('PUT')).toMatchObject({ status: 405, headers: { ...granted, allow: 'POST' } });
  expect(await ask('POST')).toMatchObject({ status: 303, headers: granted });
});

test("a guest's session is counted, but is not among the recent failures", async () => {
  const { get, gateway } = await start();
  await get('/auth/session');
  await get('/me');
  await expect.poll(() => gateway.gateway.inFlight).toBe(0);
  const { failures, routes } = await gateway.gateway.snapshot();
  expect(failures.map(({ route }) => route)).toEqual(['me']);
  expect(routes['(login)'].statuses).toEqual({ 401: 1 });
});

test("a limit applies to a feature's endpoint", async () => {
  const { gateway } = (await start()).gateway;
  const rateLimit = [{ limit: 1, window: 3_600_000, by: 'ip', onStoreFailure: 'local' }];
  const supplied = { name: '(test)', path: '/a', methods: ['GET'], rateLimit, respond: () => jsonReply(1) };
  const { run } = compileFeatureEndpoint(supplied, gateway.version.services);
  const statusFor = async (peer) => {
    const transaction = gateway.begin({ method: 'GET', url: '/api/a', headers: {}, peer });
    return (await transaction.run(run)).status;
  };
  expect(await statusFor('192.0.2.1')).toBe(200);
  expect(await statusFor('192.0.2.1')).toBe(429);
  expect(await statusFor('192.0.2.2')).toBe(200);
});
