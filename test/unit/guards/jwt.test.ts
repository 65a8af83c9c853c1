import fc from 'fast-check';
import jwt from 'jsonwebtoken';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { cookieValue } from '../../../gateway/http/cookies.ts';
import {
  bearer,
  callWith,
  corsWith,
  guardFor,
  JWT_SECRET,
  refusal,
  userToken,
} from '../../support/guards.ts';

const provider = (rest = {}) => ({ kind: 'jwt', secrets: [JWT_SECRET], clockTolerance: 0, ...rest });
const now = () => Math.floor(Date.now() / 1000);
const OTHER_SECRET = 'another-secret-for-tests-only-0123456789';

afterEach(() => vi.useRealTimers());

describe('verifying', () => {
  const { ask } = guardFor(provider({ issuer: ['id'], audience: ['shop'] }));
  const good = { iss: 'id', aud: ['shop', 'blog'] };
  const unsigned = jwt.sign({ ...good, exp: now() + 600 }, '', { algorithm: 'none' });

  test('admits a good token, however the scheme is spelled', async () => {
    const user = await ask({ authorization: `bEARER  ${userToken({ ...good, plan: 'pro' })}` });
    expect(user).toMatchObject({ id: 'users:ann', claims: { sub: 'ann', plan: 'pro' } });
  });

  test.each([
    ['another key', userToken(good, OTHER_SECRET), 'not signed by a known key'],
    ['no expiry', jwt.sign(good, JWT_SECRET), 'no exp claim'],
    ['a past expiry', userToken({ ...good, exp: now() - 1 }), 'expired'],
    ['an expiry that is text', jwt.sign(JSON.stringify({ ...good, exp: 'never' }), JWT_SECRET), 'exp claim'],
    ['a future start', userToken({ ...good, nbf: now() + 600 }), 'not valid yet'],
    ['another issuer', userToken({ ...good, iss: 'other' }), 'iss claim'],
    ['another audience', userToken({ ...good, aud: 'blog' }), 'aud claim'],
    ['no audience', userToken({ iss: 'id' }), 'no aud claim'],
    ['alg none', unsigned, 'algorithm'],
    ['an algorithm that was not asked for', userToken(good, JWT_SECRET, { algorithm: 'HS512' }), 'algorithm'],
    ['a subject that is an object', userToken({ ...good, sub: { id: 1 } }), 'sub claim'],
    ['a subject that is a fraction', userToken({ ...good, sub: 1.5 }), 'sub claim'],
    ['claims that are no object', jwt.sign('text', JWT_SECRET), 'well-formed'],
    ['no structure', 'abc', 'not a JWT'],
  ])('refuses a token with %s', async (_, token, detail) => {
    await expect(ask(bearer(token))).rejects.toMatchObject({
      ...refusal('unauthenticated', detail),
      extras: { headers: { 'www-authenticate': 'Bearer error="invalid_token"' } },
    });
  });

  test('challenges a caller who sent nothing', async () => {
    await expect(ask({})).rejects.toMatchObject({ extras: { headers: { 'www-authenticate': 'Bearer' } } });
  });

  test('any listed secret verifies', async () => {
    const rotating = guardFor(provider({ secrets: [OTHER_SECRET, JWT_SECRET] }));
    expect((await rotating.ask(bearer(userToken()))).id).toBe('users:ann');
    expect((await rotating.ask(bearer(userToken({}, OTHER_SECRET)))).id).toBe('users:ann');
  });

  test('no change to the signed part of a remembered token is admitted', async () => {
    const token = userToken(good);
    await ask(bearer(token));
    const places = fc.nat(token.lastIndexOf('.'));
    await fc.assert(
      fc.asyncProperty(places, fc.string({ unit: 'binary', maxLength: 3 }), async (at, text) => {
        const changed = token.slice(0, at) + text + token.slice(at + 1);
        fc.pre(changed.trimStart() !== token);
        await expect(ask(bearer(changed))).rejects.toMatchObject({ code: 'unauthenticated' });
      }),
    );
  });

  test('any header and claims without the key are a 401', async () => {
    const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const names = fc.constantFrom('crit', 'b64', 'kid', 'jwk', 'typ', '__proto__');
    await fc.assert(
      fc.asyncProperty(fc.dictionary(names, fc.jsonValue()), fc.jsonValue(), async (header, claims) => {
        const token = `${encode({ alg: 'HS256', ...header })}.${encode(claims)}.AAAA`;
        await expect(ask(bearer(token))).rejects.toMatchObject({ code: 'unauthenticated' });
      }),
    );
  });
});

describe('remembered tokens', () => {
  test('are admitted without waiting, but only while they are valid', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: 1_800_000_000_000 });
    const { guard, ask } = guardFor(provider({ clockTolerance: 5000 }));
    const headers = bearer(userToken({ nbf: now(), exp: now() + 60 }));
    await ask(headers);

    vi.setSystemTime(1_800_000_064_999);
    const call = callWith(headers);
    expect(guard(call)).toBeUndefined();
    expect(call.user.id).toBe('users:ann');

    vi.setSystemTime(1_800_000_065_000);
    await expect(ask(headers)).rejects.toMatchObject(refusal('unauthenticated', 'expired'));
    vi.setSystemTime(1_799_999_994_000);
    await expect(ask(headers)).rejects.toMatchObject(refusal('unauthenticated', 'not valid yet'));
  });

  test('are bounded in bytes', async () => {
    const { guard, ask } = guardFor(provider());
    const tokens = Array.from({ length: 9 }, (_, jti) => userToken({ jti, filler: 'x'.repeat(750_000) }));
    for (const token of tokens) await ask(bearer(token));
    expect(guard(callWith(bearer(tokens[8])))).toBeUndefined();
    await expect(guard(callWith(bearer(tokens[0])))).resolves.toBeUndefined();
  });
});

describe('who the user is', () => {
  const { ask } = guardFor(provider());
  const user = (claims) => ask(bearer(userToken(claims)));

  test('a renewed token shares cached replies; one with other claims does not', async () => {
    const first = await user({ role: 'admin', team: 1, jti: 'a' });
    expect((await user({ team: 1, role: 'admin', jti: 'b', exp: now() + 99 })).cacheKey).toBe(first.cacheKey);
    const demoted = await user({ role: 'guest', team: 1 });
    expect(demoted.id).toBe(first.id);
    expect(demoted.cacheKey).not.toBe(first.cacheKey);
  });

  test('the same subject from another entry or issuer is somebody else', async () => {
    const twoIssuers = guardFor(provider({ issuer: ['a', 'b'] }));
    const users = [
      await twoIssuers.ask(bearer(userToken({ iss: 'a' }))),
      await twoIssuers.ask(bearer(userToken({ iss: 'b' }))),
      await guardFor(provider(), { name: 'staff' }).ask(bearer(userToken({ iss: 'a' }))),
    ];
    expect(new Set(users.map(({ id }) => id)).size).toBe(3);
    expect(new Set(users.map(({ cacheKey }) => cacheKey)).size).toBe(3);
  });

  test('tokens without a subject are told apart', async () => {
    const [a, b] = [await user({ sub: undefined, jti: 'a' }), await user({ sub: undefined, jti: 'b' })];
    expect(a.id).not.toBe(b.id);
    expect(a.cacheKey).not.toBe(b.cacheKey);
  });

  test('respelling the signature does not make a new user', async () => {
    const token = userToken({ sub: undefined });
    // The last character of an HS256 signature has two bits that decode to nothing.
    const respelled = token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
    expect((await ask(bearer(respelled))).id).toBe((await ask(bearer(token))).id);
  });
});

describe('permissions', () => {
  const status = (rules, claims) =>
    guardFor(provider(), rules)
      .ask(bearer(userToken(claims)))
      .then(
        () => 200,
        (error) => error.status,
      );

  test.each([
    [{ scope: 'read write' }, 200],
    [{ scp: ['read', 'write'] }, 200],
    [{ scp: 'write', scope: ['read'] }, 200],
    [{ scope: 'read' }, 403],
    [{ scope: 'read writer' }, 403],
    [{ scope: { read: true, write: true } }, 403],
    [{}, 403],
  ])('scopes read and write, given %j: %i', async (claims, expected) => {
    expect(await status({ scopes: ['read', 'write'] }, claims)).toBe(expected);
  });

  test.each([
    [{ role: ['admin', 'owner'] }, { role: 'owner' }, 200],
    [{ role: ['admin'] }, { role: ['user', 'admin'] }, 200],
    [{ role: ['admin'] }, { role: 'administrator' }, 403],
    [{ role: ['admin'], verified: [true] }, { role: 'admin', verified: 'true' }, 403],
    [{ 'https://app.test/roles': ['admin'] }, { 'https://app.test/roles': ['admin'] }, 200],
    [{ 'realm_access.roles': ['admin'] }, { realm_access: { roles: ['admin'] } }, 200],
    [{ 'realm_access.roles': ['admin'] }, { realm_access: null }, 403],
    [{ 'constructor.name': ['Object'] }, {}, 403],
  ])('claims %j, given %j: %i', async (required, claims, expected) => {
    expect(await status({ claims: required }, claims)).toBe(expected);
  });

  test('a refusal names the scope, for a remembered token too', async () => {
    const { ask } = guardFor(provider(), { scopes: ['read', 'write'] });
    const headers = bearer(userToken({ scope: 'read' }));
    for (const _ of ['verified', 'remembered']) {
      await expect(ask(headers)).rejects.toMatchObject({
        ...refusal('forbidden', 'scope write.'),
        extras: { headers: { 'www-authenticate': 'Bearer error="insufficient_scope", scope="read write"' } },
      });
    }
  });
});

describe('cookies', () => {
  const withCookie = provider({ cookie: 'token' });
  const { ask } = guardFor(withCookie);
  const cookie = `my_token=x; token=${userToken()}; theme=dark`;
  const foreign = { cookie, origin: 'https://other.test' };

  test('a bearer JWT wins over the cookie; other Authorization schemes do not', async () => {
    expect((await ask({ cookie, ...bearer(userToken({ sub: 'bob' })) })).id).toBe('users:bob');
    await expect(ask({ cookie, ...bearer(`${userToken()}-forged`) })).rejects.toMatchObject({ status: 401 });
    expect((await ask({ cookie, authorization: 'Basic YTpi' })).id).toBe('users:ann');
  });

  test('are ignored unless configured', async () => {
    await expect(guardFor(provider()).ask({ cookie })).rejects.toMatchObject({ status: 401 });
  });

  test.each([
    { method: 'POST' },
    { method: 'DELETE' },
    { method: 'PROPPATCH' },
    { method: 'GET', websocket: true },
  ])('do not authorise %j from a foreign origin', async (options) => {
    for (const authorization of [undefined, 'Basic YTpi', 'Bearer ']) {
      await expect(ask({ ...foreign, authorization }, options)).rejects.toMatchObject({ code: 'forbidden' });
    }
    expect(await ask({ cookie, origin: 'https://app.test' }, options)).toBeDefined();
  });

  test('a foreign origin may read, and may write with a bearer token', async () => {
    expect(await ask(foreign)).toBeDefined();
    expect(await ask({ ...foreign, ...bearer(userToken()) }, { method: 'POST' })).toBeDefined();
  });

  test('only an origin that cors names with credentials may write', async () => {
    const post = (cors) => guardFor(withCookie, { cors }).ask(foreign, { method: 'POST' });
    expect(await post(corsWith([foreign.origin], { credentials: true }))).toBeDefined();
    await expect(post(corsWith([foreign.origin]))).rejects.toMatchObject({ code: 'forbidden' });
    await expect(post(corsWith(['*']))).rejects.toMatchObject({ code: 'forbidden' });
  });

  test('the right one is found among any others', () => {
    const others = fc.array(fc.string().filter((text) => !text.includes('token')));
    fc.assert(
      fc.property(others, others, fc.constantFrom('token=a.b', ' token="a.b" '), (before, after, pair) => {
        expect(cookieValue({ cookie: [...before, pair, ...after].join(';') }, 'token')).toBe('a.b');
        expect(cookieValue({ cookie: before }, 'token')).toBeUndefined();
      }),
    );
  });
});
