import { writeFileSync } from 'node:fs';
import jwt from 'jsonwebtoken';
import { expect, test } from 'vitest';
import { advanceClock, forThisTest, tally, times } from '../../support/fixture.ts';
import { sendJson, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { signInScene } from './scene.ts';

const isRefresh = ({ url }) => url.includes('/refresh/');

test.skipIf(!hasRedis)('all tabs and nodes share one refresh, before expiry and after a 401', async () => {
  const redis = await forThisTest(startRedis());
  const { signedIn, nodes, backend } = await signInScene({ redis, nodes: 2 });
  const ann = await signedIn('ann');
  const tabs = async () => tally(await times(12, (tab) => ann.get('/me', { via: nodes[tab % 2].url })));
  expect([await tabs(), backend.refreshes]).toEqual([{ 200: 12 }, 0]);
  advanceClock(250_000);
  const oldToken = backend.requests.at(-1).headers.authorization;
  expect(await tabs()).toEqual({ 200: 12 });
  // The old token is still good, so the refresh runs in the background. Wait until its token is in use.
  await until(async () => {
    await ann.get('/me');
    return backend.requests.findLast((seen) => !isRefresh(seen)).headers.authorization !== oldToken;
  });
  expect(backend.refreshes).toBe(1);
  backend.revoke('access');
  expect([await tabs(), backend.refreshes, backend.reused]).toEqual([{ 200: 12 }, 2, 0]);
});

test('after a 401, a write, a step and a function are sent again with the new token', async () => {
  const files = { 'functions.ts': `export const ask = ({ upstream }) => upstream('backend').get('/me');` };
  const change = (config) => {
    config.functions = './functions.ts';
    // The refresh needs the one place that the refused call had.
    config.upstreams.backend.concurrency = 1;
    config.routes.run = { path: '/run', auth: 'users', run: 'ask' };
    const compose = { a: { upstream: 'backend', cache: '1h' }, b: { upstream: 'backend' } };
    config.routes.steps = { path: '/steps', auth: 'users', compose };
  };
  const { signedIn, backend } = await signInScene({ files, change });
  const ann = await signedIn('ann');
  const owner = { owner: 'ann' };
  backend.revoke('access');
  expect((await ann.post('/me', [1])).json).toEqual({ ...owner, received: 3 });
  backend.revoke('access');
  expect((await ann.get('/steps')).json).toEqual({ a: owner, b: owner });
  backend.revoke('access');
  expect([(await ann.get('/run')).json, backend.refreshes]).toEqual([owner, 3]);
});

test('a streamed upload gets the 401, and its next try has the new token', async () => {
  const { signedIn, backend } = await signInScene();
  const ann = await signedIn('ann');
  const upload = () => ann.get('/me', { method: 'POST', body: Buffer.alloc(100_000) });
  backend.revoke('access');
  expect([(await upload()).json.code, backend.refreshes]).toEqual(['token_not_valid', 1]);
  expect((await upload()).json.received).toBe(100_000);
});

test("an upstream that refuses every token gets one refresh, and a step's 401 is a 401", async () => {
  const change = ({ routes }) => {
    routes.step = { path: '/step', auth: 'users', compose: { a: { upstream: 'backend' } } };
    routes.anonymous = { path: '/anonymous', compose: { a: { upstream: 'backend', credentials: false } } };
  };
  const { signedIn, backend } = await signInScene({ change });
  const ann = await signedIn('ann');
  backend.intercept = (req, res) => !isRefresh(req) && !sendJson(res, { no: true }, 401);
  expect((await ann.get('/me')).json).toEqual({ no: true });
  expect((await ann.get('/step')).json).toMatchObject({ status: 401, code: 'unauthenticated' });
  expect(backend.refreshes).toBe(1);
  expect((await ann.get('/anonymous')).status).toBe(502);
  expect((await ann.get('/auth/session')).status).toBe(200);
});

test('a refusal at the refresh route ends the login, and an outage does not', async () => {
  const { signedIn, backend } = await signInScene();
  const outcomes = { 200: 401, 400: 401, 401: 401, 403: 401, 404: 503, 429: 503, 500: 503 };
  for (const [answer, status] of Object.entries(outcomes)) {
    const [byTime, byRefusal] = [await signedIn('ann'), await signedIn('ann')];
    backend.intercept = (req, res) => isRefresh(req) && !sendJson(res, {}, Number(answer));
    backend.revoke('access');
    expect([answer, (await byRefusal.get('/me')).status]).toEqual([answer, status]);
    expect((await byRefusal.get('/auth/session')).status).toBe(status === 401 ? 401 : 200);
    advanceClock(301_000);
    expect([answer, (await byTime.get('/auth/session')).status]).toEqual([answer, status]);
  }
});

test('a refresh may change the claims but not the user, and keeps a refresh token that is not replaced', async () => {
  const change = ({ routes }) => Object.assign(routes.renew.signIn, { user: 'body.user', expiresIn: '60' });
  const { signedIn, backend } = await signInScene({ change });
  const ann = await signedIn('ann');
  const afterRefreshAs = (user) => {
    backend.intercept = (_, res) => !sendJson(res, { user, access: 'opaque' });
    advanceClock(301_000);
    return ann.get('/auth/session');
  };
  expect((await afterRefreshAs({ sub: 'ann', role: 'admin' })).json.user.role).toBe('admin');
  expect((await afterRefreshAs(undefined)).json.user.role).toBe('admin');
  expect(JSON.parse(backend.requests.at(-1).body)).toEqual({ refreshToken: backend.tokens[0] });
  expect((await afterRefreshAs({ sub: 'bob' })).status).toBe(401);
});

test('the refresh route is hidden, and after a reload the new one is called', async () => {
  const { signedIn, backend, gateway, config } = await signInScene();
  const ann = await signedIn('ann');
  expect((await ann.post('/renew', { refreshToken: backend.tokens[0] })).status).toBe(404);
  config.routes.renew.proxy.query = { v: '2' };
  writeFileSync(gateway.file, JSON.stringify(config));
  expect(gateway.gateway.reload()).toBe(true);
  advanceClock(301_000);
  expect([(await ann.get('/me')).status, backend.hits('/api/token/refresh/?v=2')]).toEqual([200, 1]);
});

test('a refresh that outlasts the request is a 503, also after a 401', async () => {
  const change = ({ routes }) => Object.assign(routes.me, { timeout: '500ms' });
  const { signedIn, backend } = await signInScene({ change });
  const ann = await signedIn('ann');
  const held = [];
  backend.intercept = (req) => isRefresh(req) && new Promise((release) => held.push(release));
  backend.revoke('access');
  const { json } = await ann.post('/me', {});
  await until(() => held.length === 1);
  held[0]();
  expect(json).toMatchObject({ status: 503, code: 'circuit_open' });
  await until(async () => (await ann.get('/me')).status === 200);
  expect(backend.refreshes).toBe(1);
});

test("a refresh's claims may not show the token at /session", async () => {
  const change = ({ routes }) =>
    Object.assign(routes.renew.signIn, { user: '{ "sub": "ann", "all": body }' });
  const ann = await (await signInScene({ change })).signedIn('ann');
  advanceClock(301_000);
  expect((await ann.get('/auth/session')).status).toBe(503);
});

test('a backend whose clock is far behind is not asked for a new token by every request', async () => {
  const { signedIn, backend } = await signInScene();
  const access = jwt.sign({}, 'key', { expiresIn: -3600 });
  backend.intercept = (_, res) => !sendJson(res, { access, refresh: 'r' });
  const ann = await signedIn('ann');
  expect([(await ann.get('/me')).status, (await ann.get('/me')).status]).toEqual([200, 200]);
  expect(backend.requests.filter(isRefresh)).toEqual([]);
});

test.skipIf(!hasRedis)('a refusal does not end a login that another node has just refreshed', async () => {
  const redis = await forThisTest(startRedis());
  const { signedIn, nodes, backend } = await signInScene({ redis, nodes: 2 });
  const ann = await signedIn('ann');
  const held = [];
  backend.intercept = (req) => isRefresh(req) && new Promise((release) => held.push(release));
  advanceClock(301_000);

  const first = ann.get('/me', { via: nodes[0].url });
  await until(() => held.length === 1);
  // As if the lock had run out in an outage.
  await redis.command('del', ...(await redis.command('keys', '*login-lock*')));
  const second = ann.get('/me', { via: nodes[1].url });
  await until(() => held.length === 2);
  held[0]();
  expect((await first).status).toBe(200);
  held[1]();
  expect([(await second).status, backend.reused]).toEqual([200, 1]);
});
