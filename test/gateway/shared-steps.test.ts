import { afterEach, expect, test, vi } from 'vitest';
import { keepParsedBody } from '../../gateway/cache/parsed-bodies.ts';
import { advanceClock, forThisTest, scenario, tally, times } from '../support/fixture.ts';
import { startGateway } from '../support/gateway.ts';
import { barrier, sendJson, until } from '../support/http.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const ITEMS = Array.from({ length: 2000 }, (_, id) => ({
  id: (id * 7) % 2000,
  tags: ['b', 'a'],
  more: { on: true },
}));
const TEXT = JSON.stringify(ITEMS);

const routesWith = (limits = '{}') => `
limits: ${limits}
upstreams:
  api: { url: "\${ORIGIN}" }
routes:
  page:
    path: /page
    compose:
      items: { upstream: api, path: /items, cache: 1m }
    shape: $count(steps.items)
`;
const sendItems = (_, res) => sendJson(res, ITEMS);

afterEach(() => vi.restoreAllMocks());

function countParses() {
  const parse = vi.spyOn(JSON, 'parse');
  return () => parse.mock.calls.filter(([text]) => text === TEXT).length;
}

async function cacheBytes(gateway) {
  return Number(/^postern_cache_bytes\S* (\d+)/m.exec((await gateway.admin('metrics')).text)[1]);
}

test('a cached step is parsed once for each entry, and the value counts against the cache', async () => {
  const { get, gateway } = await scenario(routesWith(), sendItems);
  const parses = countParses();
  expect(tally(await times(20, () => get('/page')))).toEqual({ 200: 20 });
  expect((await get('/page')).json).toBe(2000);
  expect(parses()).toBe(1);
  expect(await cacheBytes(gateway)).toBeGreaterThan(3 * TEXT.length);

  advanceClock(120_000);
  await times(5, () => get('/page'));
  expect(parses()).toBe(2);
});

test.runIf(hasRedis)('another node parses the entry from Redis once, and counts it', async () => {
  const redis = await forThisTest(startRedis());
  const { get, gateway, origin } = await scenario(routesWith(), sendItems, { env: { REDIS_URL: redis.url } });
  const env = { REDIS_URL: redis.url, ORIGIN: origin.url };
  const other = await forThisTest(startGateway(`version: 1\n${routesWith()}`, { env }));
  for (const node of [gateway, other])
    await until(async () => (await node.request('/api/health')).json.status === 'ok');
  await get('/page');

  const parses = countParses();
  expect(tally(await times(20, () => other.request('/api/page')))).toEqual({ 200: 20 });
  expect(parses()).toBe(1);
  expect(await cacheBytes(other)).toBeGreaterThan(3 * TEXT.length);
});

test('a value too large for the cache is parsed each time, and its reply stays cached', async () => {
  const { get, gateway, origin } = await scenario(routesWith('{ memoryCache: 200kb }'), sendItems);
  expect([(await get('/page')).json, (await get('/page')).json, origin.hits()]).toEqual([2000, 2000, 1]);
  expect(await cacheBytes(gateway)).toBeLessThan(2 * TEXT.length);
});

test('empty replies of different steps do not share a value', async () => {
  const routes = `
upstreams:
  api: { url: "\${ORIGIN}" }
routes:
  page:
    path: /page
    compose:
      json: { upstream: api, path: /a, cache: 1m }
      text: { upstream: api, path: /b, cache: 1m, parse: text }`;
  const { get } = await scenario(routes, (_, res) => res.end());
  for (const _ of ['miss', 'hit']) expect((await get('/page')).json).toEqual({ json: null, text: '' });
});

test('the objects of a shared value are frozen', () => {
  const { value } = keepParsedBody(Buffer.from(TEXT), JSON.parse(TEXT), Infinity);
  expect(() => Object.assign(value[0].more, { on: false })).toThrow(TypeError);
});

test('no expression changes what the next request sees', async () => {
  const shapes = [
    '$sort($list, function($a, $b) { $a.id > $b.id })',
    '$list^(>id)',
    '$sort($list[0].tags)',
    '$reverse($list)',
    '$reverse($list[0].tags)',
    '$shuffle($list)',
    '$append($list, $list)',
    '$append($list[0].tags, "c")',
    '$distinct($list.tags)',
    '$zip($list, $list)',
    '$merge($list)',
    '$spread($list[0])',
    '$reduce($list[[0..9]].[tags], $append)',
    '$map($list[[0..9]], function($item, $index, $all) { $append($item.tags, $index) })',
    '$list{ "all": tags }',
    '$list{ "all": $ }',
    '[$list, $list[0].tags, 1]',
    '$list[0].tags[]',
    '$list[0].**',
    '$list[0].*',
    '$lookup($list, "tags")',
    '$list#$index[$index < 3].tags',
    '$list ~> |more|{ "on": false }, "on"|',
    '$list ~> |$|{ "tags": $append(tags, "c") }, "id"|',
  ];
  const branches = shapes.map((shape, index) => `query.shape = "${index}" ? ${shape} :`).join(' ');
  const shape = JSON.stringify(`($list := steps.items; ${branches} $list)`);
  const routes = routesWith('{ expressionTime: 20s }').replace('$count(steps.items)', () => shape);
  const { get, origin } = await scenario(routes, sendItems);
  for (const [index, source] of shapes.entries()) {
    expect((await get(`/page?shape=${index}`)).status, source).toBe(200);
    expect((await get('/page')).text === TEXT, source).toBe(true);
  }
  expect(origin.hits()).toBe(1);
});

test("a failWhen that reads one caller's query does not fail those who wait for the same fetch", async () => {
  const routes = routesWith().replace('cache: 1m', 'cache: 1m, failWhen: $exists($query.strict)');
  const gate = barrier();
  const { get, gateway } = await scenario(routes, (_, res) => gate.opened.then(() => sendJson(res, [1])));
  const replies = [];
  for (const path of ['/page?strict=1', '/page?strict=1', '/page']) {
    replies.push(get(path));
    await until(() => gateway.gateway.inFlight === replies.length);
  }
  gate.open();
  expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([502, 502, 200]);
});
