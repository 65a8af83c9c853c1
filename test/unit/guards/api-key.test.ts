import fc from 'fast-check';
import { expect, test } from 'vitest';
import { guardFor } from '../../support/guards.ts';

const keys = { acme: ['old-key', 'new-key'], zenith: ['clé'] };
const provider = { kind: 'apiKey', header: 'x-api-key', keys };
const { ask } = guardFor(provider, { name: 'partners' });

test("each of a holder's keys names the same user, and nothing of the key is kept", async () => {
  const user = await ask({ 'x-api-key': 'old-key' });
  expect(user).toMatchObject({ id: 'partners:acme', claims: { sub: 'acme' } });
  expect(await ask({ 'x-api-key': 'new-key' })).toEqual(user);
  expect(JSON.stringify(user)).not.toContain('-key');
});

test('a key is compared as the bytes that were sent', async () => {
  const user = await ask({ 'x-api-key': Buffer.from('clé').toString('latin1') });
  expect(user.id).toBe('partners:zenith');
  expect(user.cacheKey).not.toBe((await ask({ 'x-api-key': 'old-key' })).cacheKey);
});

test('anything else is a 401 with a challenge', async () => {
  const near = fc.constantFrom(undefined, '', 'old-ke', 'old-key2', 'OLD-KEY', 'acme', ['old-key', 'x']);
  await fc.assert(
    fc.asyncProperty(fc.oneof(near, fc.string()), async (key) => {
      await expect(ask({ 'x-api-key': key })).rejects.toMatchObject({
        status: 401,
        extras: { headers: { 'www-authenticate': 'ApiKey header="x-api-key"' } },
      });
    }),
  );
});

test('in Authorization, the Bearer scheme is optional', async () => {
  const guarded = guardFor({ ...provider, header: 'authorization' });
  expect((await guarded.ask({ authorization: 'Bearer old-key' })).claims.sub).toBe('acme');
  expect((await guarded.ask({ authorization: 'old-key' })).claims.sub).toBe('acme');
});

test('a route can be kept to some holders', async () => {
  const guarded = guardFor(provider, { claims: { sub: ['zenith'] } });
  await expect(guarded.ask({ 'x-api-key': 'old-key' })).rejects.toMatchObject({ code: 'forbidden' });
});
