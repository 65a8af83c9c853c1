import jwt from 'jsonwebtoken';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import { describePurge } from '../../../gateway/cache/purge-settings.ts';
import { describeTags } from '../../../gateway/cache/tags.ts';
import { advanceClock, forThisTest } from '../../support/fixture.ts';
import { SIGNING_KEY } from '../../support/gateway.ts';
import { barrier, sendJson, startUpstream, until } from '../../support/http.ts';
import { startNode } from './support.ts';

const ROUTES = `
upstreams:
  api: { url: "\${ORIGIN}" }
  discreet: { url: "\${ORIGIN}", dropHeaders: [surrogate-key] }
  keyed: { url: "\${ORIGIN}", headers: { x-api-key: "\${GATEWAY_SIGNING_KEY}" } }
auth: { users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
routes:
  item: { path: "/items/[id]", cache: { ttl: 1h, tags: ["item-\${params.id}"] }, proxy: { upstream: api } }
  several:
    path: /several
    query: { ids: { type: array, items: { type: integer } } }
    cache: { ttl: 1h, tags: ["item-\${query.ids}"] }
    proxy: { upstream: api }
  bulk: { path: /bulk, methods: POST, body: { schema: { type: object } }, purge: { tags: ["item-\${body.ids}"] }, proxy: { upstream: api } }
  listed: { path: /listed, methods: POST, body: { schema: { type: object } }, purge: { tags: ["\${body.list}-\${body.ids}"] }, proxy: { upstream: api } }
  filtered: { path: /filtered, cache: { ttl: 1h, tags: ["\${query.list}-\${query.id}"] }, proxy: { upstream: api } }
  plain: { path: /plain, cache: 1m, proxy: { upstream: api } }
  dropped: { path: /dropped, cache: 1m, proxy: { upstream: discreet } }
  droppedStep: { path: /dropped-step, cache: 1h, compose: { a: { upstream: discreet, cache: 1h } }, shape: steps.a }
  maskedStep: { path: /masked-step, cache: 1h, compose: { a: { upstream: keyed, cache: 1h } }, shape: steps.a }
  picture: { path: "/pictures/[...file]", cache: 1h, image: { upstream: api, widths: [4, 8] } }
  standard: { path: /standard, cache: upstream, proxy: { upstream: api } }
  fresh: { path: /fresh, cache: 1h, compose: { a: { upstream: api } }, shape: steps.a }
  stepped: { path: /stepped, cache: 1h, compose: { a: { upstream: api, cache: 1h } }, shape: steps.a }
  page:
    path: "/pages/[id]"
    cache: 1h
    compose: { a: { upstream: api, path: /shared, cache: { ttl: 1h, tags: ["page-\${params.id}"] } } }
    shape: steps.a
  cart: { path: /cart, methods: [GET, PUT], auth: users, cache: 1h, purge: { path: user }, proxy: { upstream: api } }
  shop:
    path: /shop
    auth: users
    compose:
      cart: { upstream: api, path: /cart, cache: 1h }
      catalogue: { upstream: api, path: /catalogue, needs: cart, credentials: false, cache: 1h }
  buy: { path: /shop, methods: PUT, auth: users, purge: { path: user }, proxy: { upstream: api } }
  board: { path: /board, cache: 1h, proxy: { upstream: api } }
  post: { path: /board, methods: PUT, auth: users, purge: { path: user }, proxy: { upstream: api } }`;

/** Each read of the upstream is answered with the next number. */
async function start(headers = {}, handler = undefined) {
  let count = 0;
  const counting = (req, res) => sendJson(res, req.method === 'GET' ? ++count : 0, 200, headers);
  const origin = await forThisTest(startUpstream(handler ?? counting));
  const node = await startNode(ROUTES, origin);
  const readAll = async (...paths) => {
    const seen = [];
    for (const path of paths) seen.push(await node.read(path));
    return seen;
  };
  const bulk = (ids) => node.request('/api/bulk', { method: 'POST', json: { ids } });
  return { origin, node, readAll, bulk, purge: (tag) => node.gateway.purge({ tag }) };
}

const upTo = (count) => Array.from({ length: count }, (_, n) => n + 1);

test('a list gives a tag for each item, in a purge and in a cache', async () => {
  const { readAll, bulk } = await start();
  const paths = ['/items/1', '/items/2', '/items/3', '/several?ids=2&ids=7', '/several?ids=3&ids=7'];
  await readAll(...paths);
  await bulk([1, 2]);
  expect(await readAll(...paths)).toEqual([6, 7, 3, 8, 5]);
});

test.each([
  [127_998, ['a', 'b'], 1],
  [127_999, ['a', 'b'], 2],
  [300_000, ['a'], 1],
  [100_000, upTo(999), 2],
])('a purge that repeats %d characters for each item: case %#', async (length, ids, expected) => {
  const { node } = await start();
  await node.read('/plain');
  await node.request('/api/listed', { method: 'POST', json: { list: 'x'.repeat(length), ids } });
  expect(await node.read('/plain')).toBe(expected);
});

test.each([
  [50, [1, 1]],
  [60, [1, 2]],
])('a reply whose %d tags each repeat 5,000 characters is read as %j', async (count, expected) => {
  const { readAll } = await start();
  const path = `/filtered?list=${'x'.repeat(5000)}&id=${upTo(count).join('&id=')}`;
  expect(await readAll(path, path)).toEqual(expected);
});

test.each([
  [999, 1],
  [1000, 2],
])('a purge of %d items, and of their list', async (count, bystander) => {
  const { readAll, bulk } = await start();
  await readAll('/items/other');
  await bulk(upTo(count));
  expect(await readAll('/items/other')).toEqual([bystander]);
});

test.each([
  ['/plain', { 'surrogate-key': 'a  b' }],
  ['/plain', { 'surrogate-key': ['b', 'a'] }],
  ['/plain', { 'cache-tag': 'a, b,c' }],
  ['/standard', { 'cache-tag': 'b', 'cache-control': 'max-age=60' }],
  ['/fresh', { 'surrogate-key': 'b' }],
  ['/stepped', { 'surrogate-key': 'b' }],
  ['/dropped', { 'surrogate-key': 'b' }],
  ['/dropped-step', { 'surrogate-key': 'b' }],
  ['/masked-step', { 'surrogate-key': `b ${SIGNING_KEY}` }],
])("%s takes the upstream's tags from %j", async (path, headers) => {
  const { readAll, purge } = await start(headers);
  await readAll(path);
  await purge('z');
  expect(await readAll(path)).toEqual([1]);
  await purge('b');
  expect(await readAll(path)).toEqual([2]);
});

test.each([
  [1000, [1, 1]],
  [1001, [1, 2]],
])('a reply with %d tags', async (count, expected) => {
  const { readAll } = await start({ 'cache-tag': upTo(count).join() });
  expect(await readAll('/plain', '/plain')).toEqual(expected);
});

test.each(['utf8', 'latin1'])("an upstream's tag in %s is purged by its text", async (encoding) => {
  let count = 0;
  const { readAll, purge } = await start({}, (_, res) => {
    res.setHeader('surrogate-key', Buffer.from('voilà-1 b', encoding).toString('latin1'));
    res.end(Buffer.from(String(++count)));
  });
  expect(await readAll('/plain', '/plain')).toEqual([1, 1]);
  await purge('voilà-1');
  expect(await readAll('/plain')).toEqual([2]);
});

test('a header that gives tags can still be dropped', async () => {
  const { node } = await start({ 'surrogate-key': 'b' });
  const shown = async (path) => (await node.request(`/api${path}`)).headers['surrogate-key'];
  expect([await shown('/plain'), await shown('/dropped'), await shown('/dropped')]).toEqual([
    'b',
    undefined,
    undefined,
  ]);
});

test("every size of an image takes its source's tags", async () => {
  const png = await sharp({ create: { width: 8, height: 8, channels: 3, background: 'red' } })
    .png()
    .toBuffer();
  const { node, purge } = await start({}, (_, res) =>
    res.writeHead(200, { 'content-type': 'image/png', 'surrogate-key': 'b' }).end(png),
  );
  const isHit = async (query) =>
    (await node.request(`/api/pictures/a.png${query}`)).headers['cache-status'].includes('hit');
  const hits = async () => [await isHit('?width=8'), await isHit('?width=4')];
  await hits();
  await purge('z');
  expect(await hits()).toEqual([true, true]);
  await purge('b');
  expect(await hits()).toEqual([false, false]);
});

test.each(['/plain', '/dropped'])('the tags of %s outlast a 304 that does not repeat them', async (path) => {
  let count = 0;
  const { readAll, purge } = await start({}, (req, res) =>
    req.headers['if-none-match']
      ? res.writeHead(304, { etag: '"v"' }).end()
      : sendJson(res, ++count, 200, { etag: '"v"', 'surrogate-key': 'b' }),
  );
  await readAll(path);
  advanceClock(61_000);
  expect(await readAll(path)).toEqual([1]);
  await purge('b');
  expect(await readAll(path)).toEqual([2]);
});

test('a caller who comes after a purge does not get a fetch that turns out to have its tag', async () => {
  const held = barrier();
  let count = 0;
  const { node, origin, purge } = await start({}, async (_, res) => {
    const number = ++count;
    await held.opened;
    sendJson(res, number, 200, { 'surrogate-key': 'b' });
  });
  const early = node.read('/plain');
  await until(() => origin.hits());
  await purge('b');
  const late = node.read('/plain');
  await until(() => node.gateway.inFlight === 2);
  held.open();
  expect([await early, await late]).toEqual([1, 2]);
});

test("a step's tags reach every page that was built from its entry", async () => {
  const { readAll, purge } = await start();
  expect(await readAll('/pages/a', '/pages/b')).toEqual([1, 1]);
  await purge('page-a');
  expect(await readAll('/pages/b')).toEqual([2]);
});

const as = (sub, claims) => ({
  authorization: `Bearer ${jwt.sign({ sub, ...claims }, SIGNING_KEY, { expiresIn: '1h' })}`,
});

test("path: user drops the caller's own entries, under any of their tokens, and nobody else's", async () => {
  const { node } = await start();
  const callers = [as('ann'), as('ann', { device: 'phone' }), as('bob')];
  const carts = async () => {
    const seen = [];
    for (const headers of callers) seen.push(await node.read('/cart?page=1', headers));
    return seen;
  };
  await carts();
  await node.request('/api/cart', { method: 'PUT', headers: as('ann') });
  expect(await carts()).toEqual([4, 5, 3]);
});

test('path: user leaves a step that is cached once for everybody', async () => {
  const { node } = await start();
  expect(await node.read('/shop', as('ann'))).toEqual({ cart: 1, catalogue: 2 });
  await node.request('/api/shop', { method: 'PUT', headers: as('ann') });
  expect(await node.read('/shop', as('ann'))).toEqual({ cart: 3, catalogue: 2 });
});

test('path: user still drops an entry that all callers share', async () => {
  const { node, readAll } = await start();
  await readAll('/board');
  await node.request('/api/board', { method: 'PUT', headers: as('ann') });
  expect(await readAll('/board')).toEqual([2]);
});

test('path: user is refused on a route without auth', async () => {
  const { node } = await start();
  expect(() => node.reload(ROUTES.replace('PUT, auth: users,', 'PUT,'))).toThrow(/needs to know the user/);
});

test('the tags of an entry, and what a write purges, are put into words', async () => {
  const { node } = await start();
  const route = (name) =>
    Object.values(node.gateway.version.config.routes).find((each) => each.name === name);
  const scope = { params: {}, query: { ids: [1, 2] } };
  expect(describeTags([route('several').cache], scope)).toMatch(
    /^item-1,2; item-1; item-2; any in the upstream's/,
  );
  expect(describePurge(route('cart'), scope)).toBe("the caller's own entries at this path");
  expect(describePurge(route('bulk'), scope)).toBe('the entries at this path; tag (from the request)');
});
