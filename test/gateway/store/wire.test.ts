import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';
import { admittedOf, claimOf, keyOf, MINUTE, openNode, scoped, times } from './support.ts';

const TWO_RATES = [
  [100, MINUTE],
  [1000, 60 * MINUTE],
];

describe.skipIf(!hasRedis)('what reaches Redis', () => {
  it('is one call for a claim, one for identical claims, and one write for a turn', async () => {
    const redis = await scoped(startRedis());
    const relay = await scoped(startRelay(redis.port));
    const { limits } = await openNode(relay.url);
    async function callsInEachWrite(work) {
      relay.sent.length = 0;
      await work();
      const counts = relay.sent.map((chunk) => String(chunk).match(/:limit:\S+:0:60000/g)?.length);
      return counts.filter(Boolean);
    }
    const claim = claimOf(TWO_RATES);
    expect(await callsInEachWrite(() => limits.take(claim))).toEqual([1]);
    expect(await callsInEachWrite(() => times(500, () => limits.take(structuredClone(claim))))).toEqual([1]);
    expect(await callsInEachWrite(() => times(20, () => limits.take(claimOf(TWO_RATES))))).toEqual([20]);
  });

  it('is under the prefix, in the right database, and expires', async () => {
    const redis = await scoped(startRedis());
    const store = await openNode(`${redis.url}/2`, { prefix: 'shop' });
    await store.limits.take(claimOf(TWO_RATES));
    await store.budgets.take(claimOf(TWO_RATES));
    await store.purges.purge(['tag:a']);
    await store.cache.set(keyOf(1), Buffer.from('x'), MINUTE);
    await store.cache.get(keyOf(1));
    await store.cache.lease(keyOf(1));
    const list = `redis.call('SELECT', 2)
      local found = {}
      for i, key in ipairs(redis.call('KEYS', '*')) do found[i] = { key, redis.call('PTTL', key) } end
      return found`;
    const keys = await redis.command('eval', list, 0);
    const kinds = keys.map(([key]) => /^shop:v1:(\w+):\{[^{}]+\}/.exec(key)?.[1]);
    expect(new Set(kinds)).toEqual(new Set(['limit', 'budget', 'purges', 'cache', 'lease', 'probe']));
    expect(keys.filter(([, ttl]) => ttl < 0)).toEqual([]);
    expect(await redis.command('dbsize')).toBe(0);
  });

  it('is at most 33 slots for a counter', async () => {
    const redis = await scoped(startRedis());
    const { limits } = await openNode(redis.url);
    const claim = claimOf([[1e9, 640]]);
    const sizes = [];
    for (let round = 0; round < 40; round++) {
      for (let call = 0; call < 5; call++) await Promise.all([limits.take(claim), sleep(3)]);
      sizes.push(await redis.command('strlen', `test:v1:limit:{${claim.group}}:0:640`));
    }
    expect(Math.max(...sizes)).toBeGreaterThan(8 + 16);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(8 + 16 * 33);
  });

  it('survives flushed scripts and foreign values under its keys', async () => {
    const redis = await scoped(startRedis());
    const store = await openNode(redis.url);
    const claim = claimOf(TWO_RATES, 'deny');
    await store.limits.peek(claim);
    await redis.command('script', 'flush');
    await redis.command('set', `test:v1:limit:{${claim.group}}:0:60000`, 'foreign');
    await redis.command('lpush', `test:v1:limit:{${claim.group}}:1:3600000`, 'foreign');
    expect(admittedOf(await times(150, () => store.limits.take(claim)))).toBe(100);
  });
});
