import { encode as encodeV5 } from '@auth/core/jwt';
import { encode as encodeV4 } from 'next-auth/jwt';
import { describe, expect, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { sendJson } from '../../support/http.ts';

const secret = 'the-secret-of-an-existing-app';
const ROUTES = `
auth: { app: { authjs: { secret: "\${AUTH_SECRET}" } } }
upstreams: { shop: { url: "\${ORIGIN}" } }
routes: { me: { path: /me, auth: app, proxy: { upstream: shop }, shape: user.sub } }`;
const PLAIN_NAMES = ['authjs.session-token', 'next-auth.session-token'];

/** A session's cookies as `name=value`: one, or with `pieces` that many. */
async function session(name, sub, pieces) {
  const value = await (name.includes('authjs')
    ? encodeV5({ token: { sub }, secret, salt: name })
    : encodeV4({ token: { sub }, secret }));
  if (!pieces) return [`${name}=${value}`];
  const piece = new RegExp(`.{1,${Math.ceil(value.length / pieces)}}`, 'g');
  return value.match(piece).map((text, index) => `${name}.${index}=${text}`);
}

/** Gives a function that says whose session some cookies are, or else the status. */
async function start() {
  const { get } = await scenario(ROUTES, (_, res) => sendJson(res, 1), { env: { AUTH_SECRET: secret } });
  return async (...cookies) => {
    const reply = await get('/me', { cookie: cookies.flat().join('; ') });
    return reply.status === 200 ? reply.json : reply.status;
  };
}

describe.each(PLAIN_NAMES.map((name) => `__Secure-${name}`))('%s', (secure) => {
  test('wins over a planted cookie of either package, whole or in pieces, before or after it', async () => {
    const who = await start();
    for (const plain of PLAIN_NAMES)
      for (const own of [await session(secure, 'ann'), await session(secure, 'ann', 3)])
        for (const planted of [await session(plain, 'eve'), await session(plain, 'eve', 2)])
          expect([await who(planted), await who(own, planted), await who(planted, own)]).toEqual([
            'eve',
            'ann',
            'ann',
          ]);
  });

  test('does not give way to one when it is broken or incomplete', async () => {
    const who = await start();
    const pieces = await session(secure, 'ann', 3);
    for (const plain of PLAIN_NAMES)
      for (const own of [`${secure}=junk`, pieces.slice(1), pieces.slice(0, 2)])
        expect(await who(await session(plain, 'eve'), own)).toBe(401);
  });

  test('is not mimicked by a name that starts with a no-break space', async () => {
    const who = await start();
    const planted = `\xa0${await session(secure, 'eve')}`;
    expect(await who('a=1', planted, await session(secure, 'ann'))).toBe('ann');
  });
});
