import { describe, expect, test } from 'vitest';
import { advanceClock, forThisTest, times } from '../../support/fixture.ts';
import { readAll } from '../../support/http.ts';
import { loginScene, SHOP } from '../../support/login.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';

const POST = { method: 'POST' };

/** Answers the provider's revocation calls, and collects the tokens that they name. */
function recordRevocations(identity) {
  const revoked = [];
  identity.intercept = async (req, res) => {
    if (!req.url.includes('revocation')) return false;
    revoked.push(new URLSearchParams(String(await readAll(req))).get('token'));
    return res.end();
  };
  return revoked;
}

describe.each(hasRedis ? ['one node', 'two nodes'] : ['one node'])('%s', (layout) => {
  const scene = async () =>
    loginScene(layout === 'two nodes' ? { nodes: 2, redis: await forThisTest(startRedis()) } : {});

  test('a double click is one logout, and every reply leads to the same logout at the provider', async () => {
    const { signedIn, identity, nodes } = await scene();
    const ann = await signedIn('ann');
    const revoked = recordRevocations(identity);
    const headers = { cookie: ann.cookieHeader(SHOP) };
    const click = (index) =>
      ann.get('/auth/logout', { ...POST, headers, via: nodes[index % nodes.length].url });
    const locations = [...(await times(4, click)), await click(1)].map((reply) => reply.headers.location);
    expect([...new Set(locations)]).toEqual([expect.stringContaining('/session/end?id_token_hint=')]);
    expect(revoked.toSorted()).toEqual(identity.tokens.slice(0, 2).toSorted());

    // A click after the browser has dropped the cookie.
    expect((await ann.get('/auth/logout', POST)).headers.location).toContain('/session/end?client_id=shop');
  });

  test('a logout token works once, so it cannot end a later login', async () => {
    const { signedIn, identity, visitor, nodes } = await scene();
    const body = `logout_token=${identity.logoutToken({ sub: 'ann', jti: 'one' })}`;
    const post = async ({ url }) =>
      (await visitor().get('/auth/backchannel-logout', { ...POST, body, via: url })).status;
    expect(await post(nodes[0])).toBe(200);
    const ann = await signedIn('ann');
    expect([await post(nodes.at(-1)), (await ann.get('/me')).status]).toEqual([400, 200]);
  });
});

test('an old cookie gives the ID token for half a minute after its logout, and no longer', async () => {
  const ann = await (await loginScene()).signedIn('ann');
  const click = { ...POST, headers: { cookie: ann.cookieHeader(SHOP) } };
  await ann.get('/auth/logout', click);
  advanceClock(31_000);
  expect((await ann.get('/auth/logout', click)).headers.location).not.toContain('id_token_hint');
});

test('with revoke: false a logout ends the login and leaves its tokens', async () => {
  const { signedIn, identity } = await loginScene({ oidc: 'issuer: "${ISSUER}", revoke: false' });
  const ann = await signedIn('ann');
  const headers = { cookie: ann.cookieHeader(SHOP) };
  await ann.get('/auth/logout', POST);
  expect((await ann.get('/me', { headers })).status).toBe(401);
  expect(await identity.ownerOf(`Bearer ${identity.tokens[0]}`)).toBe('ann');
});

describe('a login over an existing one', () => {
  test.each([
    ['another user', 'bob'],
    ['the same user in a new session at the provider', 'ann'],
  ])('by %s ends the old one and revokes its tokens', async (_, name) => {
    const { signedIn, identity } = await loginScene();
    Object.assign(identity.provider.Client.prototype, { includeSid: () => true });
    const browser = await signedIn('ann');
    const headers = { cookie: browser.cookieHeader(SHOP) };
    browser.cookies(identity.issuer).clear();
    await browser.signIn(SHOP, name);
    expect(await identity.ownerOf(`Bearer ${identity.tokens[0]}`)).toBeUndefined();
    expect((await browser.get('/me', { headers })).status).toBe(401);
    expect((await browser.get('/me')).json.owner).toBe(name);
  });

  test('that may share its grant keeps working, and its logout revokes the last four old refresh tokens too', async () => {
    const { signedIn, identity } = await loginScene();
    const ann = await signedIn('ann');
    for (let again = 0; again < 5; again++) await ann.signIn(SHOP);
    expect((await ann.get('/me')).json.owner).toBe('ann');
    const revoked = recordRevocations(identity);
    await ann.get('/auth/logout', POST);
    // Each login gave an access token, a refresh token and a code.
    const refreshTokens = identity.tokens.filter((_, index) => index % 3 === 1);
    expect(refreshTokens.map((token) => revoked.includes(token))).toEqual([
      false,
      true,
      true,
      true,
      true,
      true,
    ]);
  });
});
