import { randomBytes } from 'node:crypto';
import { brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import jwt from 'jsonwebtoken';
import { expect, test } from 'vitest';
import { advanceClock, scenario, times } from '../../support/fixture.ts';
import { barrier, open, readAll, sendJson, until } from '../../support/http.ts';

const SECRET = 'a-secret-for-user-tokens-0123456789abcdef';
const ROUTES = `
limits: { cacheEntry: 1mb, memoryCache: 2mb }
upstreams:
  api: { url: "\${ORIGIN}" }
  own: { url: "\${ORIGIN}", transparent: true }
  tenant: { url: "\${ORIGIN}", forwardHeaders: [x-tenant] }
  fragile: { url: "\${ORIGIN}", breaker: { failures: 1, cooldown: 1h } }
  metered: { url: "\${ORIGIN}", budget: 1/1h }
auth:
  users:
    jwt: { secret: "\${USER_SECRET}" }
routes:
  plain: { path: "/plain/[[...rest]]", methods: [GET, PUT], cache: 1m, proxy: { upstream: api } }
  forced: { path: /forced, cache: { ttl: 1m, force: true, browser: 5s }, proxy: { upstream: api } }
  own: { path: /own, cache: 1m, proxy: { upstream: own } }
  tenant: { path: /tenant, cache: 1m, proxy: { upstream: tenant } }
  me: { path: /me, auth: users, cache: 1m, proxy: { upstream: api, path: "/\${user.sub}" } }
  typed:
    path: /typed
    cache: 1m
    query: { i: { type: integer, default: 1 } }
    proxy: { upstream: api }
  swr: { path: /swr, cache: { ttl: 1m, staleWhileRevalidate: 1m }, proxy: { upstream: api } }
  sie: { path: /sie, timeout: 1s, cache: &sie { ttl: 1m, staleIfError: 1h }, proxy: { upstream: api } }
  fragile: { path: /fragile, cache: *sie, proxy: { upstream: fragile } }
  metered: { path: /metered, cache: *sie, proxy: { upstream: metered } }
`;
const start = (handler) => scenario(ROUTES, handler, { env: { USER_SECRET: SECRET } });
const counting = (headers = {}, status = 200) => {
  let count = 0;
  return (_, res) => sendJson(res, ++count, status, headers);
};
const inTurn =
  (...handlers) =>
  (...args) =>
    (handlers.length > 1 ? handlers.shift() : handlers[0])(...args);

test('a ttl overrides the upstream, and sets every caching header', async () => {
  const upstream = {
    'cache-control': 'no-cache',
    'cdn-cache-control': 'max-age=600',
    'cache-status': 'inner; hit',
  };
  const { get, gateway } = await start(counting(upstream));
  const miss = await get('/plain');
  expect(miss.headers).toMatchObject({ 'cache-control': 'public, max-age=60', age: '0' });
  expect(miss.headers['cache-status']).toMatch(/^inner; hit, postern; fwd=uri-miss; stored/);
  expect(miss.headers['cdn-cache-control']).toBeUndefined();
  advanceClock(30_000);
  const hit = await get('/plain', { 'cache-control': 'no-cache' });
  expect([hit.json, hit.headers.etag]).toEqual([1, miss.headers.etag]);
  expect(hit.headers['cache-status']).toMatch(/postern; hit; ttl=\d+$/);
  expect(Number(hit.headers.age)).toBeGreaterThanOrEqual(30);
  expect(await get('/plain', { 'if-none-match': miss.headers.etag })).toMatchObject({
    status: 304,
    text: '',
  });
  expect((await gateway.request('/api/plain', { method: 'HEAD' })).headers['content-length']).toBe('1');
  advanceClock(30_000);
  expect((await get('/plain')).json).toBe(2);
});

test('the key is the URL, less what the route drops', async () => {
  const { get } = await start(counting());
  const seen = [];
  for (const path of [
    '/plain?i=1',
    '/plain?i=2',
    '/plain/a%2Fb',
    '/plain/a/b',
    '/typed',
    '/typed?x=9&i=01',
    '/typed?i=2',
  ]) {
    seen.push((await get(path)).json);
  }
  expect(seen).toEqual([1, 2, 3, 4, 5, 5, 6]);
});

test.each(['private', 'no-store'])('%s is respected unless the route forces', async (control) => {
  const { get } = await start(counting({ 'cache-control': control }));
  expect([(await get('/plain')).json, (await get('/plain')).json]).toEqual([1, 2]);
  await get('/forced');
  expect(await get('/forced')).toMatchObject({ json: 3, headers: { 'cache-control': 'public, max-age=5' } });
});

test('two users at one URL never see each other', async () => {
  const { get, origin } = await start((req, res) =>
    sendJson(res, req.url, 200, { 'cdn-cache-control': 'max-age=600' }),
  );
  const as = (sub) =>
    get('/me', { authorization: `Bearer ${jwt.sign({ sub }, SECRET, { expiresIn: '1h' })}` });
  const replies = [await as('ann'), await as('bob'), await as('ann')];
  expect(replies.map(({ json }) => json)).toEqual(['/ann', '/bob', '/ann']);
  expect(origin.hits()).toBe(2);
  expect(replies[2].headers).toMatchObject({
    'cache-control': 'private, max-age=60',
    vary: expect.stringMatching(/^authorization$/i),
  });
  expect(replies[2].headers['cdn-cache-control']).toBeUndefined();
  expect((await get('/me')).status).toBe(401);
});

test('forwarded credentials keep a request away from the cache, and other forwarded headers split it', async () => {
  const { get } = await start(counting());
  const seen = [];
  const callers = [
    { cookie: 'a=1' },
    {},
    {},
    { authorization: 'x' },
    { 'x-api-key': 'k' },
    { host: 'forged.test' },
    {},
  ];
  for (const headers of callers) seen.push((await get('/own', headers)).json);
  for (const tenant of ['a', 'b', 'a']) seen.push((await get('/tenant', { 'x-tenant': tenant })).json);
  expect(seen).toEqual([1, 2, 2, 3, 4, 5, 2, 6, 7, 6]);
});

test('a cookie goes only to the caller whose fetch brought it', async () => {
  const { get } = await start(counting({ 'set-cookie': 'id=1' }));
  expect((await get('/own')).headers).toMatchObject({
    'set-cookie': ['id=1'],
    'cache-control': 'private, max-age=60',
  });
  const second = await get('/own');
  expect([second.json, second.headers['set-cookie']]).toEqual([1, undefined]);
});

test('text is stored plain and compressed for those who ask', async () => {
  const text = 'postern '.repeat(500);
  const { get, origin } = await start((_, res) => {
    res.writeHead(200, { 'content-type': 'text/plain', 'content-encoding': 'gzip', vary: 'accept-encoding' });
    res.end(gzipSync(text));
  });
  await get('/plain');
  const gzip = await get('/plain', { 'accept-encoding': 'gzip, br;q=0.5' });
  const brotli = await get('/plain', { 'accept-encoding': 'gzip, br' });
  const plain = await get('/plain');
  expect([gunzipSync(gzip.body), brotliDecompressSync(brotli.body), plain.body].map(String)).toEqual([
    text,
    text,
    text,
  ]);
  expect([plain.headers['content-encoding'], gzip.headers.etag]).toEqual([
    undefined,
    `W/${plain.headers.etag}`,
  ]);
  expect(
    (await get('/plain', { 'accept-encoding': 'br', 'if-none-match': brotli.headers.etag })).status,
  ).toBe(304);
  const part = await get('/plain', { range: 'bytes=8-14', 'accept-encoding': 'br' });
  expect([part.status, part.text, part.headers['content-range']]).toEqual([
    206,
    'postern',
    'bytes 8-14/4000',
  ]);
  expect((await get('/plain', { range: 'bytes=4000-' })).status).toBe(416);
  expect(origin.hits()).toBe(1);
});

test('an entry is compressed once, and its compressed bytes count towards the bound', async () => {
  const { get, gateway } = await start((_, res) => sendJson(res, randomBytes(3000).toString('hex')));
  const bytes = async () => (await gateway.admin('stats')).json.totals.cacheBytes;
  await get('/plain');
  const before = await bytes();
  const { body } = await get('/plain', { 'accept-encoding': 'br' });
  await get('/plain', { 'accept-encoding': 'br' });
  expect(await bytes()).toBe(before + body.length);
});

test('memory is bounded in bytes, and an oversized reply passes by', async () => {
  const big = randomBytes(3 * 1024 * 1024);
  const { get, origin, gateway } = await start((req, res) => {
    res.write(req.url === '/big' ? big : big.subarray(0, 500_000));
    res.end();
  });
  for (const name of ['big', 'big']) expect((await get(`/plain/${name}`)).body.equals(big)).toBe(true);
  for (const name of ['a', 'b', 'c', 'd', 'e', 'e', 'a']) await get(`/plain/${name}`);
  expect(['/big', '/e', '/a'].map(origin.hits)).toEqual([2, 1, 2]);
  expect((await gateway.admin('stats')).json.totals.cacheBytes).toBeLessThanOrEqual(2 * 1024 * 1024);
});

test('a slow reply streams to the client while it is stored', async () => {
  const rest = barrier();
  const { get, gateway, origin } = await start(async (_, res) => {
    res.write('first ');
    await rest.opened;
    res.end('last');
  });
  const { req, response } = open(gateway.url, '/api/plain');
  req.end();
  const stream = await response;
  await until(() => stream.readableLength > 0);
  rest.open();
  expect([String(await readAll(stream)), (await get('/plain')).text]).toEqual(['first last', 'first last']);
  expect(origin.hits()).toBe(1);
});

test.each([
  ['an error', (_, res) => sendJson(res, 'down', 500)],
  ['broken JSON', (_, res) => res.setHeader('content-type', 'application/json').end('{"a":Unexpected error')],
  ['a cut body', (_, res) => res.setHeader('content-length', 99).write('cut', () => res.destroy())],
  ['a body cut late', (_, res) => res.write('cut', () => setTimeout(() => res.destroy(), 150))],
  ['part of a body', (_, res) => res.writeHead(206, { 'content-range': 'bytes 0-1/9' }).end('ab')],
])('%s is never stored', async (_, bad) => {
  const { get } = await start(inTurn(bad, (_, res) => sendJson(res, 'good')));
  await get('/plain').catch(() => {});
  expect((await get('/plain')).json).toBe('good');
});

test('not found is kept only briefly', async () => {
  const { get } = await start(counting({}, 404));
  await get('/plain');
  expect(await get('/plain')).toMatchObject({
    status: 404,
    json: 1,
    headers: { 'cache-control': 'public, max-age=30' },
  });
  advanceClock(30_000);
  expect((await get('/plain')).json).toBe(2);
});

test('a write drops the entry for its URL', async () => {
  const { get, gateway } = await start(counting());
  await get('/plain/a');
  await get('/plain/b');
  await gateway.request('/api/plain/a', { method: 'PUT', body: 'x' });
  expect([(await get('/plain/a')).json, (await get('/plain/b')).json]).toEqual([4, 2]);
});

test('a stale entry answers at once while one refresh runs', async () => {
  const refresh = barrier();
  const { get, origin } = await start(
    inTurn(
      (_, res) => sendJson(res, 'old'),
      (_, res) => refresh.opened.then(() => sendJson(res, 'new')),
    ),
  );
  await get('/swr');
  advanceClock(70_000);
  for (const reply of [await get('/swr'), await get('/swr')]) {
    expect([reply.json, reply.headers['cache-status']]).toEqual([
      'old',
      expect.stringMatching(/hit; ttl=-\d+/),
    ]);
  }
  refresh.open();
  await until(async () => (await get('/swr')).json === 'new');
  expect(origin.hits()).toBe(2);
});

test('a refresh that fails is not repeated for every stale hit', async () => {
  const { get, origin } = await start(inTurn(counting(), counting({}, 500)));
  await get('/swr');
  advanceClock(70_000);
  const startedAt = performance.now();
  for (let n = 0; n < 30; n++) expect((await get('/swr')).status).toBe(200);
  expect(origin.hits() - 1).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 1000);
});

test.each([
  ['a 503', '/sie', (_, res) => sendJson(res, 'down', 503), 503],
  ['a 429', '/sie', (_, res) => sendJson(res, 'slow down', 429), 429],
  ['a reset', '/sie', (_, res) => res.destroy(), 502],
  ['a hang', '/sie', () => {}, 504],
  ['an open breaker', '/fragile', (_, res) => sendJson(res, 'down', 500), 503],
  ['a spent budget', '/metered', (_, res) => sendJson(res, 'over'), 503],
])('a stale entry stands in for %s, until it is too old', async (_, path, bad, status) => {
  const { get } = await start(inTurn((_, res) => sendJson(res, 'old'), bad));
  await get(path);
  advanceClock(70_000);
  for (const reply of [await get(path), await get(path)]) {
    expect([reply.json, reply.headers['cache-status']]).toEqual([
      'old',
      expect.stringContaining('fwd=stale'),
    ]);
  }
  advanceClock(3_600_000);
  expect((await get(path)).status).toBe(status);
});

test('a reply that is not stored and sets a cookie is not shared with those who waited', async () => {
  const all = barrier();
  let count = 0;
  const { get, gateway } = await scenario(
    'upstreams: { api: { url: "${ORIGIN}", transparent: true } }\nroutes: { a: { path: /a, cache: 1h, proxy: { upstream: api } } }',
    async (_, res) => {
      await all.opened;
      sendJson(res, 'refused', 400, { 'set-cookie': `id=${++count}` });
    },
  );
  const replies = times(5, () => get('/a'));
  await until(() => gateway.gateway.inFlight === 5);
  all.open();
  expect(new Set((await replies).map(({ headers }) => headers['set-cookie'][0])).size).toBe(5);
});
