import { expect, test } from 'vitest';
import { ADMIN_TOKEN, SIGNING_KEY, startGateway } from '../../support/gateway.ts';
import { forThisTest, startEcho } from '../../support/ops.ts';

const HOOK_SECRET = 'a-secret-path-0123456789';
const UPSTREAM_KEY = 'the-key-for-an-upstream-0123456789';
const ENDPOINTS = { metrics: 'GET', stats: 'GET', routes: 'GET', purge: 'POST', sign: 'POST' };

const ROUTES = `
version: 1
upstreams:
  echo: { url: "\${ECHO}", headers: { x-key: "\${UPSTREAM_KEY}" } }
routes:
  user:
    path: /user/[id]
    cache: { ttl: 1h, tags: ["user-\${params.id}"] }
    proxy: { upstream: echo, path: "/user/\${params.id}" }
  news: { path: /news, cache: 1h, proxy: { upstream: echo, path: /news } }
  like:
    path: /like
    signed: true
    rateLimit: 5/1m
    query: { post: { type: integer, required: true } }
    proxy: { upstream: echo, path: "/like/\${query.post}" }
  hook: { path: "/hook/\${HOOK_SECRET}", proxy: { upstream: echo, path: /hook } }
  rest: { path: "/[[...rest]]", methods: [GET, POST], proxy: { upstream: echo } }
`;

async function setUp(env = {}) {
  const echo = await forThisTest(startEcho());
  const settings = { ECHO: echo.url, HOOK_SECRET, UPSTREAM_KEY, ...env };
  return { ...(await forThisTest(startGateway(ROUTES, { env: settings }))), echo };
}

test.each(['', '  '])(
  'with the token set to %j, admin paths are 404 and reach no catch-all',
  async (unset) => {
    const { request, echo } = await setUp({ GATEWAY_ADMIN_TOKEN: unset });
    for (const [name, method] of Object.entries(ENDPOINTS)) {
      for (const headers of [{}, { authorization: 'Bearer ' }, { authorization: 'Bearer undefined' }]) {
        expect((await request(`/api/_gateway/${name}`, { method, headers })).json.code).toBe('not_found');
      }
    }
    expect((await request('/api/health')).json).toEqual({ status: 'ok' });
    expect(echo.hits()).toBe(0);
  },
);

test('every admin path needs the token, as a bearer token', async () => {
  const { request } = await setUp();
  for (const [name, method] of Object.entries(ENDPOINTS)) {
    for (const authorization of ['', ADMIN_TOKEN, `Bearer ${ADMIN_TOKEN}x`, `Bearer ${SIGNING_KEY}`]) {
      const path = `/api/_gateway/${name}?token=${ADMIN_TOKEN}`;
      const { status, headers } = await request(path, { method, headers: { authorization } });
      expect([status, headers['www-authenticate']]).toEqual([401, 'Bearer realm="postern-admin"']);
    }
  }
});

test('a wrong method or an unknown name is refused', async () => {
  const { admin } = await setUp();
  expect(await admin('purge')).toMatchObject({ status: 405, headers: { allow: 'POST' } });
  expect((await admin('constructor')).status).toBe(404);
});

test('a short token draws a warning that does not quote it', async () => {
  const { output } = await setUp({ GATEWAY_ADMIN_TOKEN: 'letmein' });
  expect(output()).toContain('GATEWAY_ADMIN_TOKEN is short');
  expect(output()).not.toContain('letmein');
});

test('routes lists the guards in order; no listing shows a secret or an upstream address', async () => {
  const { admin, echo, request } = await setUp();
  expect((await request(`/api/hook/${HOOK_SECRET}`)).status).toBe(200);
  const { routes } = (await admin('routes')).json;
  expect(routes.find(({ name }) => name === 'like')).toMatchObject({
    path: '/api/like',
    handler: 'proxy',
    upstreams: ['echo'],
    guards: ['limit 5/1m by ip', 'signed', 'query: post'],
  });
  for (const name of ['routes', 'stats', 'metrics']) {
    const { text, headers } = await admin(name);
    expect(headers['cache-control']).toBe('no-store');
    for (const hidden of [HOOK_SECRET, UPSTREAM_KEY, SIGNING_KEY, ADMIN_TOKEN, echo.url]) {
      expect(text).not.toContain(hidden);
    }
  }
});

test.each([
  [{ tag: 'user-1' }, ['/user/1']],
  [{ route: 'user' }, ['/user/1', '/user/2']],
  [{ all: true }, ['/user/1', '/user/2', '/news']],
])('purging %j drops just %j', async (what, dropped) => {
  const { request, admin, echo } = await setUp();
  const visit = async () => {
    for (const path of ['/user/1', '/user/2', '/news']) await request(`/api${path}`);
  };
  await visit();
  expect((await admin('purge', what)).json).toEqual({ purged: what, scope: 'node' });
  await visit();
  expect(echo.requests.slice(3).map(({ url }) => url)).toEqual(dropped);
});

test('a purge that is unclear purges nothing', async () => {
  const { request, admin, echo } = await setUp();
  await request('/api/news');
  for (const what of [{}, [], { all: false }, { tag: '' }, { all: true, tag: 'a' }, { route: 'toString' }]) {
    expect((await admin('purge', what)).json).toMatchObject({ status: 400, code: 'invalid_request' });
  }
  expect((await admin('purge', { tag: 'x'.repeat(70_000) })).status).toBe(413);
  await request('/api/news');
  expect(echo.hits()).toBe(1);
});

test('sign gives a URL that works, and refuses what the gateway would', async () => {
  const { request, admin } = await setUp();
  const { url } = (await admin('sign', { route: 'like', values: { post: '7' }, expires: '1h' })).json;
  expect((await request(url)).json).toEqual({ url: '/like/7?post=7' });
  for (const [body, named] of [
    [{ route: 'like' }, 'post'],
    [{ route: 'like', values: { post: 'seven' } }, 'integer'],
    [{ route: 'like', values: { post: 7 }, expires: '60' }, 'expires'],
    [{ route: 'liek' }, 'liek'],
  ]) {
    expect((await admin('sign', body)).json).toMatchObject({
      status: 400,
      detail: expect.stringContaining(named),
    });
  }
});
