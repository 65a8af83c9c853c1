import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import jwt from 'jsonwebtoken';
import { Webhook } from 'standardwebhooks';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { times } from '../support/fixture.ts';
import { MOUNTS, SIGNING_KEY, startGateway } from '../support/gateway.ts';
import { open, sendJson, startUpstream, until } from '../support/http.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const SECRETS = {
  MAPS_KEY: 'maps/key+0123456789',
  HOOK: 'the-verify-value-42',
  APP_KEY: 'one-key-for-the-app',
};
const WHSEC = `whsec_${Buffer.from('a webhook secret of some length').toString('base64')}`;
const keys = generateKeyPairSync('ec', { namedCurve: 'P-256' });

const SETTINGS = `version: 1
trustedProxies: 127.0.0.1
limits: { bufferedBodies: 1mb }
upstreams:
  own: { url: "\${ORIGIN}", transparent: true }
  third: { url: "\${ORIGIN}" }
  tenants: { url: "\${ORIGIN}", forwardHeaders: [x-tenant] }
  narrow: { url: "\${ORIGIN}", concurrency: 1, breaker: true }
auth:
  app: { apiKey: { keys: { app: "\${APP_KEY}" } } }
  users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}", cookie: token } }
  pair: { jwt: { jwks: "\${ORIGIN}/jwks", audience: shop } }
  hooks: { webhook: { scheme: standard, secret: "v1,${WHSEC}" } }
routes:`;

async function startOrigin() {
  const versions = new Map();
  let count = 0;
  const origin = await startUpstream((req, res) => {
    const { pathname, searchParams } = new URL(req.url, 'http://origin');
    const [, kind, name] = pathname.split('/');
    const { headers } = req;
    count++;
    if (kind === 'jwks')
      return sendJson(res, {
        keys: [{ ...keys.publicKey.export({ format: 'jwk' }), key_ops: ['sign', 'verify'] }],
      });
    if (kind === 'slow') return setTimeout(() => sendJson(res, 1), 300);
    if (kind === 'https')
      return res.writeHead(302, { location: `https://127.0.0.1:${origin.port}/next` }).end();
    if (kind === 'moved') {
      const key = searchParams.get('api_key');
      const nested = `https://login.example/?next=${encodeURIComponent(req.url)}&keep=1`;
      return res
        .writeHead(302, {
          location: `https://maps.example${req.url}`,
          link: `<${nested}>`,
          'x-debug': `key ${key}`,
        })
        .end();
    }
    if (kind === 'says') {
      if (name === 'moving' && headers['if-none-match']) return res.writeHead(304, { etag: '"other"' }).end();
      const said = {
        address: { 'cache-control': 'max-age=600', vary: 'X-Forwarded-For' },
        private: { 'cache-control': 'private, no-store' },
        csrf: { 'cache-control': 'max-age=600, no-cache="x-csrf"', 'x-csrf': 'yours' },
        moving: { 'cache-control': 'no-cache', etag: `"${count}"` },
        age: { 'cache-control': 'max-age=600', age: 'abc' },
      };
      return sendJson(res, { count, address: headers['x-forwarded-for'] }, 200, said[name]);
    }
    if (kind !== 'data')
      return sendJson(res, [headers.authorization, headers.cookie, headers['x-tenant']].join('|'));
    const id = Number(name);
    if (req.method === 'GET') return sendJson(res, versions.get(id) ?? 0);
    versions.set(id, (versions.get(id) ?? 0) + 1);
    const ending = searchParams.get('end');
    if (ending === 'reset') req.socket.destroy();
    else if (ending !== 'never')
      sendJson(res, null, Number(ending ?? 200), { location: `https://shop.example/api/items/${id}` });
  });
  return { ...origin, versions };
}

// Each topic below has its routes beside its tests. One gateway for each mount and store serves all the topics.
const topics = [];
const topic = (title, routes, defineTests) => topics.push({ title, routes, defineTests });

let origin;
let gateway;
const get = (path, headers) => gateway.request(`/api${path}`, { headers });
const send = (method, path, options) => gateway.request(`/api${path}`, { method, ...options });
const read = async (path) => (await get(path)).json;

topic(
  'entries for each user',
  `
  me: { path: /me, auth: app, cache: 1h, proxy: { upstream: own, path: /who } }
  meStep: { path: /me-step, auth: app, compose: { a: { upstream: own, path: /who, cache: 1h } } }
  mine: { path: /mine, auth: users, compose: { a: { upstream: own, path: /who, cache: 1h } } }`,
  () => {
    test.each(['/me', '/me-step'])(
      '%s: credentials that the guard did not verify keep callers apart',
      async (path) => {
        for (const round of [1, 2]) {
          const hits = origin.hits();
          for (const own of [
            { authorization: 'Bearer ann' },
            { authorization: 'Bearer bob' },
            { cookie: 'sid=cy' },
          ]) {
            const reply = await get(path, { 'x-api-key': SECRETS.APP_KEY, ...own });
            expect(reply.text).toContain(Object.values(own)[0]);
            expect(reply.headers.vary).toMatch(/authorization.*cookie/i);
          }
          expect(origin.hits() - hits).toBe(round === 1 ? 3 : 0);
        }
      },
    );

    test("a step's entries are each user's own, and outlive a new token", async () => {
      const cookieOf = (sub, expiresIn) => `token=${jwt.sign({ sub }, SIGNING_KEY, { expiresIn })}`;
      const [ann, bob] = [cookieOf('ann', 600), cookieOf('bob', 600)];
      for (const [cookie, shown] of [
        [ann, ann],
        [bob, bob],
        [cookieOf('ann', 900), ann],
      ])
        expect((await get('/mine', { cookie })).text).toContain(shown);
    });
  },
);

topic(
  'Vary',
  `
  site: { path: /site, cache: 1h, proxy: { upstream: own, path: /who } }
  tenant: { path: /tenant, cache: 1h, proxy: { upstream: tenants, path: /who } }`,
  () => {
    test('Vary names what the gateway itself tells apart', async () => {
      for (const tenant of ['a', 'b', 'a']) {
        const { json, headers } = await get('/tenant', { 'x-tenant': tenant });
        expect([json, headers.vary]).toEqual([`||${tenant}`, expect.stringMatching(/x-tenant/i)]);
      }
      expect((await get('/site')).headers.vary).toMatch(/authorization.*cookie/i);
    });
  },
);

topic(
  "an upstream's cache headers",
  `
  standard: { path: "/standard/[name]", cache: upstream, proxy: { upstream: own, path: "/says/\${params.name}" } }
  ttl: { path: "/ttl/[name]", cache: 1h, proxy: { upstream: own, path: "/says/\${params.name}" } }
  joined: { path: /joined, cache: 1h, compose: { a: { upstream: third, path: /says/private } } }`,
  () => {
    test("an upstream's Vary is compared with what it was sent", async () => {
      // Both callers claim the same chain; only the part that the trusted proxy added differs.
      const from = async (address) => (await get('/standard/address', { 'x-forwarded-for': address })).json;
      const first = await from('192.0.2.1');
      expect((await from('192.0.2.2')).address).toContain('192.0.2.2');
      expect(await from('198.51.100.7, 192.0.2.1')).toEqual(first);
    });

    test("a third party's private step keeps a composition out of the cache", async () => {
      const [first, second] = [await get('/joined'), await get('/joined')];
      expect(second.json.a.count).toBeGreaterThan(first.json.a.count);
      expect(second.headers['cache-control']).toBe('no-store');
    });

    test.each(['standard', 'ttl'])(
      '%s: a header that no-cache names goes only to the caller who fetched it',
      async (mode) => {
        const [first, second] = [await get(`/${mode}/csrf`), await get(`/${mode}/csrf`)];
        expect([first.headers['x-csrf'], second.headers['x-csrf'], second.json]).toEqual([
          'yours',
          undefined,
          first.json,
        ]);
      },
    );

    test('a 304 for another ETag refreshes nothing, and an unreadable Age is ignored', async () => {
      const [first, second] = [await get('/standard/moving'), await get('/standard/moving')];
      expect(second.json.count).toBeGreaterThan(first.json.count);
      expect(second.headers.etag).toBe(`"${second.json.count}"`);
      expect(await read('/standard/age')).toEqual(await read('/standard/age'));
    });
  },
);

topic(
  'writes and purges',
  `
  item:
    path: /items/[id]
    params: { id: integer }
    query: { lang: { default: en } }
    cache: 1h
    proxy: { upstream: third, path: "/data/\${params.id}" }
  edit: { path: "/items/[id]", methods: [PUT, DELETE], proxy: { upstream: third, path: "/data/\${params.id}" } }
  publish: { path: "/items/[id]/publish", methods: POST, proxy: { upstream: third, path: "/data/\${params.id}" } }
  page:
    path: /pages/[id]
    cache: { ttl: 1h, browser: 0s }
    compose: { a: { upstream: third, path: "/data/\${params.id}", cache: { ttl: 1h, tags: ["data-\${params.id}"] } } }
  editPage: { path: "/pages/[id]", methods: PUT, proxy: { upstream: third, path: "/data/\${params.id}" } }
  list: { path: /list, cache: { ttl: 1h, browser: 0s }, proxy: { upstream: third, path: /data/50 } }
  change:
    path: /change/[id]
    methods: POST
    timeout: 300ms
    purge: { tags: ["data-\${params.id}"], routes: [list] }
    proxy: { upstream: third, path: "/data/\${params.id}" }`,
  () => {
    test.each([
      ['/items/1', 'PUT', '/items/1'],
      ['/items/2?lang=fr&x=1', 'PUT', '/items/%32?y=2'],
      ['/items/003', 'PUT', '/items/3/'],
      ['/items/4', 'POST', '/items/4/publish'],
      ['/items/5', 'DELETE', '/items/5?end=reset'],
      ['/items/6', 'DELETE', '/items/6?end=503'],
      ['/pages/7', 'PUT', '/pages/7'],
      ['/pages/8', 'POST', '/change/8'],
      ['/pages/9', 'POST', '/change/9?end=500'],
      ['/list', 'POST', '/change/50'],
      // Last, since an unanswered write repeats its purges, and those would drop /list as well.
      ['/pages/10', 'POST', '/change/10?end=never'],
    ])('%s is new after %s %s', async (path, method, written) => {
      const old = await get(path);
      expect((await get(path)).headers['cache-status']).toContain('hit');
      await send(method, written);
      expect((await get(path)).text).not.toBe(old.text);
    });

    test('a refused write purges nothing', async () => {
      await get('/pages/11');
      await send('POST', '/change/11?end=422');
      expect(await read('/pages/11')).toEqual({ a: 0 });
    });

    test('a write whose caller leaves purges, and again in case the upstream finishes later', async () => {
      await get('/items/12');
      const { req } = open(gateway.url, '/api/items/12?end=never', { method: 'DELETE' });
      req.end();
      await until(() => origin.versions.get(12));
      req.destroy();
      await until(async () => (await read('/items/12')) === 1);
      origin.versions.set(12, 2);
      await until(async () => (await read('/items/12')) === 2);
    });

    test("a purge of a step's tag drops what was built from it", async () => {
      await get('/pages/13');
      origin.versions.set(13, 1);
      await gateway.admin('purge', { tag: 'data-13' });
      expect(await read('/pages/13')).toEqual({ a: 1 });
    });
  },
);

topic(
  'secrets and addresses in replies',
  `
  maps: { path: /maps, proxy: { upstream: third, path: /moved, query: { api_key: "\${MAPS_KEY}", q: x } } }
  secure: { path: "/secure/[...rest]", proxy: { upstream: third } }
  verify: { path: /verify, query: { verify_token: { enum: ["\${HOOK}"] } }, proxy: { upstream: third, path: /who } }`,
  () => {
    test('no secret is in a relayed header, an error or the log', async () => {
      const { headers } = await get('/maps');
      expect(headers).toMatchObject({
        location: 'https://maps.example/moved?q=x',
        link: '<https://login.example/?keep=1>',
        'x-debug': 'key ***',
      });
      const refused = await get('/verify?verify_token=guess');
      expect([refused.status, (await get(`/verify?verify_token=${SECRETS.HOOK}`)).status]).toEqual([
        400, 200,
      ]);
      await get(`/nowhere/${SECRETS.APP_KEY}`);
      await get('/secure/logged');
      await until(() => gateway.output().includes('/secure/logged'));
      for (const secret of Object.values(SECRETS))
        expect(refused.text + gateway.output()).not.toContain(secret);
    });

    test("the upstream's own host under https is rewritten", async () => {
      expect((await get('/secure/https')).headers.location).toBe('/api/secure/next');
    });
  },
);

topic(
  'other spellings of a guarded path',
  `
  login: { path: /b/login, methods: POST, rateLimit: 5/1m, proxy: { upstream: own, path: /login } }
  open: { path: "/b/[...rest]", methods: [GET, POST], proxy: { upstream: own } }
  export: { path: /users/export, auth: app, proxy: { upstream: own, path: /users/export } }
  user: { path: "/users/[id]", proxy: { upstream: own, path: "/users/\${params.id}" } }`,
  () => {
    test.each([
      ['POST', '/b/Login', 400],
      ['POST', '/b/login;x', 400],
      ['GET', '/b/LOGIN', 400],
      ['GET', '/users/Export', 400],
      ['GET', '/users/export%20', 400],
      ['GET', '/users/Ann', 200],
      ['POST', '/b/Logins', 200],
    ])('%s %s is %s', async (method, path, status) => expect((await send(method, path)).status).toBe(status));
  },
);

topic(
  'queues and buffers',
  `
  queued: { path: /queued, timeout: 1s, proxy: { upstream: narrow, path: /slow } }
  upload: { path: /upload, methods: POST, body: { schema: {} }, proxy: { upstream: third, path: /who } }`,
  () => {
    test('time in the queue does not open the breaker', async () => {
      const replies = await times(12, () => get('/queued'));
      expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200, 504]));
      expect((await get('/queued')).status).toBe(200);
    });

    test('buffered bodies have one bound together', async () => {
      const headers = { 'content-type': 'application/json', 'content-length': 700_000 };
      const held = [1, 2].map(() => open(gateway.url, '/api/upload', { method: 'POST', headers }));
      for (const { req } of held) req.write(' '.repeat(600_000));
      expect((await Promise.any(held.map(({ response }) => response))).statusCode).toBe(503);
      for (const { req } of held) req.destroy();
      await until(async () => (await send('POST', '/upload', { json: 'x'.repeat(900_000) })).status === 200);
    });
  },
);

topic(
  'keys as providers give them',
  `
  paired: { path: /paired, auth: pair, proxy: { upstream: third, path: /who } }
  hook: { path: /hook, methods: POST, auth: hooks, proxy: { upstream: third, path: /who } }`,
  () => {
    test('a public key that also lists sign, and a webhook secret as Supabase shows it', async () => {
      const token = jwt.sign({ sub: 'ann', aud: 'shop' }, keys.privateKey, {
        algorithm: 'ES256',
        expiresIn: 60,
      });
      expect((await get('/paired', { authorization: `Bearer ${token}` })).status).toBe(200);
      const now = new Date();
      const headers = {
        'webhook-id': 'a',
        'webhook-timestamp': Math.floor(now / 1000),
        'webhook-signature': new Webhook(WHSEC).sign('a', now, '{}'),
      };
      expect((await send('POST', '/hook', { headers, body: '{}' })).status).toBe(200);
    });
  },
);

topic("the gateway's own paths", '', () => {
  test.each(['websocket', 'h2c'])(
    'an upgrade to %s that is pipelined behind a request ends nothing',
    async (protocol) => {
      const socket = net.connect(new URL(gateway.url).port, '127.0.0.1').on('error', () => {});
      const head = 'GET /api/health HTTP/1.1\r\nHost: a\r\n';
      socket.resume().end(`${head}\r\n${head}Connection: Upgrade\r\nUpgrade: ${protocol}\r\n\r\n`);
      await Promise.race([once(socket, 'close'), once(socket, 'data')]).catch(() => {});
      socket.destroy();
      expect((await get('/health')).status).toBe(200);
    },
  );

  test('guesses at the admin token are limited by address', async () => {
    const guess = (address) =>
      get('/_gateway/stats', { authorization: 'Bearer guess', 'x-forwarded-for': address });
    const statuses = (await times(25, () => guess('192.0.2.9'))).map(({ status }) => status);
    expect(statuses.filter((status) => status === 401)).toHaveLength(20);
    expect([(await guess('192.0.2.9')).status, (await gateway.admin('stats')).status]).toEqual([429, 200]);
  });
});

const STORES = hasRedis ? ['memory', 'Redis'] : ['memory'];

describe.each(MOUNTS.flatMap((mount) => STORES.map((store) => [mount, store])))('%s, %s', (mount, store) => {
  let redis;
  beforeAll(async () => {
    origin = await startOrigin();
    redis = store === 'Redis' ? await startRedis() : undefined;
    gateway = await startGateway(`${SETTINGS}${topics.map(({ routes }) => routes).join('')}\n`, {
      mount,
      env: { ...SECRETS, ORIGIN: origin.url, REDIS_URL: redis?.url ?? '' },
    });
  });
  afterAll(() => Promise.all([gateway, origin, redis].map((part) => part?.close())));

  for (const { title, defineTests } of topics) describe(title, defineTests);
});
