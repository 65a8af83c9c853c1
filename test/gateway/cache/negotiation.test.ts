import { expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';

const ROUTES = `
upstreams:
  api: { url: "\${ORIGIN}" }
  own: { url: "\${ORIGIN}", transparent: true }
  english: { url: "\${ORIGIN}", headers: { Accept-Language: en } }
routes:
  api: { path: /api, cache: 1h, proxy: { upstream: api } }
  own: { path: /own, cache: 1h, proxy: { upstream: own } }
  english: { path: /english, cache: 1h, proxy: { upstream: english } }
  page: { path: /page, cache: 1h, compose: { a: { upstream: api } }, shape: steps.a }
  ownPage: { path: /own-page, cache: 1h, compose: { a: { upstream: own, cache: 1h } }, shape: steps.a }
  varied: { path: /varied, cache: { ttl: 1h, vary: [X-Shop] }, proxy: { upstream: own } }
  standard: { path: /standard, cache: { ttl: upstream, vary: x-shop }, proxy: { upstream: own } }
  outer: { path: /outer, cache: { ttl: 1h, vary: x-shop }, compose: { a: { upstream: own, cache: 1h } }, shape: steps.a }
  unsent: { path: /unsent, cache: { ttl: 1h, vary: x-shop }, compose: { a: { upstream: api, cache: 1h } }, shape: steps.a }
  step: { path: /step, cache: 1h, compose: { a: { upstream: own, cache: { ttl: 1h, vary: [x-shop] } } }, shape: steps.a }`;

const CHROME =
  'text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7';
const FIREFOX = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
const IMAGE = 'image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8';
const AXIOS = 'application/json, text/plain, */*';
const JQUERY = 'application/json, text/javascript, */*; q=0.01';
const OBJECT = 'application/vnd.pgrst.object+json';

test.each([
  [
    '/api',
    'accept',
    [undefined, '*/*', 'application/json', AXIOS, JQUERY, CHROME, FIREFOX, IMAGE],
    Array(8).fill(1),
  ],
  ['/api', 'accept', [OBJECT, 'application/json', OBJECT, `${OBJECT}, */*`, 'text/csv'], [1, 2, 1, 3, 4]],
  ['/api', 'accept', [AXIOS, 'application/json; version=2', 'application/json;q=0, */*'], [1, 2, 3]],
  [
    '/api',
    'accept-language',
    ['en-US,en;q=0.9', 'en-US,en;q=0.5', 'en-us', 'de', undefined, '*'],
    [1, 1, 1, 2, 3, 3],
  ],
  ['/api', 'accept-language', ['de, en;q=0.5', 'en;q=0.5, de', 'de;q=0.5, en'], [1, 1, 2]],
  ['/api', 'accept-charset', [undefined, 'iso-8859-1'], [1, 2]],
  ['/api', 'prefer', [undefined, 'count=exact'], [1, 1]],
  ['/own', 'prefer', [undefined, 'count=exact', 'count=exact'], [1, 2, 2]],
  ['/own', 'accept-profile', ['a', 'b'], [1, 2]],
  ['/own', 'x-github-api-version', ['2022-11-28', undefined], [1, 2]],
  ['/own', 'sec-ch-ua-platform-version', ['14', '15'], [1, 1]],
  ['/api', 'range', [undefined, 'items=0-9', '0-9', undefined], [1, 2, 3, 1]],
  ['/page', 'range', [undefined, 'items=0-9'], [1, 1]],
  ['/english', 'accept-language', ['de', 'fr'], [1, 1]],
  ['/page', 'accept', [OBJECT, AXIOS], [1, 1]],
  ['/page', 'accept-language', ['de', 'fr'], [1, 1]],
  ['/unsent', 'x-shop', ['a', 'b'], [1, 1]],
  ['/own-page', 'accept-language', ['de', 'fr', 'de'], [1, 2, 1]],
])('%s with %s: %j', async (path, name, values, expected) => {
  let count = 0;
  const { get } = await scenario(ROUTES, (_, res) => sendJson(res, ++count));
  const seen = [];
  for (const value of values) seen.push((await get(path, value ? { [name]: value } : {})).json);
  expect(seen).toEqual(expected);
});

test("a navigation's XML is not given to a script", async () => {
  const { get, origin } = await scenario(ROUTES, (req, res) =>
    req.headers.accept.includes('xml')
      ? res.setHeader('content-type', 'application/xml').end('<a/>')
      : sendJson(res, 1),
  );
  const seen = [];
  for (const accept of [FIREFOX, AXIOS, FIREFOX, JQUERY]) seen.push((await get('/api', { accept })).text);
  expect([seen, origin.hits()]).toEqual([['<a/>', '1', '<a/>', '1'], 2]);
});

test.each(['/varied', '/standard', '/step', '/outer'])(
  'cache.vary joins the key and Vary of %s',
  async (path) => {
    let count = 0;
    const { get } = await scenario(ROUTES, (_, res) =>
      sendJson(res, ++count, 200, { 'cache-control': 'max-age=60' }),
    );
    const replies = [];
    for (const headers of [{ 'x-shop': 'a' }, { 'x-shop': 'b' }, {}, { 'x-shop': 'a' }])
      replies.push(await get(path, headers));
    expect(replies.map(({ json }) => json)).toEqual([1, 2, 3, 1]);
    for (const { headers } of replies) expect(headers.vary).toMatch(/x-shop/);
  },
);

test.each(['*', 'x-*'])('cache.vary refuses %s, which would join nothing to the key', (name) =>
  expect(scenario(ROUTES.replace('[X-Shop]', `"${name}"`))).rejects.toThrow('"vary" takes no'),
);
