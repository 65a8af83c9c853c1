import { gzipSync } from 'node:zlib';
import { sign } from '@octokit/webhooks-methods';
import { describe, expect, test } from 'vitest';
import { MOUNTS } from '../support/gateway.ts';
import { bearer, JWT_SECRET, userToken } from '../support/guards.ts';
import { open, sendJson, until } from '../support/http.ts';
import { proxyScenario, sha256 } from '../support/proxy.ts';

const API_KEY = 'an-api-key-for-tests-only-0123456789';
const HOOK_SECRET = 'a-webhook-secret-for-tests-only';
const APP = 'https://app.test';

const ROUTES = `
version: 1
cors: { origins: [${APP}], credentials: true, exposeHeaders: [x-total] }
limits: { jsonDepth: 8 }
upstreams:
  own: { url: "\${UPSTREAM}", transparent: true }
auth:
  users: { jwt: { secret: ${JWT_SECRET}, cookie: token } }
  remote: { jwt: { jwks: "\${UPSTREAM}/jwks", issuer: id, audience: shop } }
  partners: { apiKey: { header: x-api-key, keys: { acme: ${API_KEY} } } }
  github: { webhook: { scheme: github, secret: ${HOOK_SECRET} } }
routes:
  me:
    path: /me
    methods: [GET, POST]
    auth: users
    proxy: &as-user { upstream: own, headers: { x-user-id: "\${user.sub}" } }
  mine: { path: /mine, auth: users, cache: 1m, proxy: *as-user }
  admin: { path: /admin, auth: { use: users, scopes: [write], claims: { role: admin } }, proxy: *as-user }
  remote: { path: /remote, auth: remote, proxy: *as-user }
  partner: { path: /partner, auth: partners, proxy: *as-user }
  each: { path: /each, auth: users, rateLimit: { limit: 1/1h, by: user }, proxy: *as-user }
  guessed: { path: /guessed, auth: users, rateLimit: 2/1h, proxy: *as-user }
  guessed-both: { path: /guessed-both, auth: users, rateLimit: [2/1h, { limit: 9/1h, by: user }], proxy: *as-user }
  hook: { path: /hook, methods: [POST], auth: github, body: { maxSize: 1mb }, proxy: { upstream: own } }
  checked-hook:
    path: /checked-hook
    methods: [POST]
    auth: github
    body: { schema: { type: object, required: [action] } }
    proxy: { upstream: own }
  shared: { path: /shared, cache: 1m, proxy: { upstream: own } }
  scarce: { path: /scarce, methods: [PUT], rateLimit: 1/1h, proxy: { upstream: own } }
  read: { path: /split, cors: { origins: ["*"] }, proxy: { upstream: own } }
  write:
    path: /split
    methods: [DELETE]
    cors: { origins: ["https://*.admin.test"], headers: [x-one], maxAge: 1h }
    proxy: { upstream: own }
  closed: { path: /closed, cors: false, proxy: { upstream: own } }
  hurried: { path: /hurried, methods: [POST], timeout: 300ms, body: { schema: { type: object } }, proxy: { upstream: own } }
  order:
    path: /order
    methods: [GET, POST]
    body:
      maxSize: 2kb
      schema:
        type: object
        required: [email, items]
        additionalProperties: false
        properties:
          email: { type: string, format: email }
          items: { type: array, items: { type: object, properties: { count: { type: integer, minimum: 1 } } } }
          note: {}
    proxy: { upstream: own }
`;

const corsHeaders = ({ headers }) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('access-control-')));
const varies = ({ headers }) => headers.vary?.toLowerCase().split(/, */) ?? [];

describe.each(MOUNTS)('%s', (mount) => {
  const scene = proxyScenario(mount, ROUTES);
  const status = async (path, headers, method = 'GET') =>
    (await scene.request(`/api${path}`, { method, headers })).status;

  describe('auth', () => {
    test('a bearer token, a cookie and an API key each name the user upstream', async () => {
      await status('/me', { ...bearer(userToken()), 'x-user-id': 'root' });
      await status('/me', { cookie: `token=${userToken({ sub: 'bob' })}` });
      await status('/partner', { 'x-api-key': API_KEY });
      expect(scene.seen.map(({ headers }) => headers['x-user-id'])).toEqual(['ann', 'bob', 'acme']);
    });

    test('a refusal is a problem with a challenge, and neither it nor the log repeats the credential', async () => {
      const token = userToken({}, 'the-wrong-secret');
      const reply = await scene.request('/api/me', { headers: bearer(token) });
      expect(reply.json).toMatchObject({ status: 401, code: 'unauthenticated' });
      expect(reply.headers).toMatchObject({
        'www-authenticate': 'Bearer error="invalid_token"',
        'cache-control': 'no-store',
      });
      await until(() => scene.gateway.output().includes(reply.json.requestId));
      expect(reply.text + scene.gateway.output()).not.toContain(token.split('.')[2]);
      expect(scene.seen).toEqual([]);
    });

    test('scopes and claims are both required', async () => {
      const as = (claims) => status('/admin', bearer(userToken(claims)));
      expect([await as({ scope: 'write' }), await as({ role: 'admin' })]).toEqual([403, 403]);
      expect(await as({ scope: 'read write', role: 'admin' })).toBe(200);
    });

    test('a key server that has never answered gives 503, not 401', async () => {
      const header = Buffer.from('{"alg":"ES256"}').toString('base64url');
      const reply = await scene.request('/api/remote', { headers: bearer(`${header}.e30.AAAA`) });
      expect([reply.status, reply.headers['retry-after']]).toEqual([503, '1']);
    });

    test("a cookie write is refused from a foreign origin, whatever it says of the gateway's host", async () => {
      const post = (headers) => status('/me', { cookie: `token=${userToken()}`, ...headers }, 'POST');
      expect(await post({ origin: 'https://other.test', 'x-forwarded-host': 'other.test' })).toBe(403);
      expect(scene.seen).toEqual([]);
      expect([await post({ origin: scene.gateway.url }), await post({ origin: APP })]).toEqual([200, 200]);
    });

    test('cached replies are per user, private, and still behind the guard', async () => {
      scene.answer((req, res) => sendJson(res, req.headers['x-user-id']));
      const as = (sub, jti) => scene.request('/api/mine', { headers: bearer(userToken({ sub, jti })) });
      const replies = [await as('ann', '1'), await as('bob', '2'), await as('ann', '3')];
      expect(replies.map(({ json }) => json)).toEqual(['ann', 'bob', 'ann']);
      expect(scene.seen).toHaveLength(2);
      expect(replies[2].headers['cache-control']).toContain('private');
      expect(varies(replies[2])).toEqual(expect.arrayContaining(['authorization', 'cookie', 'origin']));
      expect(await status('/mine', {})).toBe(401);
    });

    test('a limit by user follows the user, not the token', async () => {
      const as = (sub, jti) => status('/each', bearer(userToken({ sub, jti })));
      expect([await as('ann', '1'), await as('ann', '2'), await as('bob', '3')]).toEqual([200, 429, 200]);
    });

    test.each(['/guessed', '/guessed-both'])('failed attempts on %s are counted by address', async (path) => {
      const guess = () => status(path, bearer('a.b.c'));
      expect([await guess(), await guess(), await guess()]).toEqual([401, 401, 429]);
    });

    test('a webhook sent in chunks goes upstream whole, and only once its signature is right', async () => {
      const body = JSON.stringify({ action: 'opened', text: 'é'.repeat(200_000) }, null, 1);
      const headers = {
        'x-hub-signature-256': await sign(HOOK_SECRET, body),
        'content-type': 'application/json',
        'transfer-encoding': 'chunked',
      };
      const post = async (path, body) =>
        (await scene.request(path, { method: 'POST', headers, body })).status;
      expect(await post('/api/hook', `${body} `)).toBe(401);
      expect(await post('/api/hook', body.repeat(3))).toBe(413);
      expect(scene.seen).toEqual([]);
      expect([await post('/api/hook', body), await post('/api/checked-hook', body)]).toEqual([200, 200]);
      expect(scene.seen.map((seen) => sha256(seen.body))).toEqual([sha256(body), sha256(body)]);
    });
  });

  describe('CORS', () => {
    const preflight = (path, origin, method, asked) =>
      scene.request(`/api${path}`, {
        method: 'OPTIONS',
        headers: {
          origin,
          'access-control-request-method': method,
          ...(asked && { 'access-control-request-headers': asked }),
        },
      });

    test('a preflight needs no credential and reaches no upstream', async () => {
      const reply = await preflight('/me', APP, 'POST', 'Authorization,content-type');
      expect(reply.status).toBe(204);
      expect(corsHeaders(reply)).toMatchObject({
        'access-control-allow-origin': APP,
        'access-control-allow-credentials': 'true',
        'access-control-allow-methods': expect.stringContaining('POST'),
        'access-control-allow-headers': 'authorization, content-type',
      });
      expect(varies(reply)).toEqual(expect.arrayContaining(['origin', 'access-control-request-headers']));
      expect(scene.seen).toEqual([]);
    });

    test('a preflight follows the route of the method that it asks about', async () => {
      const admin = 'https://eu.admin.test';
      expect(corsHeaders(await preflight('/split', admin, 'DELETE', 'x-two'))).toEqual({
        'access-control-allow-origin': admin,
        'access-control-allow-methods': 'DELETE',
        'access-control-allow-headers': 'x-one',
        'access-control-max-age': '3600',
      });
      expect((await preflight('/split', APP, 'GET')).headers['access-control-allow-origin']).toBe('*');
      for (const [path, method] of [
        ['/split', 'DELETE'],
        ['/closed', 'GET'],
      ]) {
        const reply = await preflight(path, APP, method);
        expect(reply.status).toBeGreaterThanOrEqual(400);
        expect(reply.headers['access-control-allow-methods']).toBeUndefined();
      }
      expect((await preflight('/me', APP, 'PUT')).headers['access-control-allow-methods']).not.toContain(
        'PUT',
      );
    });

    test('errors carry the headers, and preflights use up no limit', async () => {
      const from = (path, method) => scene.request(`/api${path}`, { method, headers: { origin: APP } });
      await preflight('/scarce', APP, 'PUT');
      expect((await from('/scarce', 'PUT')).status).toBe(200);
      scene.answer((req) => req.socket.destroy());
      const errors = [
        await from('/scarce', 'PUT'),
        await from('/me'),
        await from('/order'),
        await from('/scarce'),
        await from('/nowhere'),
      ];
      expect(errors.map((reply) => [reply.status, reply.headers['access-control-allow-origin']])).toEqual(
        [429, 401, 502, 405, 404].map((code) => [code, APP]),
      );
      expect(errors[0].headers['access-control-expose-headers']).toMatch(/RateLimit, .*Retry-After.*x-total/);
    });

    test("a cached reply is granted afresh for each origin, never by the upstream's word", async () => {
      scene.answer((_, res) =>
        sendJson(res, {}, 200, { 'access-control-allow-origin': '*', vary: 'Accept-Language' }),
      );
      const replies = [];
      for (const headers of [{ origin: APP }, { origin: 'https://other.test' }, {}, { origin: APP }]) {
        replies.push(await scene.request('/api/shared', { headers }));
      }
      expect(replies.map(({ headers }) => headers['access-control-allow-origin'])).toEqual([
        APP,
        undefined,
        undefined,
        APP,
      ]);
      for (const reply of replies)
        expect(varies(reply)).toEqual(expect.arrayContaining(['origin', 'accept-language']));
      expect(scene.seen).toHaveLength(1);
    });

    test('a route can opt out', async () => {
      expect(corsHeaders(await scene.request('/api/closed', { headers: { origin: APP } }))).toEqual({});
    });
  });

  describe('body validation', () => {
    const VALID = '{ "email": "ann@app.test",\n "items": [{"count": 1.0}], "note": 12345678901234567890 }';
    const withNote = (note) => `{"email":"ann@app.test","items":[],"note":${note}}`;
    const post = (body, headers = {}) =>
      scene.request('/api/order', {
        method: 'POST',
        body,
        headers: { 'content-type': 'application/json', ...headers },
      });

    test.each(['application/json', 'Application/JSON; charset=UTF-8', 'application/merge-patch+json'])(
      'a valid body of type %s goes upstream byte for byte',
      async (type) => {
        expect((await post(VALID, { 'content-type': type })).status).toBe(200);
        expect(String(scene.seen[0].body)).toBe(VALID);
      },
    );

    test('each wrong field gets its own error', async () => {
      const { json } = await post('{"items":[{"count":1},{"count":0},{"count":"2"}],"admin":true}');
      expect(json).toMatchObject({ status: 400, code: 'invalid_request' });
      expect(json.errors.map((error) => `${error.in} ${error.field}`).sort()).toEqual([
        'body admin',
        'body email',
        'body items.1.count',
        'body items.2.count',
      ]);
    });

    test.each([
      ['no body', '', {}, 400],
      ['broken JSON', '{"email":', {}, 400],
      ['null', 'null', {}, 400],
      ['bytes that are not UTF-8', Buffer.from(withNote('"\xff"'), 'latin1'), {}, 400],
      ['a key named __proto__', `{"__proto__":${VALID}}`, {}, 400],
      [
        'a key given twice, which parsers read differently',
        `{"items":"unchecked",${VALID.slice(1)}`,
        {},
        400,
      ],
      ['too many levels', withNote('['.repeat(8) + ']'.repeat(8)), {}, 400],
      ['too many bytes', withNote(`"${'x'.repeat(3000)}"`), {}, 413],
      [
        'too many bytes in chunks',
        withNote(`"${'x'.repeat(3000)}"`),
        { 'transfer-encoding': 'chunked' },
        413,
      ],
      ['a form', VALID, { 'content-type': 'application/x-www-form-urlencoded' }, 415],
      ['plain text', VALID, { 'content-type': 'text/plain; x=application/json' }, 415],
      ['another charset', VALID, { 'content-type': 'application/json; charset=utf-7' }, 415],
      ['gzip', gzipSync(VALID), { 'content-encoding': 'gzip' }, 415],
    ])('%s is refused', async (_, body, headers, expected) => {
      expect((await post(body, headers)).status).toBe(expected);
      expect(scene.seen).toEqual([]);
    });

    test('depth is counted exactly, and not inside strings', async () => {
      expect((await post(withNote('['.repeat(7) + ']'.repeat(7)))).status).toBe(200);
      expect((await post(withNote(`"\\"${'['.repeat(50)}\\\\"`))).status).toBe(200);
    });

    test('a GET needs no body, but cannot carry an unchecked one', async () => {
      expect(await status('/order', {})).toBe(200);
      await scene.request('/api/order', { json: { admin: true }, headers: { 'content-length': 14 } });
      expect(scene.seen.filter(({ body }) => body.length > 0)).toEqual([]);
    });

    test('a body that never finishes is 408', async () => {
      const { req, response } = open(scene.gateway.url, '/api/hurried', {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
      });
      req.write('{');
      expect((await response).statusCode).toBe(408);
      req.destroy();
    });
  });
});
