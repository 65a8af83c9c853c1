import { expect, test } from 'vitest';
import { Visitor } from '../../support/identity.ts';
import { loginScene, SHOP } from '../../support/login.ts';
import { PASSWORD } from '../../support/sign-in.ts';
import { signInScene } from '../sign-in/scene.ts';

const WWW = 'https://www.shop.test';
const LOCAL = 'http://localhost:3000';
const logOut = async (visitor, origin) =>
  new URL((await visitor.send(`${origin}/api/auth/logout`, { method: 'POST' })).headers.location);

test('a login runs on the listed origin where it began', async () => {
  const origins = [WWW, LOCAL];
  const { visitor } = await loginScene({ origins, top: `publicUrl: [${SHOP}, ${origins}]` });
  for (const [origin, cookie] of [
    [WWW, '__Host-postern-users'],
    [LOCAL, 'postern-users'],
  ]) {
    const ann = visitor();
    const callback = await ann.startLogin(origin, 'returnTo=/cart');
    expect(new URL(callback).origin).toBe(origin);
    expect((await ann.send(callback)).headers.location).toBe(`${origin}/cart`);
    expect([...ann.cookies(origin).keys()]).toEqual([cookie]);
    expect((await ann.send(`${origin}/api/me`)).json).toEqual({ owner: 'ann' });
    expect((await logOut(ann, origin)).searchParams.get('post_logout_redirect_uri')).toBe(`${origin}/`);
  }
});

test('an https origin does not read the cookie of a plain one, and passes it to no upstream', async () => {
  const { visitor } = await loginScene({ origins: [LOCAL], top: `publicUrl: "${SHOP}, ${LOCAL}"` });
  const ann = visitor();
  await ann.signIn(LOCAL);
  const planted = { headers: { cookie: ann.cookieHeader(LOCAL) } };
  expect((await ann.get('/me', planted)).status).toBe(401);
  expect((await ann.get('/open', planted)).json).toEqual({ owner: null });
});

test('under session too, each origin has its own cookie, and a logout stays on it', async () => {
  const { gateway } = await signInScene({
    change(config) {
      config.publicUrl = [SHOP, LOCAL];
    },
  });
  const ann = new Visitor({ [LOCAL]: gateway.url });
  await ann.send(`${LOCAL}/api/login`, { method: 'POST', json: { username: 'ann', password: PASSWORD } });
  expect([...ann.cookies(LOCAL).keys()]).toEqual(['postern-users']);
  expect((await ann.send(`${LOCAL}/api/me`)).json).toEqual({ owner: 'ann' });
  expect((await logOut(ann, LOCAL)).href).toBe(`${LOCAL}/`);
});

test('a login that begins anywhere else is sent to the first origin, with all that it asked for', async () => {
  const ann = (await loginScene({ origins: [LOCAL] })).visitor();
  const callback = await ann.startLogin(LOCAL, 'returnTo=/cart&login_hint=bob');
  expect((await ann.send(callback)).headers.location).toBe(`${SHOP}/cart`);
  expect([ann.cookies(LOCAL).size, (await ann.get('/me')).json.owner]).toEqual([0, 'bob']);
});

test.each([
  ['/api/v1', undefined, `${SHOP}/`],
  ['/shop/api', undefined, `${SHOP}/shop`],
  ['/apiary/bff', undefined, `${SHOP}/`],
  ['/api', '/bye?now=1', `${SHOP}/bye?now=1`],
  ['/api', 'https://else.test', 'https://else.test'],
])('with basePath %s and afterLogoutUrl %s, a logout ends at %s', async (basePath, written, expected) => {
  const { identity, gateway } = await loginScene({
    basePath,
    oidc: `issuer: "\${ISSUER}"${written ? `, afterLogoutUrl: "${written}"` : ''}`,
  });
  const { headers } = await gateway.request(`${basePath}/auth/logout`, { method: 'POST' });
  const next = new URL(headers.location);
  expect([next.origin, next.searchParams.get('post_logout_redirect_uri')]).toEqual([
    identity.issuer,
    expected,
  ]);
});

test("a login with no returnTo ends inside the app's base path", async () => {
  const ann = (await loginScene({ basePath: '/shop/api' })).visitor();
  expect((await ann.signIn(`${SHOP}/shop`)).headers.location).toBe(`${SHOP}/shop`);
});
