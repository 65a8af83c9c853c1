import jwt from 'jsonwebtoken';
import { expect, test } from 'vitest';
import { advanceClock, forThisTest, scenario } from '../../support/fixture.ts';
import { SIGNING_KEY } from '../../support/gateway.ts';
import { sendJson, until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';

const ROUTES = `
auth: { bearer: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
upstreams:
  users: { url: "\${ORIGIN}", credentials: user, query: { k: "\${API_KEY}" } }
  own: { url: "\${ORIGIN}", transparent: true }
  plain: { url: "\${ORIGIN}" }
  service:
    url: "\${ORIGIN}"
    credentials: { oauth: { tokenUrl: "\${ORIGIN}/token", clientId: shop, clientSecret: "\${CLIENT_SECRET}" } }
routes:
  step: { path: /step, auth: bearer, compose: { a: { upstream: users, cache: 1m } } }
  relayed: { path: /relayed, auth: bearer, compose: { a: { upstream: users, path: /gone, relay: [404], cache: upstream } } }
  revalidated: { path: /revalidated, auth: bearer, compose: { a: { upstream: users, cache: upstream } } }
  cookie: { path: /cookie, auth: bearer, compose: { a: { upstream: own, cache: upstream } } }
  service: { path: /service, compose: { a: { upstream: service, cache: 1m } } }
  earlier:
    path: /earlier
    compose:
      login: { upstream: plain, path: /token }
      a: { upstream: plain, headers: { x-session: "\${steps.login.access_token}" }, cache: 1m }
  proxied: { path: /proxied, auth: bearer, cache: 1m, proxy: { upstream: users } }`;
const API_KEY = 'the-key-of-the-upstream';
const ISSUED = 'an+issued/token-0123456789';
const SESSION = 'a-session-cookie-0123456789';
const BEARER = jwt.sign({ sub: 'ann' }, SIGNING_KEY, { expiresIn: 3600 });
const CALLER = { authorization: `Bearer ${BEARER}`, cookie: `theme=dark; sid=${SESSION}` };

/** Repeats all that it was sent in its reply's headers, as written and as a URL spells it. */
function echo({ url, headers }, res) {
  if (url === '/token') return sendJson(res, { access_token: ISSUED });
  const credentials = [headers.authorization, headers.cookie, headers['x-session']].join(' ');
  const isRevalidation = headers['if-none-match'] !== undefined;
  const status = url.startsWith('/gone') ? 404 : 200;
  sendJson(res, 1, isRevalidation ? 304 : status, {
    'cache-control': 'max-age=60, proxy-revalidate, public',
    etag: '"one"',
    link: `<http://next.test${url}&page=2>; rel="next"`,
    'x-echo': [credentials, encodeURIComponent(credentials)],
    'x-nested': encodeURIComponent(encodeURIComponent(credentials)),
    'x-mark': isRevalidation ? 'from-the-304' : 'from-the-reply',
  });
}

async function start() {
  const redis = await forThisTest(startRedis());
  const relay = await forThisTest(startRelay(redis.port));
  const env = { API_KEY, CLIENT_SECRET: 'the-secret-of-the-client', REDIS_URL: relay.url };
  const scene = await scenario(ROUTES, echo, { env });
  await until(async () => (await scene.get('/health')).json.status === 'ok');
  /** All that has gone to Redis, once that includes `mark`. The entry in memory has the same headers. */
  const stored = (mark) =>
    until(() => {
      const text = Buffer.concat(relay.sent).toString('latin1');
      return text.includes(mark) && text;
    });
  return { ...scene, stored };
}

const secretsIn = (text) =>
  [API_KEY, BEARER, SESSION, 'token-0123456789'].filter((secret) => text.includes(secret));

test.runIf(hasRedis).each(['step', 'cookie', 'service', 'earlier', 'proxied'])(
  'no secret that an upstream echoes is stored: %s',
  async (route) => {
    const { get, stored } = await start();
    expect((await get(`/${route}`, CALLER)).status).toBe(200);
    expect(secretsIn(await stored('from-the-reply'))).toEqual([]);
  },
);

test.runIf(hasRedis)(
  'nor is one in a relayed reply, which does not show it to the caller either',
  async () => {
    const { get, stored } = await start();
    const { status, headers } = await get('/relayed', CALLER);
    expect([status, secretsIn(JSON.stringify(headers))]).toEqual([404, []]);
    // Redis is written in order, so this later entry shows that all of the first has been sent.
    await get('/service');
    expect(secretsIn(await stored('from-the-reply'))).toEqual([]);
  },
);

test.runIf(hasRedis)("nor is one in the headers of a revalidation's 304", async () => {
  const { get, stored } = await start();
  await get('/revalidated', CALLER);
  advanceClock(61_000);
  expect((await get('/revalidated', CALLER)).status).toBe(200);
  expect(secretsIn(await stored('from-the-304'))).toEqual([]);
});

test.runIf(hasRedis)("a cookie that spells a caching directive does not alter the reply's own", async () => {
  const { get, stored } = await start();
  await get('/cookie', { ...CALLER, cookie: 'a=proxy-revalidate' });
  expect(await stored('from-the-reply')).toContain('max-age=60, proxy-revalidate, public');
});
