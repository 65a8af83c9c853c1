import { describe, expect, test } from 'vitest';
import { advanceClock, forThisTest, tally, times } from '../../support/fixture.ts';
import { readAll, sendJson, startUpstream, until } from '../../support/http.ts';
import { CLIENT_SECRET } from '../../support/identity.ts';
import { loginScene, SHOP } from '../../support/login.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';

const AS_PAGE = { headers: { accept: 'text/html,*/*;q=0.8' } };
const tokenCalls = ({ requests }) => requests.filter(({ url }) => url === '/token').length;

/** Each gives the URL at which a login for /cart then fails. */
const FAILURES = {
  async cancelled(ann) {
    const state = new URL(await ann.startLogin(SHOP, 'returnTo=/cart')).searchParams.get('state');
    return `${SHOP}/api/auth/callback?error=access_denied&state=${state}`;
  },
  async 'too slow'(ann) {
    const callback = await ann.startLogin(SHOP, 'returnTo=/cart');
    ann.cookies(SHOP).clear();
    return callback;
  },
  async 'with the token endpoint down'(ann, identity) {
    const callback = await ann.startLogin(SHOP, 'returnTo=/cart');
    identity.intercept = (_, res) => !sendJson(res, {}, 502);
    return callback;
  },
  async 'with discovery down'(_, identity) {
    identity.intercept = (req) => req.socket.destroy();
    return `${SHOP}/api/auth/login?returnTo=/cart`;
  },
};

describe.each([
  ['cancelled', 403, 'error=access_denied&returnTo=%2Fcart'],
  ['too slow', 400, 'error=invalid_request'],
  ['with the token endpoint down', 503, 'error=circuit_open&returnTo=%2Fcart'],
  ['with discovery down', 503, 'error=circuit_open&returnTo=%2Fcart'],
])('a login that is %s', (kind, status, query) => {
  test('ends on a page that offers another try', async () => {
    const { visitor, identity } = await loginScene();
    const ann = visitor();
    const reply = await ann.send(await FAILURES[kind](ann, identity), AS_PAGE);
    expect(reply).toMatchObject({ status, headers: { 'content-type': 'text/html; charset=utf-8' } });
    const returnTo = new URLSearchParams(query).get('returnTo') ?? '/';
    expect(reply.text).toContain(`href="/api/auth/login?returnTo=${encodeURIComponent(returnTo)}"`);
  });

  test('goes to errorUrl, and the log has the failure', async () => {
    const { visitor, identity, gateway } = await loginScene({
      oidc: 'issuer: "${ISSUER}", errorUrl: "/oops?from=login"',
      env: { LOG_LEVEL: 'info' },
    });
    const ann = visitor();
    const reply = await ann.send(await FAILURES[kind](ann, identity), AS_PAGE);
    expect([reply.status, reply.headers.location]).toEqual([303, `${SHOP}/oops?from=login&${query}`]);
    await expect.poll(() => gateway.output()).toMatch(/"status":303,.*"code":"\w+"/);
  });
});

test("a caller's text stays out of the page and of errorUrl, and a script gets the problem", async () => {
  const forged = '/auth/callback?error=%3Cb%3Ecall+us&error_description=call+us';
  const plain = (await loginScene()).visitor();
  expect((await plain.get(forged, AS_PAGE)).text).not.toContain('call');
  const ann = (await loginScene({ oidc: 'issuer: "${ISSUER}", errorUrl: https://help.test/' })).visitor();
  expect((await ann.get(forged, AS_PAGE)).headers.location).toBe('https://help.test/?error=forbidden');
  expect((await ann.get(forged, { headers: { accept: 'application/json' } })).json.code).toBe('forbidden');
});

test('Back or a reload at the callback leads a signed-in user into the app, and redeems nothing', async () => {
  const { visitor, identity } = await loginScene();
  const ann = visitor();
  const callback = await ann.startLogin(SHOP);
  await ann.send(callback);
  expect(await ann.send(callback, AS_PAGE)).toMatchObject({ status: 303, headers: { location: `${SHOP}/` } });
  expect([tokenCalls(identity), (await ann.get('/me')).json.owner]).toEqual([1, 'ann']);
  expect((await visitor().send(callback)).status).toBe(400);
});

test.skipIf(!hasRedis)(
  'no code, token, secret or cookie reaches the log, a span, an error, the console or Redis',
  async () => {
    const redis = await forThisTest(startRedis());
    const commands = [];
    const monitor = await redis.monitor((args) => commands.push(args.join(' ')));
    const collector = await forThisTest(startUpstream((_, res) => res.end()));
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, LOG_LEVEL: 'debug', GATEWAY_DEBUG: 'true' };
    const { signedIn, identity, gateway } = await loginScene({ redis, env });
    const ann = await signedIn('ann');
    const [id] = ann.cookies(SHOP).values();
    const callback = await ann.startLogin(SHOP);
    const replies = [await ann.get('/kept')];

    // A provider that repeats whatever it is sent.
    identity.intercept = async (req, res) => !sendJson(res, { error: String(await readAll(req)) }, 500);
    advanceClock(3_700_000);
    replies.push(await ann.get('/me'), await ann.send(callback, AS_PAGE));
    expect(replies.map(({ status }) => status)).toEqual([200, 503, 503]);
    const logout = await ann.get('/auth/logout', { method: 'POST' });
    const idToken = new URL(logout.headers.location).searchParams.get('id_token_hint');
    for (const name of ['stats', 'routes', 'metrics']) replies.push(await gateway.admin(name));
    await gateway.gateway.flush();
    await redis.command('echo', 'the end');
    await until(() => commands.includes('echo the end'));
    monitor.disconnect();

    const spans = collector.requests.map(({ body }) => String(body)).join();
    expect(spans).toContain('/api/auth/callback');
    const all = [gateway.output(), spans, ...commands, ...replies.map(({ text }) => text)].join('\n');
    const code = new URL(callback).searchParams.get('code');
    for (const secret of [CLIENT_SECRET, id, code, idToken, ...identity.tokens])
      expect(all).not.toContain(secret);
  },
);

describe('the limit on failed callbacks', () => {
  const madeUp = (visitor, options) =>
    visitor().get(`/auth/callback?state=s&code=c&iss=${options.issuer}`, {
      via: options.via,
      headers: {
        cookie: `__Host-postern-users~s=${'v'.repeat(43)}.nonce`,
        'x-forwarded-for': options.from ?? '192.0.2.1',
      },
    });
  const top = `publicUrl: ${SHOP}\ntrustedProxies: 127.0.0.1`;

  test.each(hasRedis ? ['memory', 'Redis'] : ['memory'])(
    'lets 30 of 60 made-up ones at once reach the provider, and holds for that address only, in %s',
    async (store) => {
      const shared = store === 'Redis' && { nodes: 2, redis: await forThisTest(startRedis()) };
      const { visitor, identity, nodes, signedIn } = await loginScene({ top, ...shared });
      const { issuer } = identity;
      expect(tally(await times(60, () => madeUp(visitor, { issuer })))).toEqual({ 400: 30, 429: 30 });
      expect(tokenCalls(identity)).toBe(30);
      const refused = await madeUp(visitor, { issuer, via: nodes.at(-1).url });
      expect([refused.status, Number(refused.headers['retry-after']) > 0]).toEqual([429, true]);
      expect((await (await signedIn('ann')).get('/me')).status).toBe(200);
    },
  );

  test('counts neither successes, however many come at once, nor outages', async () => {
    const { visitor, identity, signedIn } = await loginScene({
      oidc: 'issuer: "${ISSUER}", rateLimit: 2/1h',
    });
    await times(8, (index) => signedIn(`user${index}`));
    identity.intercept = (req, res) => req.url === '/token' && !sendJson(res, {}, 500);
    expect(tally(await times(4, () => madeUp(visitor, identity)))).toEqual({ 503: 4 });
  });

  test.each([
    ['3/1h', '', 3],
    ['{ limit: 3/1h, by: user }', '', 3],
    ['3/1h', ', rateLimit: 1/1h', 1],
    ['3/1h', ', rateLimit: false', 5],
  ])('with the default %s and the settings "%s", %i of five are tried', async (usual, own, tried) => {
    const { visitor, identity } = await loginScene({
      top: `${top}\ndefaults: { rateLimit: ${usual} }`,
      oidc: `issuer: "\${ISSUER}"${own}`,
    });
    await times(5, () => madeUp(visitor, identity));
    expect(tokenCalls(identity)).toBe(tried);
  });
});
