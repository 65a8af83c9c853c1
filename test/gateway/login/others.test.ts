import { encode as encodeV5 } from '@auth/core/jwt';
import jwt from 'jsonwebtoken';
import { encode as encodeV4 } from 'next-auth/jwt';
import { describe, expect, test } from 'vitest';
import { LocalLogins } from '../../../gateway/store/local-logins.ts';
import { forThisTest, scenario, tally, times } from '../../support/fixture.ts';
import { SIGNING_KEY, startGateway, token } from '../../support/gateway.ts';
import { sendJson, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';

const secret = 'the-secret-of-an-existing-app';
const ROUTES = `
auth:
  app: { authjs: { secret: ["\${NEW_SECRET}", "\${AUTH_SECRET}"] } }
  bearer: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}", cookie: jwt } }
upstreams: { shop: { url: "\${ORIGIN}", credentials: user }, open: { url: "\${ORIGIN}" } }
routes:
  me: { path: /me, auth: app, proxy: { upstream: shop }, shape: '{"user": user, "sent": body}' }
  passed: { path: /passed, auth: { use: bearer, optional: true }, rateLimit: { limit: 2/1h, by: user }, proxy: { upstream: shop } }
  write: { path: /write, methods: [POST], auth: bearer, proxy: { upstream: shop } }
  once: { path: /once, signed: { once: true }, query: { n: integer }, cache: 1h, proxy: { upstream: open } }`;
const env = { AUTH_SECRET: secret, NEW_SECRET: 'a-newer-secret-of-the-app' };
const start = (more) =>
  scenario(ROUTES, (req, res) => sendJson(res, req.headers.authorization ?? null), {
    env: { ...env, ...more },
  });

describe.each([
  ['authjs.session-token', encodeV5],
  ['__Secure-authjs.session-token', encodeV5],
  ['next-auth.session-token', encodeV4],
  ['__Secure-next-auth.session-token', encodeV4],
])('the cookie %s', (name, encode) => {
  const made = (claims, options) =>
    encode({
      token: { sub: 'ann', accessToken: 'of-the-provider', ...claims },
      secret,
      salt: encode === encodeV5 ? name : undefined,
      ...options,
    });

  test('is read whole or in pieces, and its tokens stay out of the claims', async () => {
    const { get } = await start();
    const small = await get('/me', {
      cookie: `${name}=${await made({ account: { refresh_token: 'r', kind: 'a' } })}`,
    });
    expect(small.json).toEqual({
      user: { sub: 'ann', account: { kind: 'a' } },
      sent: 'Bearer of-the-provider',
    });
    const pieces = (await made({ about: 'x'.repeat(7000) }))
      .match(/.{1,3900}/g)
      .map((piece, index) => `${name}.${index}=${piece}`);
    expect((await get('/me', { cookie: pieces.toReversed().join('; ') })).json.user.about).toHaveLength(7000);
    expect((await get('/me', { cookie: pieces.slice(0, 2).join('; ') })).status).toBe(401);
  });

  test('gives session() the user on the server, and leaves that path to Auth.js over HTTP', async () => {
    const { gateway: node, get } = await start();
    const cookie = `${name}=${await made({ name: 'Ann' })}`;
    const sessionOf = (headers) => node.gateway.client({ headers }).session();
    expect(await sessionOf({ cookie })).toEqual({ user: { sub: 'ann', name: 'Ann' } });
    expect([await sessionOf({}), await sessionOf({ cookie: `${name}=junk` })]).toEqual([null, null]);
    expect([
      node.gateway.handles('/api/auth/session'),
      (await get('/auth/session', { cookie })).status,
    ]).toEqual([false, 404]);
  });

  test('is refused when it has expired or has another secret', async () => {
    const { get } = await start();
    for (const value of [await made({}, { maxAge: -60 }), await made({}, { secret: 'another' }), 'junk'])
      expect((await get('/me', { cookie: `${name}=${value}` })).status).toBe(401);
  });
});

test('on a jwt route the upstream gets the verified bearer; a guest gets none, and a limit of their own', async () => {
  const { get } = await start();
  const authorization = `Bearer ${jwt.sign({ sub: 'ann' }, SIGNING_KEY, { expiresIn: 60 })}`;
  expect((await get('/passed', { authorization: 'Bearer forged' })).status).toBe(401);
  expect(tally(await times(3, () => get('/passed', { authorization: 'Basic abc' })))).toEqual({
    200: 2,
    429: 1,
  });
  expect((await get('/passed', { authorization })).json).toBe(authorization);
});

test('a bearer that is no JWT does not hide the cookie, which then keeps its rule on origins', async () => {
  const { gateway } = await start();
  const valid = jwt.sign({ sub: 'ann' }, SIGNING_KEY, { expiresIn: 60 });
  const write = (bearer, more) =>
    gateway.request('/api/write', {
      method: 'POST',
      headers: { authorization: `Bearer ${bearer}`, cookie: `jwt=${valid}`, ...more },
    });
  for (const bearer of ['unused', 'sk.not.used']) expect((await write(bearer)).json).toBe(`Bearer ${valid}`);
  expect((await write('unused', { origin: 'https://else.test' })).status).toBe(403);
  expect((await write(jwt.sign({ sub: 'bob' }, 'another key', { expiresIn: 60 }))).status).toBe(401);
});

test.each(hasRedis ? ['memory', 'Redis'] : ['memory'])(
  'a single-use URL works once among many callers, in %s',
  async (store) => {
    const redis = store === 'Redis' ? await forThisTest(startRedis()) : undefined;
    const { gateway, origin, get } = await start({ REDIS_URL: redis?.url ?? '' });
    const other = redis
      ? await forThisTest(
          startGateway({ file: gateway.file }, { env: { ...env, ORIGIN: origin.url, REDIS_URL: redis.url } }),
        )
      : gateway;
    for (const node of [gateway, other])
      await until(async () => (await node.request('/api/health')).json.status === 'ok');
    const sign = async () => (await gateway.admin('sign', { route: 'once', values: { n: 1 } })).json.url;
    const url = await sign();
    const replies = await times(50, (index) => [gateway, other][index % 2].request(url));
    expect(tally(replies)).toEqual({ 200: 1, 403: 49 });
    expect(replies.find(({ status }) => status === 403).json.code).toBe('signature_used');
    expect(replies.find(({ status }) => status === 200).headers['cache-control']).toBe('no-store');
    expect((await other.request(await sign())).status).toBe(200);
    for (const lacking of [token('once', { jti: 'a' }), token('once', {}, { expiresIn: 60 })])
      expect((await get(`/once?token=${lacking}`)).json.code).toBe('signature_invalid');
    if (!redis) return;
    const unused = await sign();
    await redis.stop();
    expect((await gateway.request(unused)).json.code).toBe('store_unavailable');
  },
);

test('in full memory, an account that signs in 70 times ends only its own logins, and expired ones go first', async () => {
  const logins = new LocalLogins(20_000);
  const signIn = (user, key, ttl = 60_000) => logins.create(key, 'x'.repeat(300), { ttl }, [user]);
  const others = Array.from({ length: 10 }, (_, index) => `user${index}`);
  await signIn('gone', 'gone', -1);
  for (const user of others.slice(0, 8)) await signIn(user, user);
  for (let key = 0; key < 70; key++) await signIn('mallory', `${key}`);
  for (const user of others.slice(8)) await signIn(user, user);
  expect(others.filter((user) => !logins.get(user))).toEqual([]);
  expect([logins.get('59'), logins.get('60')]).toEqual([undefined, expect.any(String)]);
});

test('logins in memory are bounded, and the one used longest ago goes first', async () => {
  const logins = new LocalLogins(10_000);
  for (let key = 0; key < 100; key++) {
    await logins.create(`${key}`, 'x'.repeat(300), { ttl: 60_000 }, ['all']);
    logins.get('0');
  }
  const held = () => Array.from({ length: 100 }, (_, key) => key).filter((key) => logins.get(`${key}`));
  expect(held()).toEqual([0, 91, 92, 93, 94, 95, 96, 97, 98, 99]);
  await logins.update('99', 'y');
  await logins.endGroup('all');
  expect(held()).toEqual([]);
});
