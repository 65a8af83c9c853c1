import { afterAll, beforeAll, expect, test } from 'vitest';
import { FAILURES_KEPT, REQUEST_IDS_KEPT } from '../../../gateway/telemetry/failures.ts';
import { mergeSnapshots } from '../../../gateway/telemetry/merge.ts';
import { startGateway } from '../../support/gateway.ts';
import { freePort, sendJson, startUpstream } from '../../support/http.ts';
import { forThisTest } from '../../support/ops.ts';

const KEY = 'the-key-for-an-upstream';
const ROUTES = `
version: 1
upstreams:
  api: { url: "\${API}", headers: { x-key: "\${KEY}" }, pause: false }
  gone: { url: "\${GONE}" }
routes:
  search:
    path: /search/[id]
    params: { id: { type: integer } }
    query: { page: { type: integer }, sort: { enum: [new, old] } }
    proxy: { upstream: api, path: /status/200 }
  limited: { path: "/limited/[id]", rateLimit: 1/1h, proxy: { upstream: api, path: /status/200 } }
  raw: { path: "/raw/[...rest]", proxy: { upstream: api } }
  joined: { path: /joined, compose: { stock: { upstream: gone, path: /a } } }
  metered: { path: /metered, rateLimit: { limit: 99/1h, cost: { reserve: 1, charge: used } }, proxy: { upstream: gone, path: /a } }
  slow: { path: /slow, timeout: 300ms, compose: { stock: { upstream: api, path: /hang } } }
  step: { path: "/step/[...rest]", compose: { a: { upstream: api, path: "/\${params.rest}", optional: true } } }
  shaped: { path: /shaped, proxy: { upstream: api, path: /broken }, shape: body }
  cached: { path: "/cached/[id]", cache: upstream, proxy: { upstream: api, path: "/status/200" } }
  other: { path: /other, cache: 1h, proxy: { upstream: api, path: /plain } }
`;

let api;
beforeAll(async () => {
  api = await startUpstream((req, res) => {
    const status = Number(/(\d+)$/.exec(req.url)?.[1]);
    if (status) sendJson(res, {}, status, { 'cache-control': 'max-age=600', vary: 'accept-language' });
    else if (req.url !== '/hang') res.end(req.url === '/broken' ? '{"a":' : '{}');
  });
});
afterAll(() => api.close());

async function start() {
  const env = { API: api.url, GONE: `http://127.0.0.1:${await freePort()}`, KEY };
  const gateway = await forThisTest(startGateway(ROUTES, { env }));
  const get = async (path) => (await gateway.request(`/api${path}`)).headers['x-request-id'];
  const stats = async () => (await gateway.admin('stats')).json;
  const failureOf = async (id) => (await stats()).failures.find(({ requestIds }) => requestIds.includes(id));
  return { gateway, get, stats, failureOf };
}

test.each([
  ['/search/x', { status: 400, path: '/api/search/x', detail: 'id must be integer.' }],
  ['/search/1?page=x', { path: '/api/search/1', detail: 'page must be integer.' }],
  ['/nowhere', { route: '(unmatched)', path: '/api/nowhere', detail: 'No route matches this path.' }],
  [`/nowhere/${KEY}`, { path: '/api/nowhere/***' }],
  [
    '/joined',
    { status: 502, upstream: 'gone', step: 'stock', cause: expect.stringContaining('ECONNREFUSED') },
  ],
  ['/metered', { status: 502, upstream: 'gone' }],
  ['/slow', { status: 504, upstream: 'api', step: 'stock' }],
  ['/shaped', { status: 502, upstream: 'api', detail: expect.stringContaining('not valid JSON') }],
  ...[400, 401, 404, 429].map((status) => [`/raw/status/${status}`, { status, upstream: 'api' }]),
])('the failure of %s says why', async (path, expected) => {
  const { get, failureOf } = await start();
  expect(await failureOf(await get(path))).toMatchObject(expected);
});

test('repeats share an entry, which finds their latest ids, and no flood pushes another failure out', async () => {
  const { get, stats, failureOf } = await start();
  const distinct = [await get('/search/x'), await get('/search/1?page=x'), await get('/search/1?sort=x')];
  const limited = [];
  for (let n = 0; n <= REQUEST_IDS_KEPT + 1; n++) limited.push(await get(`/limited/${n}`));
  for (let n = 0; n < FAILURES_KEPT + 5; n++) await get(`/scan/${n}`);

  expect((await stats()).failures).toHaveLength(FAILURES_KEPT);
  for (const id of distinct) expect(await failureOf(id)).toMatchObject({ count: 1, requestId: id });
  expect(await failureOf(limited[1])).toBeUndefined();
  expect(await failureOf(limited[2])).toMatchObject({
    count: REQUEST_IDS_KEPT + 1,
    requestId: limited.at(-1),
  });
});

test("workers' failures merge into one list", async () => {
  const [first, second] = [await start(), await start()];
  const ids = [await first.get('/search/x'), await second.get('/search/y')];
  await second.get('/raw/status/500');
  const { failures, upstreams } = mergeSnapshots(await first.stats(), await second.stats());
  expect(failures).toMatchObject([{ status: 500 }, { count: 2, requestIds: ids.reverse() }]);
  expect(upstreams.api.lastError.detail).toBe('It answered 500.');
});

test.each([
  ['/step/status/400', { unusable_reply: 1 }, 'answered 400 to the step "a"'],
  ['/step/broken', { unusable_reply: 1 }, 'not valid JSON'],
  ['/shaped', { unusable_reply: 1 }, 'not valid JSON'],
  ['/step/status/500', { 500: 1 }, 'It answered 500'],
  ['/step/status/404', {}, undefined],
])('%s counts against its upstream as %j', async (path, errors, words) => {
  const { get, stats } = await start();
  await get(path);
  const figures = (await stats()).upstreams.api;
  expect(figures.errors).toEqual(errors);
  expect(figures.lastError?.detail).toEqual(words && expect.stringContaining(words));
});

test('the cache figure falls with a purge, and what was not purged is still a hit', async () => {
  const { gateway, get, stats } = await start();
  for (const path of ['/cached/1', '/cached/2', '/other']) await get(path);
  const before = (await stats()).totals.cacheEntries;
  await gateway.admin('purge', { route: 'other' });
  expect((await stats()).totals.cacheEntries).toBe(before - 1);
  expect((await gateway.request('/api/cached/1')).headers['cache-status']).toContain('hit');
  await gateway.admin('purge', { all: true });
  expect((await stats()).totals).toMatchObject({ cacheEntries: 0, cacheBytes: 0 });
});

test('a URL with a value that does not fit can be asked for, but not one with a gap in its path', async () => {
  const { gateway } = await start();
  const sign = (values, allowMisfits) => gateway.admin('sign', { route: 'search', values, allowMisfits });
  expect((await sign({ id: 'x', page: 'y' }, true)).json.url).toBe('/api/search/x?page=y');
  expect((await sign({ id: 'x' }, false)).status).toBe(400);
  expect((await sign({ page: '1' }, true)).json.detail).toBe('id is required.');
});
