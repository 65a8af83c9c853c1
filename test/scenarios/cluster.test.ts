import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { forThisTest, tally, times } from '../support/fixture.ts';
import { startGateway } from '../support/gateway.ts';
import { barrier, open, sendJson, startUpstream, until } from '../support/http.ts';
import { hasRedis, startCluster, startRedis, startRelay, startSentinel } from '../support/redis.ts';

const ROUTES = `version: 1
upstreams:
  api: { url: "\${ORIGIN}", transparent: true }
  metered: { url: "\${ORIGIN}", budget: 20/1h, retries: 1 }
routes:
  ttl:
    path: /ttl/[id]
    timeout: 25s
    cache: { ttl: 1h, tags: ["item-\${params.id}"] }
    proxy: { upstream: api, path: "/\${params.id}\${SUFFIX:-}" }
  rfc: { path: "/rfc/[...rest]", timeout: 25s, cache: upstream, proxy: { upstream: api } }
  brief: { path: "/brief/[...rest]", timeout: 4s, cache: upstream, proxy: { upstream: api } }
  limited: { path: /limited, rateLimit: 100/1h, proxy: { upstream: api, path: /limited } }
  metered: { path: /metered, proxy: { upstream: metered, path: /metered } }
`;
const CACHEABLE = { 'cache-control': 'max-age=600' };
const behaviours = new Map();
let origin;

beforeAll(async () => {
  origin = await startUpstream((req, res) => {
    const count = origin.requests.filter(({ url }) => url === req.url).length;
    (behaviours.get(req.url) ?? (() => sendJson(res, count)))(req, res, count);
  });
});
afterAll(() => origin.close());

const startNode = (url, env) =>
  startGateway(ROUTES, {
    mount: 'serve',
    env: { ORIGIN: origin.url, REDIS_URL: url, LOG_LEVEL: 'warn', ...env },
  });
const waitingOn = async (nodes) => {
  const figures = await Promise.all(nodes.map((node) => node.admin('stats')));
  return figures.reduce((total, { json }) => total + json.totals.inFlight - 1, 0);
};

describe.each(hasRedis ? ['one node', 'three nodes'] : ['one node'])('a shared fetch on %s', (layout) => {
  let redis;
  let nodes;
  const path = (name) => `/${name}-${layout.split(' ')[0]}`;
  const spread = (count, url, headersOf = () => ({})) =>
    times(count, (n) => nodes[n % nodes.length].request(`/api${url}`, { headers: headersOf(n) }));
  /** Holds the upstream's replies at `url` until `count` callers are waiting. */
  const holdFor = (count, url, respond) => {
    const { opened, open } = barrier();
    behaviours.set(url, (...args) => opened.then(() => respond(...args)));
    return () => until(async () => (await waitingOn(nodes)) >= count, 25_000).then(open);
  };

  beforeAll(async () => {
    redis = layout === 'three nodes' ? await startRedis() : undefined;
    nodes = await times(redis ? 3 : 1, () => startNode(redis?.url ?? ''));
  });
  afterAll(async () => {
    await Promise.all(nodes.map((node) => node.close()));
    await redis?.close();
  });

  test('1,000 cold requests make one call', async () => {
    const release = holdFor(1000, path('cold'), (_, res, count) => sendJson(res, count));
    const [replies] = await Promise.all([spread(1000, `/ttl${path('cold')}`), release()]);
    expect(new Set(replies.map(({ text }) => text))).toEqual(new Set(['1']));
    expect(origin.hits(path('cold'))).toBe(1);
  });

  test('the leading client leaves, and its fetch still serves the rest', async () => {
    const { opened, open: answer } = barrier();
    behaviours.set(path('left'), (_, res, count) => opened.then(() => sendJson(res, count)));
    const leader = open(nodes[0].url, `/api/ttl${path('left')}`);
    leader.req.end();
    await until(() => origin.hits(path('left')));
    const replies = spread(9, `/ttl${path('left')}`);
    await until(async () => (await waitingOn(nodes)) === 10);
    leader.req.destroy();
    await until(async () => (await waitingOn(nodes)) === 9);
    answer();
    expect((await replies).map(({ json }) => json)).toEqual(Array(9).fill(1));
  });

  test('everybody leaves, and the fetch is aborted', async () => {
    behaviours.set(path('deserted'), () => {});
    const { req } = open(nodes[0].url, `/api/ttl${path('deserted')}`);
    req.end();
    const seen = await until(() => origin.requests.find(({ url }) => url === path('deserted')));
    req.destroy();
    expect(await until(() => seen.closed)).toBe(true);
  });

  test('the fetch fails, and one other takes over', async () => {
    const release = holdFor(30, path('fails'), (_, res, count) =>
      sendJson(res, count, count === 1 ? 503 : 200),
    );
    const [replies] = await Promise.all([spread(30, `/ttl${path('fails')}`), release()]);
    expect(tally(replies)).toEqual({ 200: 29, 503: 1 });
    expect(origin.hits(path('fails'))).toBe(2);
  });

  test('it keeps failing, and the upstream is not stampeded', async () => {
    const release = holdFor(60, path('down'), (_, res) => sendJson(res, 'down', 503));
    const [replies] = await Promise.all([spread(60, `/ttl${path('down')}`), release()]);
    expect(tally(replies)).toEqual({ 503: 60 });
    expect(origin.hits(path('down'))).toBeLessThanOrEqual(2 * nodes.length);
  });

  test.each(['private', 'no-store'])('the reply is %s, and each gets their own', async (control) => {
    const respond = (req, res) =>
      sendJson(res, req.headers['x-who'], 200, { 'cache-control': `${control}, max-age=60` });
    const release = holdFor(12, path(control), respond);
    const [replies] = await Promise.all([
      spread(12, `/rfc${path(control)}`, (n) => ({ 'x-who': n })),
      release(),
    ]);
    expect(replies.map(({ json }) => Number(json))).toEqual([...replies.keys()]);
  });

  test('Vary differs, and each variant is fetched once', async () => {
    const respond = (req, res) => sendJson(res, req.headers['x-kind'], 200, { ...CACHEABLE, vary: 'x-kind' });
    const release = holdFor(40, path('vary'), respond);
    const [replies] = await Promise.all([
      spread(40, `/rfc${path('vary')}`, (n) => ({ 'x-kind': n % 4 })),
      release(),
    ]);
    expect(replies.map(({ json }) => Number(json))).toEqual(replies.map((_, n) => n % 4));
    expect(origin.hits(path('vary'))).toBe(4);
  });

  test('the stream never ends, and the rest fetch their own in time', async () => {
    behaviours.set(path('endless'), (_, res, count) => {
      if (count === 1) res.writeHead(200, CACHEABLE).write('and so on');
      else sendJson(res, 'whole');
    });
    const leader = open(nodes[0].url, `/api/brief${path('endless')}`);
    leader.req.end();
    await leader.response;
    expect((await spread(6, `/brief${path('endless')}`)).map(({ json }) => json)).toEqual(
      Array(6).fill('whole'),
    );
    leader.req.destroy();
    await until(() => origin.requests.find(({ url }) => url === path('endless')).closed);
  });

  test('the upstream hangs, and everybody gets 504', async () => {
    behaviours.set(path('hangs'), () => {});
    expect(tally(await spread(9, `/brief${path('hangs')}`))).toEqual({ 504: 9 });
  });

  test.each([
    ['tag', (id) => ({ tag: `item-${id}` }), 1],
    ['route', () => ({ route: 'ttl' }), 2],
    ['all', () => ({ all: true }), 2],
  ])('a purge by %s reaches every node', async (kind, requestFor, neighbour) => {
    const [target, other] = [path(`purge-${kind}`), path(`spared-${kind}`)];
    await spread(3, `/ttl${target}`);
    await spread(3, `/ttl${other}`);
    expect((await nodes.at(-1).admin('purge', requestFor(target.slice(1)))).status).toBe(200);
    await until(async () => (await spread(3, `/ttl${target}`)).every(({ json }) => json > 1));
    expect((await nodes[0].request(`/api/ttl${other}`)).json).toBe(neighbour);
  });

  test('a fetch under way does not bring back what was purged', async () => {
    const { opened, open: answer } = barrier();
    behaviours.set(path('race'), (_, res, count) =>
      count === 1 ? opened.then(() => sendJson(res, 'old')) : sendJson(res, 'new'),
    );
    const early = nodes[0].request(`/api/ttl${path('race')}`);
    await until(() => origin.hits(path('race')));
    await nodes.at(-1).admin('purge', { tag: `item-${path('race').slice(1)}` });
    const late = nodes.at(-1).request(`/api/ttl${path('race')}`);
    answer();
    expect([(await early).json, (await late).json]).toEqual(['old', 'new']);
    await until(async () => (await spread(3, `/ttl${path('race')}`)).every(({ json }) => json === 'new'));
  });

  test('exactly the limit is admitted, and the budget covers retries', async () => {
    expect(tally(await spread(300, '/limited'))).toEqual({ 200: 100, 429: 200 });
    const before = origin.hits('/metered');
    behaviours.set('/metered', (_, res) => sendJson(res, 'busy', 502));
    await spread(15, '/metered');
    expect((await spread(3, '/metered')).map(({ json }) => json.code)).toEqual(
      Array(3).fill('budget_exhausted'),
    );
    expect(origin.hits('/metered') - before).toBe(20);
  });
});

describe.skipIf(!hasRedis)('with Redis', () => {
  test('the leading node is killed, and another takes over', async () => {
    const redis = await forThisTest(startRedis());
    const [doomed, other] = await times(2, () => forThisTest(startNode(redis.url)));
    behaviours.set('/killed', (_, res, count) => count > 1 && sendJson(res, count));
    doomed.request('/api/ttl/killed').catch(() => {});
    await until(() => origin.hits('/killed'));
    const replies = times(10, () => other.request('/api/ttl/killed'));
    await until(async () => (await waitingOn([other])) === 10);
    expect(origin.hits('/killed')).toBe(1);
    await doomed.close();
    expect((await replies).map(({ json }) => json)).toEqual(Array(10).fill(2));
  });

  test('a node that was cut off catches up on purges, and passes on its own', async () => {
    const redis = await forThisTest(startRedis());
    const relay = await forThisTest(startRelay(redis.port));
    const [near, far] = await Promise.all([redis.url, relay.url].map((url) => forThisTest(startNode(url))));
    const read = async (node, id) => (await node.request(`/api/ttl/${id}`)).json;
    for (const node of [near, far])
      for (const id of ['theirs', 'ours', 'kept']) expect(await read(node, id)).toBe(1);
    await relay.cut();
    await near.admin('purge', { tag: 'item-theirs' });
    expect((await far.admin('purge', { tag: 'item-ours' })).json.code).toBe('store_unavailable');
    expect([await read(far, 'theirs'), await read(far, 'ours')]).toEqual([1, 2]);
    await relay.restore();
    await until(async () => (await read(far, 'theirs')) > 1 && (await read(near, 'ours')) > 1);
    expect(await read(far, 'kept')).toBe(1);
  });

  test('bytes cross Redis whole, a memory hit asks it nothing, and a changed route starts empty', async () => {
    const redis = await forThisTest(startRedis());
    const [first, second, changed] = await Promise.all(
      [{}, {}, { SUFFIX: '-v2' }].map((env) => forThisTest(startNode(redis.url, env))),
    );
    const bytes = Buffer.from(Array.from({ length: 70_000 }, (_, n) => n % 256));
    behaviours.set('/bytes', (_, res) => res.end(bytes));
    await first.request('/api/ttl/bytes');
    expect((await second.request('/api/ttl/bytes')).body.equals(bytes)).toBe(true);
    const reads = async () => /cmdstat_get:calls=(\d+)/.exec(await redis.command('INFO', 'commandstats'))[1];
    const before = await reads();
    await times(20, () => second.request('/api/ttl/bytes'));
    expect([await reads(), origin.hits('/bytes')]).toEqual([before, 1]);
    expect((await changed.request('/api/ttl/bytes')).json).toBe(1);
  });

  test.each([
    ['Sentinel', startSentinel],
    ['Cluster', startCluster],
  ])('%s carries limits, the cache and purges', async (name, start) => {
    const redis = await forThisTest(start());
    const nodes = await times(2, () => forThisTest(startNode(redis.url)));
    for (const node of nodes)
      await until(async () => (await node.request('/api/health')).json.status === 'ok');
    const spread = (count, url) => times(count, (n) => nodes[n % 2].request(url));
    expect(tally(await spread(150, '/api/limited'))).toEqual({ 200: 100, 429: 50 });
    await spread(50, `/api/ttl/${name}`);
    expect(origin.hits(`/${name}`)).toBe(1);
    await nodes[0].admin('purge', { route: 'ttl' });
    await until(async () => (await nodes[1].request(`/api/ttl/${name}`)).json > 1);
  });
});
