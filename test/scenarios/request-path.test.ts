import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { tally, times } from '../support/fixture.ts';
import { MOUNTS, startGateway, token } from '../support/gateway.ts';
import { sendJson, startUpstream, until } from '../support/http.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const ROUTES = `version: 1
cors: { origins: [https://app.test] }
upstreams:
  api:
    url: \${ORIGIN}
    query: { key: "\${API_KEY}" }
routes:
  read:
    path: /items/[id]
    params: { id: { type: integer, minimum: 1 } }
    query:
      full: { type: boolean, default: false }
      tag: { type: array, items: { type: string, maxLength: 3 } }
    proxy: { upstream: api, path: "/items/\${params.id}" }
  remove: { path: "/items/[id]", methods: [DELETE], proxy: { upstream: api, path: /removed } }
  guarded: { path: /guarded, signed: true, rateLimit: 12/1h, cache: 1h, proxy: { upstream: api, path: /guarded } }
  slow: { path: /slow, timeout: 200ms, proxy: { upstream: api, path: /slow } }
`;
const API_KEY = 'the-upstream-key-0123';
const layouts = MOUNTS.flatMap((mount) =>
  (hasRedis ? ['memory', 'Redis'] : ['memory']).map((store) => [mount, store]),
);

describe.each(layouts)('%s with %s', (mount, store) => {
  let origin;
  let redis;
  let gateway;
  beforeAll(async () => {
    origin = await startUpstream(
      (req, res) => !req.url.startsWith('/slow') && sendJson(res, req.url.split('key=')[0]),
    );
    redis = store === 'Redis' ? await startRedis() : undefined;
    gateway = await startGateway(ROUTES, {
      mount,
      env: { ORIGIN: origin.url, API_KEY, REDIS_URL: redis?.url ?? '' },
    });
  });
  afterAll(() => Promise.all([gateway.close(), origin.close(), redis?.close()]));

  test('an unknown path is a problem, with CORS headers', async () => {
    const { status, headers, json } = await gateway.request('/api/nothing', {
      headers: { origin: 'https://app.test' },
    });
    expect(status).toBe(404);
    expect(headers).toMatchObject({
      'content-type': 'application/problem+json',
      'cache-control': 'no-store',
      'access-control-allow-origin': 'https://app.test',
    });
    const requestId = headers['x-request-id'];
    expect(json).toEqual({
      status,
      title: 'Not found',
      detail: expect.any(String),
      code: 'not_found',
      requestId,
    });
  });

  test('routes share a path by method, and another method is 405', async () => {
    expect((await gateway.request('/api/items/1', { method: 'DELETE' })).json).toBe('/removed?');
    const { status, headers } = await gateway.request('/api/items/1', { method: 'PUT' });
    expect([status, headers.allow]).toEqual([405, 'GET, HEAD, DELETE']);
  });

  test('parameters are typed, defaulted and dropped, with an error for each bad one', async () => {
    expect((await gateway.request('/api/items/07?tag=a&other=1&tag=b')).json).toBe(
      '/items/7?full=false&tag=a&tag=b&',
    );
    expect((await gateway.request('/api/items/0?full=maybe&tag=long')).json.errors).toEqual([
      { in: 'params', field: 'id', message: 'must be >= 1' },
      { in: 'query', field: 'full', message: 'must be boolean' },
      { in: 'query', field: 'tag', message: 'must not have more than 3 characters' },
    ]);
    expect((await gateway.request('/api/items/9007199254740993')).status).toBe(400);
    expect((await gateway.request(`/api/items/1?x=${'a'.repeat(8200)}`)).json.code).toBe('url_too_long');
  });

  test('a cache hit still passes the signature and the limit, and the log shows no secret', async () => {
    const signed = token('guarded', { n: 1 });
    const url = `/api/guarded?token=${signed}`;
    const replies = await times(10, () => gateway.request(url));
    expect([tally(replies), origin.hits('/guarded')]).toEqual([{ 200: 10 }, 1]);
    const unchanged = await gateway.request(url, { headers: { 'if-none-match': replies[0].headers.etag } });
    expect(unchanged.status).toBe(304);
    expect((await gateway.request(`${url}x`)).status).toBe(403);
    expect((await gateway.request(url)).status).toBe(429);
    const line = await until(() =>
      gateway.logs().find((l) => l.requestId === unchanged.headers['x-request-id']),
    );
    expect(line).toMatchObject({
      route: 'guarded',
      status: 304,
      cache: 'hit',
      durationMs: expect.any(Number),
    });
    for (const secret of [signed, API_KEY]) expect(gateway.output()).not.toContain(secret);
  });

  test('a timeout is 504, and ends the upstream call', async () => {
    expect((await gateway.request('/api/slow')).json).toMatchObject({
      status: 504,
      code: 'upstream_timeout',
    });
    await until(() => origin.requests.every(({ closed }) => closed));
  });
});
