import jwt from 'jsonwebtoken';
import { describe, expect, test } from 'vitest';
import { refusesGrant } from '../../../gateway/guards/auth/oidc/refusals.ts';
import { advanceClock, scenario } from '../../support/fixture.ts';
import { readAll, sendJson } from '../../support/http.ts';
import { loginScene, SHOP } from '../../support/login.ts';

const PAST_EXPIRY = 3_700_000;
const accessJwt = (claims, expiresIn = 3600) => jwt.sign(claims, 'a key of the provider', { expiresIn });
const userOf = async (visitor) => (await visitor.get('/auth/session')).json.user;

/** Answers the provider's token and profile calls from `script`, which a test may change as it goes. */
async function scripted(script, settings) {
  const scene = await loginScene(settings);
  const { identity } = scene;
  const grants = [];
  let nonce;
  identity.intercept = async (req, res) => {
    nonce = new URL(req.url, identity.url).searchParams.get('nonce') ?? nonce;
    if (req.url === '/me') return !sendJson(res, script.profile ?? {}, script.profileStatus ?? 200);
    if (req.url !== '/token') return false;
    grants.push(new URLSearchParams(String(await readAll(req))));
    const id_token = identity.idToken({ sub: 'ann', nonce, ...script.claims }, script.idTokenLife);
    const refresh_token = `refresh-${grants.length}`;
    const usual = { token_type: 'bearer', access_token: `access-${grants.length}`, expires_in: 3600 };
    return !sendJson(res, { ...usual, id_token, refresh_token, ...script.tokens });
  };
  return { ...scene, grants };
}

test.each([
  [400, 'invalid_grant', true],
  [400, 'interaction_required', true],
  [401, 'invalid_request', true],
  [200, 'bad_refresh_token', true],
  [400, undefined, true],
  [403, undefined, true],
  [400, 'invalid_client', false],
  [403, 'unauthorized_client', false],
  [200, 'incorrect_client_credentials', false],
  [400, 'temporarily_unavailable', false],
  [401, undefined, false],
  [404, undefined, false],
  [302, undefined, false],
  [429, 'invalid_grant', false],
  [503, 'invalid_grant', false],
])('%i with the error %s refuses a grant: %s', (status, code, expected) => {
  expect(refusesGrant(status, code)).toBe(expected);
});

test.each([
  ['interaction_required', (res) => sendJson(res, { error: 'interaction_required' }, 400)],
  ['an empty 400', (res) => res.writeHead(400).end()],
])('a refresh that is refused with %s is 401, and the user can sign in again', async (_, refuse) => {
  const { signedIn, identity } = await loginScene();
  const ann = await signedIn('ann');
  advanceClock(PAST_EXPIRY);
  identity.intercept = (_, res) => refuse(res) || true;
  expect([(await ann.get('/me')).status, (await ann.get('/auth/session')).status]).toEqual([401, 401]);
  identity.intercept = undefined;
  await ann.signIn(SHOP);
  expect((await ann.get('/me')).json.owner).toBe('ann');
});

describe('after a refresh', () => {
  test('claims that are left out stay, and those that have changed are new, in the token or the profile', async () => {
    const script = {
      claims: { email_verified: true, groups: ['staff'], plan: 'free', tid: 'a' },
      profile: { sub: 'ann', name: 'Ann', badge: 'gold' },
    };
    const ann = await (await scripted(script)).signedIn();
    script.claims = { plan: 'paid' };
    script.profile = { sub: 'ann', name: 'Anne', groups: [], plan: 'old', tid: 'b' };
    advanceClock(PAST_EXPIRY);
    const user = await userOf(ann);
    expect(user).toMatchObject({ email_verified: true, groups: [], plan: 'paid', name: 'Anne', tid: 'a' });
    expect(user).not.toHaveProperty('badge');
  });

  test.each([
    ['fails', { profileStatus: 500 }],
    ['names somebody else', { profile: { sub: 'bob', name: 'Bob' } }],
  ])('a profile call that %s loses neither claims nor the new refresh token', async (_, change) => {
    const script = { profile: { sub: 'ann', name: 'Ann' } };
    const { signedIn, grants } = await scripted(script);
    const ann = await signedIn();
    Object.assign(script, change);
    for (const token of ['refresh-1', 'refresh-2']) {
      advanceClock(PAST_EXPIRY);
      expect([(await userOf(ann)).name, grants.at(-1).get('refresh_token')]).toEqual(['Ann', token]);
    }
  });

  test('another sub ends the login', async () => {
    const script = {};
    const ann = await (await scripted(script)).signedIn();
    script.claims = { sub: 'bob' };
    advanceClock(PAST_EXPIRY);
    expect((await ann.get('/auth/session')).status).toBe(401);
  });
});

describe('with no expires_in', () => {
  test('a JWT is refreshed by its own exp', async () => {
    const script = { tokens: { expires_in: undefined, access_token: accessJwt({}, 600) } };
    const { signedIn, grants } = await scripted(script);
    const ann = await signedIn();
    await ann.get('/me');
    expect(grants).toHaveLength(1);
    advanceClock(601_000);
    // The provider gives the same token again, which has expired by now. That must not make every call refresh.
    for (let call = 0; call < 3; call++) await ann.get('/me');
    expect(grants).toHaveLength(2);
  });

  test.each(['/me', '/step'])("any other token is refreshed at an upstream's 401 to %s", async (path) => {
    const { signedIn, origin, grants } = await scripted({ tokens: { expires_in: undefined } });
    const ann = await signedIn();
    origin.refuses = (authorization) => authorization === 'Bearer access-1';
    expect([(await ann.get(path)).status, grants.length]).toEqual([200, 2]);
  });
});

test("a step's 401 for the user's token is a 401, where nothing can refresh it", async () => {
  const { signedIn, origin } = await loginScene({ refreshTokens: false });
  const ann = await signedIn('ann');
  origin.refuses = () => true;
  expect((await ann.get('/step')).status).toBe(401);
});

test('the session says when its token has expired and cannot be refreshed', async () => {
  const ann = await (await loginScene({ refreshTokens: false })).signedIn('ann');
  expect(Object.keys((await ann.get('/auth/session')).json)).toEqual(['user']);
  advanceClock(PAST_EXPIRY);
  expect((await ann.get('/auth/session')).json).toMatchObject({ user: { sub: 'ann' }, needsLogin: true });
});

test('accessClaims takes just the named claims, from the latest access token', async () => {
  const script = { tokens: { access_token: accessJwt({ realm_access: { roles: ['admin'] }, other: 1 }) } };
  const { signedIn } = await scripted(script, { oidc: 'issuer: "${ISSUER}", accessClaims: [realm_access]' });
  const ann = await signedIn();
  const user = await userOf(ann);
  expect([user.realm_access, user.other]).toEqual([{ roles: ['admin'] }, undefined]);
  script.tokens = { access_token: 'not.a.jwt' };
  advanceClock(PAST_EXPIRY);
  expect(await userOf(ann)).not.toHaveProperty('realm_access');
});

test.each([
  ['', 400],
  [', clockTolerance: 10m', 303],
])('a provider whose clock is minutes off, with the settings "%s"', async (more, status) => {
  const { visitor, identity } = await scripted(
    { idTokenLife: -120 },
    { oidc: `issuer: "\${ISSUER}"${more}` },
  );
  const ann = visitor();
  expect((await ann.send(await ann.startLogin(SHOP))).status).toBe(status);
  const token = identity.logoutToken({ sub: 'ann', iat: Math.floor(Date.now() / 1000) + 120 });
  const reply = await ann.get('/auth/backchannel-logout', { method: 'POST', body: `logout_token=${token}` });
  expect(reply.status).toBe(status === 303 ? 200 : 400);
});

test("a link's parameters are passed on, the file's win, and no others pass", async () => {
  const { visitor, gateway } = await loginScene({ oidc: 'issuer: "${ISSUER}", params: { prompt: consent }' });
  const passed = {
    login_hint: 'a&b',
    screen_hint: 'signup',
    max_age: '0',
    acr_values: 'mfa',
    ui_locales: 'fr',
  };
  const link = gateway.gateway
    .client()
    .loginUrl('/', { ...passed, prompt: 'none', scope: 'pay', audience: 'x' });
  const { headers } = await visitor().send(SHOP + link);
  const sent = Object.fromEntries(new URL(headers.location).searchParams);
  expect(sent).toMatchObject({ ...passed, prompt: 'consent', scope: 'openid profile email' });
  expect(sent).not.toHaveProperty('audience');
});

test.each([
  [['client_secret_basic'], '', 'basic'],
  [['client_secret_basic'], ', clientAuth: post', 'post'],
  [['client_secret_basic', 'client_secret_post'], '', 'post'],
  [undefined, '', 'post'],
])(
  'where discovery offers %j, with the settings "%s", the secret goes by %s',
  async (offered, more, method) => {
    const { signedIn, identity } = await loginScene({ oidc: `issuer: "\${ISSUER}"${more}` });
    const { issuer } = identity;
    const metadata = { issuer, authorization_endpoint: `${issuer}/auth`, token_endpoint: `${issuer}/token` };
    identity.intercept = (req, res) =>
      req.url.startsWith('/.well-known') &&
      !sendJson(res, { ...metadata, token_endpoint_auth_methods_supported: offered });
    await signedIn('ann');
    const { headers } = identity.requests.find(({ url }) => url === '/token');
    expect(headers.authorization ? 'basic' : 'post').toBe(method);
  },
);

test('issuer and endpoints work together, as Azure B2C needs, and the issuer is then checked', async () => {
  const endpoints = 'endpoints: { authorization: "${ISSUER}/auth", token: "${INSIDE}/token" }';
  const statusWith = async (issuer) => {
    const ann = (await loginScene({ oidc: `issuer: "${issuer}", scopes: openid, ${endpoints}` })).visitor();
    const callback = new URL(await ann.startLogin(SHOP));
    callback.searchParams.delete('iss');
    return (await ann.send(callback)).status;
  };
  expect([await statusWith('${ISSUER}'), await statusWith('${ISSUER}/other')]).toEqual([303, 400]);
});

test.each([
  ['https://accounts.google.com', '', false],
  ['https://accounts.google.com', ', revoke: true', true],
  ['https://id.test', '', true],
])('the issuer %s, with the settings "%s", revokes: %s', async (issuer, more, expected) => {
  // Nothing is asked of a provider until somebody signs in.
  const { gateway } = await scenario(
    `publicUrl: ${SHOP}\nauth: { users: { oidc: { issuer: "${issuer}", clientId: a, clientAuth: none${more} } } }`,
  );
  expect(gateway.gateway.config.auth.users.revoke).toBe(expected);
});
