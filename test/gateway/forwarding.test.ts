import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import { describe, expect, test } from 'vitest';
import { droppedHeaderTest } from '../../gateway/upstream/dropped-headers.ts';
import { scenario } from '../support/fixture.ts';
import { open, sendJson } from '../support/http.ts';

const SECRET = 'a-secret-for-these-tests-0123456789abcdef';
const as = (sub, claims = {}) => ({
  authorization: `Bearer ${jwt.sign({ sub, ...claims }, SECRET, { expiresIn: 600 })}`,
});
const USERS = `auth: { users: { jwt: { secret: ${SECRET} } } }`;
const echo = ({ headers }, res) => sendJson(res, headers);

describe('credentials: false', () => {
  const routes = (steps) => `${USERS}
upstreams: { shop: { url: "\${ORIGIN}", credentials: user, transparent: true } }
routes:
  page: { path: /page, auth: users, compose: { ${steps} } }`;

  test('a step carries no token or cookie, and is cached once for everybody', async () => {
    const { get, origin } = await scenario(
      routes(
        'cart: { upstream: shop, path: /cart }, all: { upstream: shop, path: /all, credentials: false, cache: 1h }',
      ),
      echo,
    );
    for (const name of ['ann', 'bob']) {
      const headers = { ...as(name), cookie: `theme=${name}`, 'x-api-key': name };
      const { cart, all } = (await get('/page', headers)).json;
      expect(cart).toMatchObject(headers);
      for (const header of Object.keys(headers)) expect(all).not.toHaveProperty(header);
    }
    expect([origin.hits('/cart'), origin.hits('/all')]).toEqual([2, 1]);
  });

  test.each([
    ['a placeholder', 'query: { org: "${user.org:-none}" }'],
    ['its failWhen', 'failWhen: "$user.org = 0"'],
  ])('a step that names a claim in %s is cached for each user', async (_, naming) => {
    const { get, origin } = await scenario(
      routes(`a: { upstream: shop, credentials: false, cache: 1h, ${naming} }`),
      echo,
    );
    for (const name of ['ann', 'bob', 'ann'])
      expect((await get('/page', as(name, { org: 1 }))).status).toBe(200);
    expect(origin.hits()).toBe(2);
  });

  test('a shared step does not keep a private reply', async () => {
    const { get, origin } = await scenario(
      routes('a: { upstream: shop, credentials: false, cache: 1h }'),
      (_, res) => sendJson(res, {}, 200, { 'cache-control': 'private' }),
    );
    for (const name of ['ann', 'bob']) await get('/page', as(name));
    expect(origin.hits()).toBe(2);
  });

  test('a route without auth may call an upstream that takes tokens, only so', async () => {
    const open = (
      option,
    ) => `upstreams: { shop: { url: "\${ORIGIN}", credentials: user, forwardHeaders: authorization } }
routes: { all: { path: /all, proxy: { upstream: shop, ${option} } } }`;
    const { get } = await scenario(open('credentials: false'), echo);
    const reply = await get('/all', as('ann'));
    expect([reply.status, reply.json.authorization]).toEqual([200, undefined]);
    await expect(scenario(open('credentials: true'), echo)).rejects.toThrow('add "credentials: false"');
  });
});

describe('dropHeaders', () => {
  const routes = (
    patterns,
  ) => `upstreams: { ai: { url: "\${ORIGIN}", transparent: true, dropHeaders: ${patterns} } }
routes:
  plain: { path: /plain, proxy: { upstream: ai } }
  cached: { path: /cached, cache: 1h, proxy: { upstream: ai } }
  relayed: { path: /relayed, compose: { a: { upstream: ai, path: /bad, relay: 4xx } } }`;
  const upstream = ({ url }, res) =>
    sendJson(res, {}, url === '/bad' ? 422 : 200, {
      'openai-organization': 'acme',
      'set-cookie': 'a=1',
      kept: 'yes',
    });

  test.each(['/plain', '/cached', '/relayed'])('keeps them from the caller of %s', async (path) => {
    const { get } = await scenario(routes('[OpenAI-*, set-cookie]'), upstream);
    for (const { headers } of [await get(path), await get(path)])
      expect([headers['openai-organization'], headers['set-cookie'], headers.kept]).toEqual([
        undefined,
        undefined,
        'yes',
      ]);
  });

  test('never drops what a reply is read by', async () => {
    const { get } = await scenario(routes('["*"]'), upstream);
    const { headers } = await get('/plain');
    expect([headers['content-type'], headers.kept]).toEqual(['application/json', undefined]);
    await expect(scenario(routes('[vary]'), upstream)).rejects.toThrow('"vary" cannot be dropped');
  });

  test('a pattern matches as the same regular expression would', () => {
    const text = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });
    fc.assert(
      fc.property(text('a', 'b', '*'), text('a', 'b'), (pattern, name) => {
        expect(droppedHeaderTest([pattern])(name)).toBe(
          new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(name),
        );
      }),
      { numRuns: 2000 },
    );
  });
});

describe('clientAddressHeader', () => {
  const routes = (trusted) => `trustedProxies: [${trusted}]
clientAddressHeader: CF-Connecting-IP
upstreams: { own: { url: "\${ORIGIN}", transparent: true } }
routes: { a: { path: /a, proxy: { upstream: own } } }`;
  const sent = { 'cf-connecting-ip': '203.0.113.7', 'x-forwarded-for': '198.51.100.1' };

  test('is read in place of X-Forwarded-For', async () => {
    const { get } = await scenario(routes('127.0.0.1'), echo);
    const seen = async (headers) => (await get('/a', headers)).json['x-forwarded-for'];
    expect(await seen(sent)).toBe('203.0.113.7, 127.0.0.1');
    expect(await seen({ 'x-forwarded-for': '198.51.100.1' })).toBe('127.0.0.1');
    expect(await seen({ ...sent, 'cf-connecting-ip': 'nonsense' })).toBe('127.0.0.1');
  });

  test('is neither believed nor passed on from any other peer', async () => {
    const { get } = await scenario(routes('192.0.2.1'), echo);
    const { json } = await get('/a', sent);
    expect([json['x-forwarded-for'], json['cf-connecting-ip']]).toEqual(['127.0.0.1', undefined]);
  });
});

describe('a Location that is built from X-Forwarded-Host', () => {
  test.each([
    // The upstream's base path, the request, the status, the path that it names, and what the caller gets.
    ['/files', '', 201, '/files/abc', '/api/up/abc'],
    ['/files', '/abc', 302, '/files/def?a=1', '/api/up/def?a=1'],
    ['/files', '/abc', 302, '/dashboard', 'http://shop.test/dashboard'],
    ['', '/files', 201, '/other/abc', '/api/up/other/abc'],
    ['', '/files', 302, '/files/abc', '/api/up/files/abc'],
    ['', '/files', 302, '/dashboard', 'http://shop.test/dashboard'],
    ['', '/files', 201, '/api/up/files/abc', 'http://shop.test/api/up/files/abc'],
    ['/api', '/files', 302, '/api/files/abc', '/api/up/files/abc'],
    ['/api', '/files', 302, '/api/auth/login', 'http://shop.test/api/auth/login'],
    ['/api/up', '/files', 201, '/api/up/files/abc', 'http://shop.test/api/up/files/abc'],
  ])('below "%s", for "%s" with %i: %s', async (base, path, status, named, expected) => {
    const { get } = await scenario(
      `upstreams: { tus: { url: "\${ORIGIN}${base}", transparent: true } }
routes: { up: { path: "/up/[[...rest]]", proxy: { upstream: tus } } }`,
      ({ headers }, res) =>
        res.writeHead(status, { location: `http://${headers['x-forwarded-host']}${named}` }).end(),
    );
    expect((await get(`/up${path}`, { host: 'shop.test' })).headers.location).toBe(expected);
  });
});

test.each([
  ['text/event-stream; charset=utf-8', 'no'],
  ['application/x-ndjson', 'no'],
  ['video/mp4', undefined],
])('a stream of %s has X-Accel-Buffering: %s', async (type, expected) => {
  const { gateway } = await scenario(
    'upstreams: { live: { url: "${ORIGIN}" } }\nroutes: { a: { path: /a, proxy: { upstream: live } } }',
    (_, res) => res.writeHead(200, { 'content-type': type }).write('data: 1\n\n'),
  );
  const { req, response } = open(gateway.url, '/api/a');
  req.end();
  expect((await response).headers['x-accel-buffering']).toBe(expected);
  req.destroy();
});
