import { describe, expect, test } from 'vitest';
import { advanceClock, forThisTest } from '../../support/fixture.ts';
import { sendJson, startUpstream, until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { PASSWORD } from '../../support/sign-in.ts';
import { BLOG, signInScene } from './scene.ts';

const LONG_TOKEN = 'a-token-of-the-backend-0123456789';

/** The login route reads `user`, `token` and `ttl` from whatever the backend is told to answer. */
async function scripted(change) {
  const scene = await signInScene({
    change(config) {
      const values = { user: 'body.user', token: 'body.token', expiresIn: 'body.ttl' };
      Object.assign(config.routes.login.signIn, values);
      change?.(config);
    },
  });
  const answering = (...reply) => {
    scene.backend.intercept = (_, res) => !sendJson(res, ...reply);
    return scene.visitor();
  };
  return { ...scene, answering };
}

test('the browser gets a cookie and the claims, and the backend gets the token', async () => {
  const { visitor, backend } = await signInScene();
  const ann = visitor();
  expect((await ann.get('/me')).status).toBe(401);
  const reply = await ann.logIn();
  expect([reply.status, reply.json]).toEqual([200, { user: { sub: 'ann' } }]);
  expect(reply.headers['cache-control']).toBe('private, no-store');
  expect(reply.headers['set-cookie']).toEqual([
    expect.stringMatching(
      /^__Host-postern-users=[\w-]{32}; Max-Age=604800; Path=\/; HttpOnly; SameSite=Lax; Secure$/,
    ),
  ]);
  expect((await ann.get('/me')).json).toEqual({ owner: 'ann' });
  expect(backend.requests.at(-1).headers.cookie).toBeUndefined();
  expect((await ann.get('/auth/session')).json).toEqual({ user: { sub: 'ann' } });

  const cookie = ann.cookieHeader(BLOG);
  expect((await ann.post('/auth/logout?returnTo=/bye')).headers.location).toBe(`${BLOG}/bye`);
  expect((await ann.get('/me', { headers: { cookie } })).status).toBe(401);
  expect((await ann.get('/auth/login')).status).toBe(404);
});

test('a wrong password reaches the caller as the backend sent it, and ends no login', async () => {
  const ann = await (await signInScene()).signedIn('ann');
  const reply = await ann.post('/login', { username: 'ann', password: 'wrong' });
  expect([reply.status, reply.text]).toEqual([
    401,
    '{"detail":"No active account found with the given credentials"}',
  ]);
  expect(reply.headers['set-cookie']).toBeUndefined();
  expect((await ann.get('/me')).status).toBe(200);
});

test('a sign-in gets a new id, whether the old one was a login or was planted', async () => {
  const ann = (await signInScene()).visitor();
  ann.cookies(BLOG).set('__Host-postern-users', 'p'.repeat(32));
  for (const name of ['ann', 'ann', 'bob']) {
    const cookie = ann.cookieHeader(BLOG);
    await ann.logIn(name);
    expect((await ann.get('/me', { headers: { cookie } })).status).toBe(401);
    expect((await ann.get('/me')).json.owner).toBe(name);
  }
});

test("another site's page signs nobody in, unless cors trusts it with cookies", async () => {
  const change = (config) => {
    config.cors = { origins: ['https://app.test'], credentials: true };
    config.routes.open = { ...config.routes.login, path: '/open', cors: { origins: ['https://app.test'] } };
  };
  const { visitor, backend } = await signInScene({ change });
  const foreign = [{ origin: 'https://else.test' }, { origin: 'null' }, { 'sec-fetch-site': 'same-site' }];
  for (const headers of foreign) {
    const reply = await visitor().logIn('ann', { headers });
    expect([reply.status, reply.headers['set-cookie']]).toEqual([403, undefined]);
  }
  const fromApp = { headers: { origin: 'https://app.test' } };
  expect((await visitor().post('/open', { username: 'ann', password: PASSWORD }, fromApp)).status).toBe(403);
  expect(backend.requests).toEqual([]);
  expect((await visitor().logIn('ann', fromApp)).status).toBe(200);
});

test('a mailed link signs in, but not for a link checker, nor straight from another site', async () => {
  const { answering, backend } = await scripted(({ routes: { login } }) => {
    login.methods = ['GET'];
    delete login.body;
  });
  const ann = answering({ user: { sub: 'ann' }, token: LONG_TOKEN });
  const follow = (site) =>
    ann.get('/login?token=t&returnTo=/in', { headers: { accept: 'text/html', 'sec-fetch-site': site } });
  expect((await ann.get('/login?token=t', { method: 'HEAD' })).status).toBe(204);
  const asked = await follow('cross-site');
  expect([asked.status, asked.text]).toEqual([403, expect.stringContaining('<a href="">')]);
  expect([backend.requests, ann.cookieHeader(BLOG)]).toEqual([[], '']);
  expect((await follow('same-origin')).headers.location).toBe('/in');
  expect((await ann.get('/auth/session')).status).toBe(200);
});

test("a mailed link's token reaches no log, span or console, wherever it is in the URL", async () => {
  const collector = await forThisTest(startUpstream((_, res) => res.end()));
  const { visitor, backend, gateway } = await signInScene({
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, GATEWAY_DEBUG: 'true' },
    change({ routes }) {
      const { signIn } = routes.login;
      const proxy = { upstream: 'backend', credentials: false };
      routes.inPath = { path: '/link/[k]', proxy: { ...proxy, path: '/verify/${params.k}' }, signIn };
      routes.inQuery = { path: '/link', proxy, signIn };
    },
  });
  backend.intercept = (_, res) => !sendJson(res, {}, 500);
  await visitor().get(`/link/${LONG_TOKEN}`);
  await visitor().get(`/link?t=${LONG_TOKEN}`);
  await gateway.gateway.flush();
  const spans = collector.requests.map(({ body }) => String(body)).join();
  for (const shown of [gateway.output(), spans, (await gateway.admin('stats')).text]) {
    expect(shown).toContain('/api/link/[k]');
    expect(shown).not.toContain(LONG_TOKEN);
  }
});

test("a backend's 429 for one account keeps nobody else from signing in or refreshing", async () => {
  const { visitor, signedIn, backend } = await signInScene();
  const ann = await signedIn('ann');
  backend.intercept = (_, res, { body }) =>
    body.includes('"eve"') && !sendJson(res, {}, 429, { 'retry-after': '3600' });
  expect((await visitor().logIn('eve')).status).toBe(429);
  backend.revoke('access');
  expect([(await visitor().logIn('bob')).status, (await ann.get('/me')).status]).toEqual([200, 200]);
});

describe('a plain form', () => {
  const fields = { username: 'änn', password: PASSWORD };

  test('is sent on as JSON, and the browser goes to returnTo on this site only', async () => {
    const ann = (await signInScene()).visitor();
    const places = {
      '/a?b=c': '/a?b=c',
      [`${BLOG}/a`]: '/a',
      '//else.test': '/',
      '/.//else.test': '/',
      '': '/',
    };
    for (const [wanted, location] of Object.entries(places)) {
      const reply = await ann.form(`/login?returnTo=${encodeURIComponent(wanted)}`, fields);
      expect([reply.status, reply.headers.location]).toEqual([303, location]);
    }
    expect((await ann.get('/me')).json.owner).toBe('änn');
    expect((await ann.form('/login', { ...fields, more: 'x'.repeat(65_536) })).status).toBe(413);
  });

  test('goes as it is where the route has no schema', async () => {
    const { answering, backend } = await scripted(({ routes }) => delete routes.login.body);
    expect((await answering({ user: { sub: 1 }, token: 't' }).form('/login', { a: 'b' })).status).toBe(303);
    expect(String(backend.requests[0].body)).toBe('a=b');
  });

  test('that fails goes to errorUrl, while a script gets the failure itself', async () => {
    const change = ({ routes: { login } }) => {
      login.signIn.errorUrl = '/sign-in?again';
      login.rateLimit = '3/1h';
    };
    const ann = (await signInScene({ change })).visitor();
    const wrong = { ...fields, password: 'wrong' };
    expect((await ann.post('/login', wrong)).status).toBe(401);
    const replies = [
      await ann.form('/login?returnTo=/cart', wrong),
      await ann.form('/login', {}),
      await ann.form('/login', fields),
    ];
    expect(replies.map(({ status, headers }) => `${status} ${headers.location}`)).toEqual([
      '303 /sign-in?again=&error=rejected&returnTo=%2Fcart',
      '303 /sign-in?again=&error=invalid_request',
      '303 /sign-in?again=&error=rate_limited',
    ]);
  });
});

test('the in-process client signs its visitor in', async () => {
  const { gateway } = (await signInScene()).gateway;
  const lines = [];
  const headers = { accept: 'text/html', host: 'blog.test', origin: BLOG };
  const api = gateway.client({ headers, address: '192.0.2.1', setCookie: (line) => lines.push(line) });
  expect(await api.post('/api/login', { json: { username: 'ann', password: PASSWORD } })).toEqual({
    user: { sub: 'ann' },
  });
  const later = gateway.client({ headers: { cookie: lines[0].split(';')[0] } });
  expect(await later.session()).toEqual({ user: { sub: 'ann' } });
});

test('a reply that names nobody, or is of no use, sets no cookie', async () => {
  const { answering } = await scripted();
  const user = { sub: 'ann' };
  const cases = [
    [{}, 401, 'Nobody'],
    [{ user: {} }, 401, 'Nobody'],
    [{ user: 'ann', token: 't' }, 502, 'an object'],
    [{ user: { name: 'ann' }, token: 't' }, 502, '"sub"'],
    [{ user: { sub: '' }, token: 't' }, 502, '"sub"'],
    [{ user: { sub: ['ann'] }, token: 't' }, 502, '"sub"'],
    [{ user }, 502, 'no token'],
    [{ user, token: 'a\r\nb' }, 502, 'ASCII'],
    [{ user, token: 'x'.repeat(16_383) }, 502, '16384 bytes'],
    [{ user, token: 't', ttl: 'soon' }, 502, 'seconds'],
    [{ user, token: `e30.${Buffer.from('{"exp":1}').toString('base64url')}.x` }, 502, 'expired'],
    [{ user: { ...user, token: LONG_TOKEN }, token: LONG_TOKEN }, 502, 'show the token'],
  ];
  for (const [sent, status, detail] of cases) {
    const reply = await answering(sent).logIn();
    expect([reply.status, reply.json.detail, reply.headers['set-cookie']]).toEqual([
      status,
      expect.stringContaining(detail),
      undefined,
    ]);
  }
  expect((await answering({ user, token: 'x'.repeat(16_382) }).logIn()).status).toBe(200);
  const created = await answering({ user: { sub: 7 }, token: 't' }, 201).logIn();
  expect([created.status, created.json]).toEqual([201, { user: { sub: '7' } }]);
});

test('a shape is the reply whether or not somebody is signed in, but may not show the token', async () => {
  const { answering } = await scripted(({ routes }) => Object.assign(routes.login, { shape: 'body.shown' }));
  const pending = await answering({ shown: { next: 'code' } }).logIn();
  expect([pending.json, pending.headers['set-cookie']]).toEqual([{ next: 'code' }, undefined]);
  const granted = { user: { sub: 'ann' }, token: LONG_TOKEN };
  expect((await answering({ ...granted, shown: [1] }).logIn()).json).toEqual([1]);
  const leaky = await answering({ ...granted, shown: LONG_TOKEN }).logIn();
  expect([leaky.status, leaky.headers['set-cookie']]).toEqual([502, undefined]);
});

test("a transparent backend's cookies pass unless they hold the token, and its other headers do not", async () => {
  const { answering } = await scripted(({ upstreams }) =>
    Object.assign(upstreams.backend, { transparent: true }),
  );
  const sent = { 'set-cookie': ['theme=dark', `jwt=${LONG_TOKEN}`], authorization: LONG_TOKEN };
  const { headers } = await answering({ user: { sub: 'ann' }, token: LONG_TOKEN }, 200, sent).logIn();
  expect(headers['set-cookie']).toContain('theme=dark');
  expect(JSON.stringify(headers)).not.toContain(LONG_TOKEN);
});

test("a step's cookie that holds the token stays here, also when a later step fails", async () => {
  const change = ({ upstreams, routes: { login } }) => {
    upstreams.backend.transparent = true;
    const step = { upstream: 'backend', credentials: false };
    login.proxy = undefined;
    login.compose = { grant: step, me: { ...step, path: '/me', needs: ['grant'], relay: [403] } };
    login.signIn = { auth: 'users', user: 'steps.me', token: 'steps.grant.token' };
  };
  const { visitor, backend } = await signInScene({ change });
  const cookies = { 'set-cookie': ['theme=dark', `jwt=${LONG_TOKEN}`] };
  const afterMe = async (status) => {
    backend.intercept = ({ url }, res) =>
      url === '/me'
        ? !sendJson(res, { sub: 'ann' }, status)
        : !sendJson(res, { token: LONG_TOKEN }, 200, cookies);
    const reply = await visitor().logIn();
    return [reply.status, reply.headers['set-cookie']?.map((line) => line.split('=')[0])];
  };
  expect(await afterMe(200)).toEqual([200, ['__Host-postern-users', 'theme']]);
  expect(await afterMe(403)).toEqual([403, undefined]);
  expect(await afterMe(500)).toEqual([502, undefined]);
});

test('a token that expires with no way to refresh it ends the login', async () => {
  const ann = (await scripted()).answering({ user: { sub: 'ann' }, token: 't', ttl: '60' });
  await ann.logIn();
  advanceClock(50_000);
  expect((await ann.get('/auth/session')).status).toBe(200);
  advanceClock(10_000);
  expect((await ann.get('/auth/session')).status).toBe(401);
});

test('functions stand for the expressions, and a run route may have a shape', async () => {
  const files = {
    'functions.ts': `export const check = ({ body }) => Response.json({ id: body.username, key: '${LONG_TOKEN}' });
export const claims = async ({ reply }) => ({ sub: reply.id, scope: 'write' });`,
  };
  const change = (config) => {
    const signIn = { auth: 'users', user: { run: 'claims' }, token: 'body.key' };
    Object.assign(config.routes.login, {
      proxy: undefined,
      run: 'check',
      signIn,
      shape: '{ "hello": body.id }',
    });
    config.routes.me.scopes = ['write'];
    config.functions = './functions.ts';
  };
  const { visitor, backend } = await signInScene({ files, change });
  backend.intercept = ({ headers }, res) => !sendJson(res, headers.authorization);
  const ann = visitor();
  expect((await ann.logIn()).json).toEqual({ hello: 'ann' });
  expect((await ann.get('/me')).json).toBe(`Bearer ${LONG_TOKEN}`);
});

test.each([
  [{ scheme: 'Token' }, 'authorization', 'Token t'],
  [{ header: 'X-Who' }, 'x-who', 't'],
  [{ header: 'x-who', scheme: 'JWT' }, 'x-who', 'JWT t'],
])("the token goes as %o, and never a caller's own in its place", async (user, name, value) => {
  const { answering, backend, visitor } = await scripted(({ upstreams, routes }) => {
    Object.assign(upstreams.backend, { transparent: true, credentials: { user } });
    routes.me.auth = { use: 'users', optional: true };
  });
  const ann = answering({ user: { sub: 'ann' }, token: 't' });
  const own = { headers: { [name]: 'mine' } };
  await ann.logIn('ann', own);
  await ann.get('/me', own);
  await visitor().get('/me', own);
  expect(backend.requests.map(({ headers }) => headers[name])).toEqual([undefined, value, undefined]);
});

test.each(hasRedis ? ['memory', 'Redis'] : ['memory'])(
  "one login past perUser ends the user's oldest, and those that have ended do not count, in %s",
  async (store) => {
    const redis = store === 'Redis' ? await forThisTest(startRedis()) : undefined;
    const { signedIn } = await signInScene({ redis, session: { perUser: 3 } });
    const statuses = (visitors) => Promise.all(visitors.map(async (each) => (await each.get('/me')).status));
    const bob = await signedIn('bob');
    const ann = [await signedIn('ann'), await signedIn('ann'), await signedIn('ann')];
    await ann[2].logIn('ann');
    await ann[1].post('/auth/logout');
    await ann[1].logIn('ann');
    expect(await statuses(ann)).toEqual([200, 200, 200]);
    ann.push(await signedIn('ann'));
    expect(await statuses([bob, ...ann])).toEqual([200, 401, 200, 200, 200]);
  },
);

describe.skipIf(!hasRedis)('with Redis', () => {
  test('two sign-ins at once do not end each other, where a user may have only one', async () => {
    const redis = await forThisTest(startRedis());
    const { signedIn, backend } = await signInScene({ redis, session: { perUser: 1 } });
    const held = [];
    backend.intercept = ({ method }) => method === 'POST' && new Promise((release) => held.push(release));
    const signingIn = Promise.all([signedIn('ann'), signedIn('ann')]);
    await until(() => held.length === 2);
    for (const release of held) release();
    const tabs = await signingIn;
    const replies = await Promise.all(tabs.map((tab) => tab.get('/me')));
    expect(replies.map(({ status }) => status)).toContain(200);
  });

  test('a sign-in while it is down is 503, and sets no cookie', async () => {
    const redis = await forThisTest(startRedis());
    const { visitor } = await signInScene({ redis });
    await redis.stop();
    const { status, json, headers } = await visitor().logIn();
    expect([status, json.code, headers['set-cookie']]).toEqual([503, 'store_unavailable', undefined]);
  });

  test('no password, token or cookie reaches the log, a span, an error, the console or Redis', async () => {
    const redis = await forThisTest(startRedis());
    const seen = [];
    const monitor = await redis.monitor((args) => seen.push(args.join(' ')));
    const collector = await forThisTest(startUpstream((_, res) => res.end()));
    const { visitor, backend, gateway } = await signInScene({
      redis,
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, GATEWAY_DEBUG: 'true' },
      change(config) {
        const { login } = config.routes;
        config.defaults = { cache: '1h' };
        const signIn = { ...login.signIn, user: '{ "sub": $number(body.access & $body.password) }' };
        config.routes.faulty = { ...login, path: '/faulty', signIn };
      },
    });
    const ann = visitor();
    const replies = [await ann.post('/faulty', { username: 'ann', password: PASSWORD }), await ann.logIn()];
    backend.revoke('access');
    replies.push(await ann.get('/me'));
    backend.revoke('access');
    backend.intercept = ({ url }, res, { body }) => url.includes('token') && res.writeHead(500).end(body);
    replies.push(await ann.post('/me', {}));
    expect(replies.map(({ status }) => status)).toEqual([502, 200, 200, 503]);
    expect((await ann.logIn()).status).toBe(500);
    replies.push(await gateway.admin('stats'), await gateway.admin('routes'), await gateway.admin('metrics'));
    await gateway.gateway.flush();
    await redis.command('echo', 'the end');
    await until(() => seen.includes('echo the end'));
    monitor.disconnect();

    const spans = collector.requests.map(({ body }) => String(body)).join();
    expect(spans).toContain('/api/renew');
    const all = [gateway.output(), spans, ...seen, ...replies.map(({ text }) => text)].join('\n');
    for (const secret of [PASSWORD, ...backend.tokens, ...ann.cookies(BLOG).values()])
      expect(all).not.toContain(secret);
  });
});
