import { expect, test } from 'vitest';
import { advanceClock, scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';

const ROUTES = `
upstreams:
  own: { url: "\${ORIGIN}", transparent: true }
routes:
  all: { path: "/[[...rest]]", methods: [GET, POST], cache: upstream, proxy: { upstream: own } }
`;

function start(headersOf) {
  let count = 0;
  return scenario(ROUTES, (req, res) => sendJson(res, ++count, 200, headersOf(req)));
}

test('a stale entry is validated, and the 304 updates its headers', async () => {
  const { get, origin } = await scenario(ROUTES, (req, res) => {
    const headers = { etag: '"v1"', 'cache-control': 'max-age=600' };
    if (req.headers['if-none-match'] === '"v1"') res.writeHead(304, { ...headers, 'x-note': 'new' }).end();
    else sendJson(res, 'body', 200, { ...headers, 'x-note': 'old' });
  });
  await get('/a');
  const validated = await get('/a', { 'cache-control': 'max-age=0' });
  expect([validated.status, validated.json, validated.headers['x-note']]).toEqual([200, 'body', 'new']);
  expect(validated.headers['cache-status']).toContain('fwd=stale; fwd-status=304');
  expect((await get('/a')).headers['x-note']).toBe('new');
  advanceClock(601_000);
  expect((await get('/a', { 'if-none-match': '"v1"' })).status).toBe(304);
  expect(origin.hits()).toBe(3);
});

test('an ETag of our own making is never sent upstream', async () => {
  const { get, origin } = await start(() => ({
    'cache-control': 'max-age=60',
    'last-modified': new Date(0).toUTCString(),
  }));
  expect((await get('/a')).headers.etag).toMatch(/^"\w+"$/);
  await get('/a', { 'cache-control': 'no-cache' });
  expect(origin.requests[1].headers['if-none-match']).toBeUndefined();
  expect(origin.requests[1].headers['if-modified-since']).toBe(new Date(0).toUTCString());
});

test('each variant has its own entry, and a write drops them all with the URL that it names', async () => {
  const { get, gateway } = await start((req) =>
    req.method === 'POST' ? { location: '/b' } : { 'cache-control': 'max-age=60', vary: 'X-Kind' },
  );
  const read = async () => {
    const seen = [];
    for (const kind of ['x', 'y', 'x']) seen.push((await get('/a', { 'x-kind': kind })).json);
    return [...seen, (await get('/b')).json, (await get('/c')).json];
  };
  expect(await read()).toEqual([1, 2, 1, 3, 4]);
  await gateway.request('/api/a', { method: 'POST' });
  expect(await read()).toEqual([6, 7, 6, 8, 4]);
});

test('Authorization shares only what the upstream calls public', async () => {
  const { get } = await start((req) => ({
    'cache-control': req.url === '/public' ? 'public, max-age=60' : 'max-age=60',
  }));
  const seen = [];
  for (const path of ['/own', '/public']) {
    for (const headers of [{ authorization: 'a' }, {}, { authorization: 'b' }, {}]) {
      seen.push((await get(path, headers)).json);
    }
  }
  expect(seen).toEqual([1, 2, 3, 2, 4, 4, 4, 4]);
});

test('only-if-cached never reaches the upstream, and no-store leaves nothing behind', async () => {
  const { get, origin } = await start(() => ({ 'cache-control': 'max-age=60' }));
  await get('/a', { 'cache-control': 'no-store' });
  expect((await get('/a', { 'cache-control': 'only-if-cached' })).status).toBe(504);
  await get('/a');
  expect((await get('/a', { 'cache-control': 'only-if-cached' })).json).toBe(2);
  expect(origin.hits()).toBe(2);
});

test.each([
  ['age', '100'],
  ['date', new Date(Date.now() - 100_000).toUTCString()],
])('dropHeaders does not make a reply fresh by dropping its %s', async (name, value) => {
  const { get, origin } = await scenario(
    `upstreams: { api: { url: "\${ORIGIN}", dropHeaders: "*" } }
routes: { a: { path: /a, cache: upstream, proxy: { upstream: api } } }`,
    (_, res) => sendJson(res, 1, 200, { 'cache-control': 'max-age=60', [name]: value }),
  );
  await get('/a');
  await get('/a');
  expect(origin.hits()).toBe(2);
});
