import { createConnection } from 'node:net';
import jwt from 'jsonwebtoken';
import { describe, expect, test } from 'vitest';
import { forThisTest, scenario, tally, times } from '../support/fixture.ts';
import { sendJson, until } from '../support/http.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

const SECRET = 'a-secret-for-user-tokens-0123456789abcdef';
const ROUTES = `
trustedProxies: \${TRUSTED:-}
upstreams:
  api: { url: "\${ORIGIN}" }
auth:
  users:
    jwt: { secret: "\${USER_SECRET}" }
routes:
  one: { path: /one, rateLimit: 3/1h, proxy: { upstream: api } }
  two: { path: /two, rateLimit: 3/1h, proxy: { upstream: api } }
  strict: { path: /strict, rateLimit: { limit: 3/1h, onStoreFailure: deny }, proxy: { upstream: api } }
  both:
    path: /both
    rateLimit: [2/1h, { limit: 3/1h, by: route }]
    proxy: { upstream: api }
  user:
    path: /user
    auth: users
    rateLimit: [5/1h, { limit: 2/1h, by: user }]
    proxy: { upstream: api }
`;
const bearer = (sub) => ({ authorization: `Bearer ${jwt.sign({ sub }, SECRET, { expiresIn: '1h' })}` });
const from = (address) => ({ 'x-forwarded-for': address });
const start = (env) =>
  scenario(ROUTES, (_, res) => sendJson(res, 'ok'), { env: { USER_SECRET: SECRET, ...env } });

async function statuses(get, path, headerSets) {
  const seen = [];
  for (const headers of headerSets) seen.push((await get(path, headers)).status);
  return seen;
}

describe.each(hasRedis ? ['memory', 'Redis'] : ['memory'])('in %s', (store) => {
  const startWithStore = async (env) =>
    start({ ...env, REDIS_URL: store === 'Redis' ? (await forThisTest(startRedis())).url : '' });

  test('each route counts on its own, and says where it stands', async () => {
    const { get, origin } = await startWithStore();
    expect((await get('/one')).headers).toMatchObject({
      'ratelimit-policy': '"ip-3600s";q=3;w=3600',
      ratelimit: '"ip-3600s";a=2;w=3600;r=2;t=3600',
    });
    expect(tally(await times(10, () => get('/one')))).toEqual({ 200: 2, 429: 8 });
    const refused = await get('/one');
    expect(refused.json.code).toBe('rate_limited');
    expect(Number(refused.headers['retry-after'])).toBeGreaterThan(3500);
    expect((await get('/two')).status).toBe(200);
    expect(origin.hits()).toBe(4);
  });

  test('X-Forwarded-For from an untrusted peer is one bucket', async () => {
    const { get } = await startWithStore();
    expect(tally(await times(6, (n) => get('/one', from(`192.0.2.${n}`))))).toEqual({ 200: 3, 429: 3 });
  });

  test('spellings of one address, and one IPv6 /64, are one bucket', async () => {
    const { get } = await startWithStore({ TRUSTED: '127.0.0.1' });
    const four = ['::ffff:192.0.2.1', '::ffff:c000:201', '192.0.2.1', '192.0.2.1:80', '192.0.2.2'];
    const six = ['2001:db8::1', '2001:db8::2', '2001:DB8:0:0:1::', '2001:db8::3', '2001:db8:0:1::1'];
    expect(await statuses(get, '/one', four.map(from))).toEqual([200, 200, 200, 429, 200]);
    expect(await statuses(get, '/one', six.map(from))).toEqual([200, 200, 200, 429, 200]);
  });

  test('a request that one limit refuses uses up none of the others', async () => {
    const { get } = await startWithStore({ TRUSTED: '127.0.0.1' });
    const callers = [1, 1, 1, 1, 2, 3].map((n) => from(`192.0.2.${n}`));
    expect(await statuses(get, '/both', callers)).toEqual([200, 200, 429, 429, 200, 429]);
    const users = ['a', 'a', 'a', 'a', 'a', 'a', 'b', 'b', 'c', 'd'].map(bearer);
    expect(await statuses(get, '/user', users)).toEqual([200, 200, 429, 429, 429, 429, 200, 200, 200, 429]);
  });

  test('failed attempts count against the address, and then a right guess looks like a wrong one', async () => {
    const { get } = await startWithStore();
    const attempts = [...Array(6).fill({ authorization: 'Bearer wrong' }), bearer('a')];
    expect(await statuses(get, '/user', attempts)).toEqual([401, 401, 401, 401, 401, 429, 429]);
  });
});

describe.skipIf(!hasRedis)('Redis', () => {
  test('is asked once a request, also with address and user limits together', async () => {
    const redis = await forThisTest(startRedis());
    const { get } = await start({ REDIS_URL: redis.url });
    let seen = '';
    const monitor = createConnection(redis.port, '127.0.0.1').on('data', (data) => {
      seen += data;
    });
    monitor.write('MONITOR\r\n');
    await until(() => seen.includes('+OK'));
    expect(await statuses(get, '/user', [bearer('a'), bearer('b'), {}])).toEqual([200, 200, 401]);
    await redis.command('ECHO', 'the-end');
    await until(() => seen.includes('the-end'));
    monitor.destroy();
    expect(
      seen.split('\n').filter((line) => line.includes('{user}') && !line.includes(' lua]')),
    ).toHaveLength(3);
  });

  test.each(['stop', 'freeze'])('after a %s, local goes on and deny answers 503', async (fault) => {
    const redis = await forThisTest(startRedis());
    const { get } = await start({ REDIS_URL: redis.url });
    expect((await get('/one')).status).toBe(200);
    await redis[fault]();
    expect(await statuses(get, '/one', [{}, {}, {}])).toEqual([200, 200, 429]);
    const denied = await get('/strict');
    expect([denied.status, denied.json.code, denied.headers['retry-after']]).toEqual([
      503,
      'store_unavailable',
      '1',
    ]);
    expect((await get('/health')).json).toEqual({ status: 'degraded' });
    await redis[fault === 'stop' ? 'start' : 'thaw']();
    await until(async () => (await get('/strict')).status === 200);
  });
});
