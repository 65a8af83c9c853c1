import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import jwt from 'jsonwebtoken';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { createClient } from '../../../gateway/client/index.ts';
import { advanceClock, forThisTest, times } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { readAll, sendJson, until } from '../../support/http.ts';
import { loginRoutes, loginScene, SHOP } from '../../support/login.ts';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

test('the browser holds one short cookie, upstreams get the token, and no token is shown or logged', async () => {
  const groups = Array.from({ length: 200 }, () => randomBytes(16).toString('hex'));
  const { visitor, identity, gateway } = await loginScene({ claims: { groups } });
  const ann = visitor();
  const landed = await ann.signIn(SHOP);
  expect(landed.headers['set-cookie'].at(-1)).toMatch(
    /^__Host-postern-users=[\w-]{32}; Max-Age=604800; Path=\/; HttpOnly; SameSite=Lax; Secure$/,
  );
  expect(ann.cookies(SHOP).size).toBe(1);
  const id = ann.cookies(SHOP).get('__Host-postern-users');

  ann.cookies(SHOP).set('theme', 'dark');
  const replies = await Promise.all(
    ['/me', '/step', '/open', '/name', '/auth/session', '/admin'].map((path) => ann.get(path)),
  );
  expect(replies.map(({ json }) => json)).toMatchObject([
    { owner: 'ann', cookie: 'theme=dark' },
    { owner: 'ann' },
    { owner: null, cookie: 'theme=dark' },
    { user: 'ann@shop.test' },
    { user: { sub: 'ann', name: 'User ann', groups } },
    { code: 'forbidden' },
  ]);
  const shown =
    JSON.stringify(replies.map(({ headers, text }) => [headers, text])) +
    gateway.output() +
    (await gateway.admin('routes')).text;
  expect(identity.tokens).toHaveLength(3);
  for (const secret of [...identity.tokens, id]) expect(shown).not.toContain(secret);
  expect((await gateway.admin('metrics')).text).toContain('postern_logins_total{auth="users",result="ok"} 1');
});

test('a WebSocket carries the token, and a write from another origin is refused', async () => {
  const { signedIn, origin, identity, gateway } = await loginScene();
  const ann = await signedIn('ann');
  new WebSocketServer({ server: origin.server }).on('connection', async (socket, { headers }) =>
    socket.send(await identity.ownerOf(headers.authorization)),
  );
  const socket = new WebSocket(`${gateway.url}/api/me`, { headers: { cookie: ann.cookieHeader(SHOP) } });
  expect(String(await once(socket, 'message').then(([data]) => data))).toBe('ann');
  socket.terminate();
  for (const path of ['/me', '/auth/logout'])
    expect((await ann.get(path, { method: 'POST', headers: { origin: 'https://else.test' } })).status).toBe(
      403,
    );
});

test("optional auth passes guests, who share neither a user's reply nor a header of their own", async () => {
  const { visitor, signedIn, identity, origin } = await loginScene();
  const [ann, bob, guest] = [await signedIn('ann'), await signedIn('bob'), visitor()];
  guest.cookies(SHOP).set('__Host-postern-users', 'x'.repeat(32));
  const owners = () =>
    Promise.all([ann, bob, guest].map(async (each) => (await each.get('/home')).json.owner));
  expect([await owners(), await owners(), origin.hits()]).toEqual([
    ['ann', 'bob', null],
    ['ann', 'bob', null],
    3,
  ]);
  expect(
    (await guest.get('/home', { headers: { authorization: `Bearer ${identity.tokens[0]}` } })).json.owner,
  ).toBeNull();
});

test('two tabs each finish their own login, in either order', async () => {
  const ann = (await loginScene()).visitor();
  const callbacks = [
    await ann.startLogin(SHOP, 'returnTo=/one'),
    await ann.startLogin(SHOP, 'returnTo=/two'),
  ];
  expect((await ann.send(callbacks[1])).headers.location).toBe(`${SHOP}/two`);
  expect((await ann.send(callbacks[0])).headers.location).toBe(`${SHOP}/one`);
  expect([ann.cookies(SHOP).size, (await ann.get('/me')).json.owner]).toEqual([1, 'ann']);
});

test('abandoned logins leave few cookies, and prefetched ones none', async () => {
  const ann = (await loginScene()).visitor();
  expect(
    (await ann.get('/auth/login', { headers: { 'sec-purpose': 'prefetch' } })).headers['set-cookie'],
  ).toBeUndefined();
  for (let round = 0; round < 40; round++) await ann.get(`/auth/login?returnTo=/${'x'.repeat(1000)}`);
  expect([ann.cookies(SHOP).size, ann.cookieHeader(SHOP).length < 8000]).toEqual([5, true]);
  await ann.signIn(SHOP);
});

test('a bad callback gets a short error and no redirect', async () => {
  const { visitor, gateway } = await loginScene();
  const ann = visitor();
  const callback = await ann.startLogin(SHOP);
  const tampered = async (name, value) => {
    const url = new URL(await ann.startLogin(SHOP));
    url.searchParams.set(name, value);
    return ann.send(url);
  };
  const replies = [
    await visitor().send(callback),
    await tampered('state', 'other'),
    await tampered('code', 'wrong'),
    await tampered('iss', 'https://else.test'),
    await tampered('error', '<script>'),
    await tampered('error', 'access_denied'),
  ];
  expect(replies.map(({ status, headers }) => [status, headers.location])).toEqual(
    [400, 400, 400, 400, 403, 403].map((status) => [status, undefined]),
  );
  expect([replies[4].text.includes('script'), replies[5].text.includes('access_denied')]).toEqual([
    false,
    true,
  ]);
  expect([(await ann.send(callback)).status, (await ann.send(callback)).status]).toEqual([303, 303]);
  expect((await gateway.admin('metrics')).text).toContain(
    'postern_logins_total{auth="users",result="invalid_grant"} 1',
  );
});

test('a fetch without a login gets 401 with CORS headers, and no redirect', async () => {
  const guest = (await loginScene()).visitor();
  for (const path of ['/me', '/auth/session']) {
    const { status, headers } = await guest.get(path, { headers: { origin: 'https://app.test' } });
    expect([status, headers['access-control-allow-origin'], headers.location]).toEqual([
      401,
      'https://app.test',
      undefined,
    ]);
  }
});

test('returnTo comes back unchanged, and never leaves the public origin, whatever Host says', async () => {
  const ann = (await loginScene()).visitor();
  const kept = ['/a?next=https://b.test/x&p=2', '/shop/cart#top'];
  for (const wanted of [
    ...kept,
    '//b.test',
    '/\\b.test',
    '/.//b.test',
    'https://b.test/',
    'javascript:alert(1)',
  ]) {
    const { headers } = await ann.send(await ann.startLogin(SHOP, `returnTo=${encodeURIComponent(wanted)}`), {
      headers: { host: '0.0.0.0:3000' },
    });
    expect(headers.location).toBe(SHOP + (kept.includes(wanted) ? wanted : '/'));
  }
  const rewritten = { headers: { host: '0.0.0.0:3000' } };
  const moved = await ann.get('/auth/login', rewritten);
  const { headers } = await ann.send(moved.headers.location, rewritten);
  expect(new URL(headers.location).searchParams.get('redirect_uri')).toBe(`${SHOP}/api/auth/callback`);
});

test('a callback that is posted without the cookie finishes on the GET after it', async () => {
  const { visitor } = await loginScene();
  const ann = visitor();
  const { search } = new URL(await ann.startLogin(SHOP));
  const posted = await visitor().get('/auth/callback', {
    method: 'POST',
    headers: FORM,
    body: search.slice(1),
  });
  expect([posted.status, (await ann.send(posted.headers.location)).status]).toEqual([303, 303]);
});

test('a logout ends the login, revokes its tokens and visits the provider; a GET does nothing', async () => {
  const { signedIn, identity } = await loginScene();
  const ann = await signedIn('ann');
  const cookie = ann.cookieHeader(SHOP);
  expect([(await ann.get('/auth/logout')).status, (await ann.get('/me')).status]).toEqual([405, 200]);
  const { status, headers } = await ann.get('/auth/logout', { method: 'POST' });
  const next = new URL(headers.location);
  expect([status, next.pathname, jwt.decode(next.searchParams.get('id_token_hint')).sub]).toEqual([
    303,
    '/session/end',
    'ann',
  ]);
  expect([ann.cookies(SHOP).size, await identity.ownerOf(`Bearer ${identity.tokens[0]}`)]).toEqual([
    0,
    undefined,
  ]);
  expect((await ann.get('/me', { headers: { cookie } })).status).toBe(401);
});

test("the client's session, loginUrl and logout", async () => {
  const { signedIn, gateway } = await loginScene({
    oidc: 'issuer: "${ISSUER}", logoutUrl: "https://id.test/logout?client_id=shop&logout_uri=x"',
  });
  const api = createClient({
    origin: gateway.url,
    headers: { cookie: (await signedIn('ann')).cookieHeader(SHOP) },
  });
  expect(api.loginUrl('/a?b=c')).toBe(`${gateway.url}/api/auth/login?returnTo=%2Fa%3Fb%3Dc`);
  expect((await api.session()).user.sub).toBe('ann');
  expect(await api.logout()).toEqual({ redirect: 'https://id.test/logout?client_id=shop&logout_uri=x' });
  expect(await api.session()).toBeNull();
});

test('a logout token ends logins by sid, or else by sub, and only if it is sound', async () => {
  const { signedIn, identity, visitor } = await loginScene();
  const [first, second, bob] = [await signedIn('ann'), await signedIn('ann'), await signedIn('bob')];
  const post = async (token) =>
    (
      await visitor().get('/auth/backchannel-logout', {
        method: 'POST',
        headers: FORM,
        body: `logout_token=${token}`,
      })
    ).status;
  const statuses = () =>
    Promise.all([first, second, bob].map(async (each) => (await each.get('/me')).status));
  const otherKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  const faults = [
    { iss: 'https://else.test' },
    { aud: 'other' },
    { events: {} },
    { nonce: 'n' },
    { iat: 1 },
    { sub: undefined },
  ];
  for (const token of [
    'junk',
    identity.logoutToken({ sub: 'ann' }, otherKey),
    ...faults.map((fault) => identity.logoutToken({ sub: 'ann', ...fault })),
  ])
    expect(await post(token)).toBe(400);
  expect([await post(identity.logoutToken({ sub: 'ann', sid: 'another' })), await statuses()]).toEqual([
    200,
    [200, 200, 200],
  ]);
  expect([await post(identity.logoutToken({ sub: 'ann' })), await statuses()]).toEqual([
    200,
    [401, 401, 200],
  ]);

  // The provider puts sid in its ID tokens for a client that asks for it.
  Object.assign(identity.provider.Client.prototype, { includeSid: () => true });
  const [one, other] = [await signedIn('cy'), await signedIn('cy')];
  const code = await identity.provider.AuthorizationCode.find(identity.tokens.at(-1), {
    ignoreExpiration: true,
  });
  await post(identity.logoutToken({ sub: 'cy', sid: code.sid }));
  expect([(await one.get('/me')).status, (await other.get('/me')).status]).toEqual([200, 401]);
});

test('a login ends when it has been idle, and at its longest', async () => {
  const { signedIn } = await loginScene({ oidc: 'issuer: "${ISSUER}", session: { idle: 10m, max: 25m }' });
  const [busy, idle] = [await signedIn('ann'), await signedIn('bob')];
  const statuses = [];
  for (const visitors of [[busy], [busy, idle], [busy]]) {
    advanceClock(9 * 60_000);
    for (const each of visitors) statuses.push((await each.get('/name')).status);
  }
  expect(statuses).toEqual([200, 200, 401, 401]);
});

test('a provider that is down stops no start, and is found once it is back', async () => {
  const { visitor, identity } = await loginScene();
  identity.intercept = (req) => req.socket.destroy();
  const ann = visitor();
  expect((await times(5, () => ann.get('/auth/login'))).map(({ status }) => status)).toEqual([
    503, 503, 503, 503, 503,
  ]);
  expect([identity.hits(), ann.cookies(SHOP).size]).toEqual([1, 0]);
  identity.intercept = undefined;
  await until(async () => (await ann.get('/auth/login')).status === 302);
});

describe('real providers', () => {
  test('more login parameters, HTTP Basic, and no refresh token', async () => {
    const { visitor, identity } = await loginScene({
      oidc: 'issuer: "${ISSUER}/", clientAuth: basic, params: { audience: shop-api }',
      refreshTokens: false,
    });
    const ann = visitor();
    expect((await ann.get('/auth/login')).headers.location).toContain('audience=shop-api');
    await ann.signIn(SHOP);
    expect(identity.requests.find(({ url }) => url === '/token').headers.authorization).toMatch(/^Basic /);
    advanceClock(2 * 3_600_000);
    expect([(await ann.get('/name')).status, (await ann.get('/me')).status]).toEqual([200, 401]);
  });

  test('one address for browsers and another for the gateway', async () => {
    const { signedIn } = await loginScene({
      issuer: 'http://id.invalid',
      oidc: 'issuer: "${ISSUER}", internalUrl: "${INSIDE}"',
    });
    expect((await (await signedIn('ann')).get('/me')).json.owner).toBe('ann');
  });

  test.each([
    ['[b, a]', 303],
    ['[b]', 400],
    [undefined, 503],
  ])('an issuer with {tenantid}, and the tenants %s', async (tenants, status) => {
    const oidc = `issuer: "\${INSIDE}/shared"${tenants ? `, tenants: ${tenants}` : ''}`;
    const { visitor, identity } = await loginScene({
      issuer: 'http://id.invalid/a',
      claims: { tid: 'a' },
      oidc,
    });
    const endpoints = {
      authorization_endpoint: `${identity.url}/auth`,
      token_endpoint: `${identity.url}/token`,
    };
    identity.intercept = (req, res) =>
      req.url.startsWith('/shared') &&
      !sendJson(res, { issuer: 'http://id.invalid/{tenantid}', ...endpoints });
    const ann = visitor();
    ann.places[identity.url] = identity.url;
    const reply = tenants ? await ann.send(await ann.startLogin(SHOP)) : await ann.get('/auth/login');
    expect(reply.status).toBe(status);
  });

  test('plain OAuth 2 with a profile call', async () => {
    const oidc =
      'endpoints: { authorization: "${INSIDE}/authorize", token: "${INSIDE}/access", profile: "${INSIDE}/user" }';
    const { visitor, identity } = await loginScene({ oidc });
    identity.intercept = async (req, res) => {
      const asked = new URL(req.url, identity.url).searchParams;
      if (req.url === '/user')
        res.end(
          req.headers.authorization === 'Bearer opaque' ? '{"id":9007199254740993,"login":"ann"}' : '{}',
        );
      else if (req.url === '/access')
        sendJson(
          res,
          String(await readAll(req)).includes('code_verifier')
            ? { access_token: 'opaque', token_type: 'bearer', scope: 'a,b' }
            : {},
        );
      else
        res
          .writeHead(302, {
            location: `${asked.get('redirect_uri')}?code=c&state=${asked.get('state')}&iss=https://hub.test/oauth`,
          })
          .end();
      return true;
    };
    const ann = visitor();
    ann.places[identity.url] = identity.url;
    await ann.signIn(SHOP);
    expect((await ann.get('/auth/session')).json.user).toMatchObject({
      sub: '9007199254740993',
      login: 'ann',
      scope: 'a b',
    });
    expect((await ann.get('/auth/logout', { method: 'POST' })).headers.location).toBe(`${SHOP}/`);
  });
});

test.each([
  [loginRoutes(undefined, ''), 'needs "publicUrl"'],
  [loginRoutes(undefined, 'publicUrl: https://shop.test/app'), 'with no path'],
  [loginRoutes('issuer: "https://login.microsoftonline.com/common/v2.0"'), 'any tenant'],
  [loginRoutes('issuer: "${ISSUER}", params: { state: x }'), 'sets "state" itself'],
  [loginRoutes(undefined, 'publicUrl: [https://shop.test, https://www.shop.test/app]'), 'with no path'],
  [loginRoutes('endpoints: { authorization: "${ISSUER}", token: "${ISSUER}" }'), '"profile" is missing'],
  [loginRoutes(undefined, 'publicUrl: []'), 'the list is empty'],
  [loginRoutes('issuer: "${ISSUER}", errorUrl: //else.test'), 'a path on your site'],
  [loginRoutes('issuer: "${ISSUER}", afterLogoutUrl: "javascript:go()"'), 'afterLogoutUrl'],
  [loginRoutes('issuer: "${ISSUER}", accessClaims: [sub]'), 'from the ID token only'],
  [loginRoutes('issuer: "${ISSUER}", rateLimit: { limit: 5/1m, by: route }'), 'by address only'],
  [loginRoutes().replace('path: /open,', 'path: /auth/session,'), 'belongs to the login'],
  [
    loginRoutes().replace('/open, proxy: { upstream: open', '/open, proxy: { upstream: shop'),
    'needs oidc, jwt or authjs',
  ],
])('a mistake is refused at load: %#', async (routes, message) => {
  const env = {
    ISSUER: 'https://id.invalid',
    ORIGIN: 'http://127.0.0.1:9',
    CLIENT_SECRET: 'a-secret-of-the-client',
  };
  await expect(forThisTest(startGateway(routes, { env }))).rejects.toThrow(message);
});
