import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { until } from '../../support/http.ts';
import { hasRedis, startRedis } from '../../support/redis.ts';
import { claimOf, infoNumber, keyOf, MB, MINUTE, openNode, scoped, times } from './support.ts';

const SHARD = 'test:v1:cache:{c0}';
const DAY = 24 * 60 * MINUTE;

async function setUp(options, args) {
  const redis = await scoped(startRedis({ args }));
  return { redis, store: await openNode(redis.url, options) };
}

const present = (cache, names) => times(names.length, async (i) => Boolean(await cache.get(keyOf(names[i]))));

describe.skipIf(!hasRedis)('the shared cache', () => {
  it('evicts what was used least recently, and counts a replaced entry once', async () => {
    const { cache } = (await setUp({ cacheSize: 400_000 })).store;
    for (const name of 'abcccc') await cache.set(keyOf(name), Buffer.alloc(100_000), MINUTE);
    await cache.get(keyOf('a'));
    await cache.set(keyOf('d'), Buffer.alloc(100_000), MINUTE);
    await cache.set(keyOf('e'), Buffer.alloc(400_000), MINUTE);
    expect(await present(cache, 'abcde')).toEqual([true, false, true, true, false]);
  });

  it('lets entries expire, after 30 days at the latest', async () => {
    const { redis, store } = await setUp();
    const ttls = { brief: 20.5, endless: Number.POSITIVE_INFINITY, spent: 0 };
    for (const [name, ttl] of Object.entries(ttls)) await store.cache.set(keyOf(name), Buffer.from('x'), ttl);
    expect((await redis.command('pttl', `${SHARD}:entry:${keyOf('endless')}`)) / DAY).toBeCloseTo(30, 2);
    await until(async () => !(await store.cache.get(keyOf('brief'))));
    expect(await present(store.cache, ['endless', 'spent'])).toEqual([true, false]);
  });

  it.each([
    [20, 10_000],
    [4100, 2000],
    [70_000, 200],
  ])('really takes no more memory than its share, with values of %d bytes', async (size, count) => {
    const { redis, store } = await setUp({ cacheSize: 2 * MB });
    await times(count, (index) => store.cache.set(keyOf(index), Buffer.alloc(size), MINUTE));
    await store.close();
    const used = async () => {
      await until(async () => (await infoNumber(redis, 'clients', 'connected_clients')) === 1);
      return infoNumber(redis, 'memory', 'used_memory');
    };
    const full = await used();
    await redis.command('flushall', 'sync');
    const taken = full - (await used());
    expect(taken).toBeLessThanOrEqual(2 * MB);
    expect(taken).toBeGreaterThan(MB);
  });

  it.each(['noeviction', 'allkeys-lru'])('leaves limits intact when flooded under %s', async (policy) => {
    const { redis, store } = await setUp({}, ['--maxmemory', '10mb', '--maxmemory-policy', policy]);
    const claim = claimOf([[1, MINUTE]], 'deny');
    await store.limits.take(claim);
    await store.budgets.take(claim);
    await store.cache.set(keyOf('huge'), Buffer.alloc(8 * MB), MINUTE);
    await times(400, (index) => store.cache.set(keyOf(index), Buffer.alloc(100_000), MINUTE));
    expect(await present(store.cache, ['huge', 0, 399])).toEqual([false, false, true]);
    expect((await store.limits.take(claim)).admitted).toBe(false);
    expect((await store.budgets.take(claim)).admitted).toBe(false);
    expect((await store.limits.take(claimOf([[1, MINUTE]], 'deny'))).admitted).toBe(true);
    expect(await infoNumber(redis, 'stats', 'evicted_keys')).toBe(0);
  });

  it('does not fill Redis with replies when many ask for a large value at once', async () => {
    const { redis, store } = await setUp({}, ['--maxmemory', '16mb']);
    await store.cache.set(keyOf('a'), Buffer.alloc(MB), MINUTE);
    expect(await present(store.cache, 'a'.repeat(60))).toEqual(Array(60).fill(true));
    expect(await infoNumber(redis, 'memory', 'used_memory_peak')).toBeLessThan(16 * MB);
  });

  it('reads values that end on or beside the edge of a piece', async () => {
    const { cache } = (await setUp()).store;
    for (const size of [MB / 2 - 9, MB / 2 - 8, MB / 2 - 7, MB - 8]) {
      const value = randomBytes(size);
      await cache.set(keyOf('a'), value, MINUTE);
      expect((await cache.get(keyOf('a'))).equals(value)).toBe(true);
    }
  });

  it('never gives a mix of two values when one replaces the other in mid-read', async () => {
    const { cache } = (await setUp()).store;
    await cache.set(keyOf('a'), Buffer.alloc(2 * MB, 0), MINUTE);
    const reading = cache.get(keyOf('a'));
    // Queued behind the look-up, so this returns as the first piece is being asked for.
    await cache.get(keyOf('absent'));
    await cache.set(keyOf('a'), Buffer.alloc(2 * MB, 1), MINUTE);
    expect(await reading).toBeUndefined();
    expect((await cache.get(keyOf('a'))).includes(0)).toBe(false);
  });

  it.each(['index', 'sizes'])('goes on storing after Redis evicts its %s', async (part) => {
    const { redis, store } = await setUp({ cacheSize: 200_000 });
    await store.cache.set(keyOf('a'), Buffer.alloc(100_000), MINUTE);
    await redis.command('del', `${SHARD}:${part}`);
    for (const name of 'bc') await store.cache.set(keyOf(name), Buffer.alloc(100_000), MINUTE);
    expect(await present(store.cache, 'bc')).toEqual([false, true]);
  });
});

describe.skipIf(!hasRedis)('a lease', () => {
  const key = keyOf('leased');
  const name = `test:v1:lease:{${key}}`;

  it('renews itself while held, and lapses when its node is gone', async () => {
    const { redis, store } = await setUp();
    const other = await openNode(redis.url);
    await store.cache.lease(key);
    const firstExpiry = await redis.command('pexpiretime', name);
    await until(async () => (await redis.command('pexpiretime', name)) > firstExpiry);
    expect(await other.cache.lease(key)).toBeUndefined();
    await store.close();
    expect(await redis.command('pttl', name)).toBeLessThanOrEqual(1500);
    await until(() => other.cache.lease(key));
  });

  it('is renewed and released only by its owner', async () => {
    const { redis, store } = await setUp();
    const [renewing, released] = [await store.cache.lease(key), await store.cache.lease(keyOf(2))];
    await redis.command('mset', name, 'another', `test:v1:lease:{${keyOf(2)}}`, 'another');
    await released.release();
    await sleep(500);
    expect(await redis.command('pttl', name)).toBe(-1);
    expect(await store.cache.lease(keyOf(2))).toBeUndefined();
    await renewing.release();
  });

  it('is released only after what its holder stored has arrived', async () => {
    const { redis, store } = await setUp();
    const other = await openNode(redis.url);
    const lease = await store.cache.lease(key);
    const order = [];
    await Promise.all([
      store.cache.set(key, randomBytes(2 * MB), MINUTE).then(() => order.push('stored')),
      lease.release().then(() => order.push('released')),
    ]);
    expect(order).toEqual(['stored', 'released']);
    expect(await redis.command('exists', `${SHARD}:entry:${key}`)).toBe(1);
    expect(await other.cache.lease(key)).toBeDefined();
  });
});
