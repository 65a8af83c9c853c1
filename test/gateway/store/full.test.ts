import { describe, expect, it } from 'vitest';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { claimOf, infoNumber, keyOf, MB, MINUTE, openNode, scoped, times } from './support.ts';

const LIFETIME = { ttl: MINUTE, longest: MINUTE };

/** A Redis that is 2 MB over its limit, with 10 MB of cache and one login in it. */
async function overfull() {
  const redis = await scoped(startRedis());
  const store = await openNode(redis.url);
  await store.logins.create('ann', 'sealed', LIFETIME, ['group']);
  for (let n = 0; n < 100; n++) await store.cache.set(keyOf(n), Buffer.alloc(100_000), MINUTE);
  await redis.command(
    'config',
    'set',
    'maxmemory',
    (await infoNumber(redis, 'memory', 'used_memory')) - 2 * MB,
  );
  return { redis, store };
}

describe.skipIf(!hasRedis)('in a full Redis, cache entries give way', () => {
  it.each([
    [
      'a login',
      ({ logins }) => logins.create('bob', 'x', LIFETIME, ['g']).then(() => logins.get('bob')),
      'x',
    ],
    ['a refresh', ({ logins }) => logins.update('ann', 'renewed'), true],
    ['a logout', ({ logins }) => logins.endGroup('group').then(() => logins.get('ann')), undefined],
    ['a limit', async ({ limits }) => (await limits.take(claimOf([[1, MINUTE]], 'deny'))).admitted, true],
    ['a single-use URL', ({ once }) => once.claim('url', MINUTE), true],
    ['a purge', ({ purges }) => purges.purge(['tag:a']), true],
  ])('to %s', async (_, act, expected) => {
    const { store } = await overfull();
    expect(await act(store)).toBe(expected);
    expect([store.state(), await store.cache.get(keyOf(99))]).toEqual(['up', expect.any(Buffer)]);
  });

  it('to a node that starts', async () => {
    const { redis } = await overfull();
    expect(await (await openNode(redis.url)).logins.get('ann')).toBe('sealed');
  });

  it('as often as it takes, and each call counts once', async () => {
    const { store } = await overfull();
    const claim = claimOf([[60, MINUTE]], 'deny');
    for (let n = 0; n < 50; n++) {
      await store.logins.create(`user${n}`, 'x'.repeat(100_000), LIFETIME, []);
      await store.limits.take(claim);
    }
    expect((await times(50, (n) => store.logins.get(`user${n}`))).every(Boolean)).toBe(true);
    expect((await store.limits.peek(claim)).counters[0].remaining).toBe(10);
  });
});
