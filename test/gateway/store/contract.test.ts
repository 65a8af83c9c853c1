import { randomBytes, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { EVERYTHING } from '../../../gateway/store/types.ts';
import { until } from '../../support/http.ts';
import { hasRedis, startCluster, startRedis, startSentinel } from '../../support/redis.ts';
import { admittedOf, claimOf, keyOf, MB, MINUTE, openNode, times } from './support.ts';

const BACKENDS = {
  memory: async () => ({ url: undefined, close() {} }),
  ...(hasRedis && { 'one Redis': startRedis, Sentinel: startSentinel, Cluster: startCluster }),
};

describe.each(Object.keys(BACKENDS))('a store on %s', (name) => {
  let backend;
  beforeAll(async () => {
    backend = await BACKENDS[name]();
  });
  afterAll(() => backend.close());
  const open = (prefix = randomUUID()) => openNode(backend.url, { prefix });

  it('tells each of many simultaneous callers what is left after it', async () => {
    const { limits } = await open();
    const claim = claimOf([[4, MINUTE]]);
    const verdicts = await times(6, () => limits.take(structuredClone(claim)));
    expect(verdicts.map(({ admitted }) => admitted)).toEqual([true, true, true, true, false, false]);
    expect(verdicts.map(({ counters }) => counters[0].remaining)).toEqual([3, 2, 1, 0, 0, 0]);
    for (const { counters } of verdicts) {
      expect(counters[0].resetIn).toBeGreaterThan(MINUTE / 2);
      expect(counters[0].resetIn).toBeLessThanOrEqual(MINUTE);
    }
  });

  it('takes from every counter or from none', async () => {
    const { limits } = await open();
    const both = claimOf([
      [100, MINUTE],
      [2, MINUTE],
    ]);
    const verdicts = await times(5, () => limits.take(both));
    expect(admittedOf(verdicts)).toBe(2);
    expect((await limits.take(both)).counters.map(({ remaining }) => remaining)).toEqual([98, 0]);
    const wide = await limits.take({ ...both, counters: [both.counters[0]] });
    expect(wide).toMatchObject({ admitted: true, counters: [{ remaining: 97 }] });
  });

  it('reserves from every counter or from none, and adjusts each apart', async () => {
    const { allowances } = await open();
    const claim = claimOf([
      [1000, MINUTE],
      [100, MINUTE],
    ]);
    const left = (counters) => counters.map(({ remaining }) => remaining);
    const reservations = await times(5, () => allowances.reserve(claim, [10, 40]));
    expect(reservations.map(({ admitted }) => admitted)).toEqual([true, true, false, false, false]);
    expect(left(reservations[4].counters)).toEqual([980, 20]);
    expect(reservations[4].counters[1].resetIn).toBeGreaterThan(MINUTE / 2);
    expect(left(await reservations[0].adjust([5, -40]))).toEqual([975, 60]);
    expect(left(await reservations[1].adjust([-10, 500]))).toEqual([985, 0]);
    expect((await allowances.reserve(claim, [0, 0])).admitted).toBe(false);
  });

  it("gives nothing back from a later call's reserve once its own has left the window", async () => {
    const { allowances } = await open();
    const claim = claimOf([[100, 600]]);
    const early = await allowances.reserve(claim, [100]);
    await until(async () => (await allowances.reserve(claim, [100])).admitted);
    const reservedAt = performance.now();
    const [{ remaining }] = await early.adjust([-100]);
    // On a stalled machine the later reserve may have left the window too.
    if (performance.now() - reservedAt < 300) expect(remaining).toBe(0);
  });

  it('gives out as many places as there are, and frees each once', async () => {
    const { places } = await open();
    const claim = { group: 'chat:all', limit: 2, onStoreFailure: 'deny' };
    const takeFive = async () => (await times(5, () => places.take(claim))).filter(Boolean);
    const taken = await takeFive();
    expect(taken).toHaveLength(2);
    expect(await places.take({ ...claim, group: 'other:all' })).toBeDefined();
    await taken[0].release();
    await taken[0].release();
    expect(await takeFive()).toHaveLength(1);
  });

  it('peeks without taking', async () => {
    const { budgets } = await open();
    const claim = claimOf([[1, MINUTE]]);
    expect(await budgets.peek(claim)).toEqual({ admitted: true, counters: [{ remaining: 1, resetIn: 0 }] });
    expect((await budgets.take(claim)).admitted).toBe(true);
    expect(await budgets.peek(claim)).toMatchObject({ admitted: false, counters: [{ remaining: 0 }] });
  });

  it('keeps groups, counters, limits and budgets apart', async () => {
    const { limits, budgets } = await open();
    const claim = (group, key) => ({
      group,
      counters: [{ key, limit: 1, window: MINUTE }],
      onStoreFailure: 'deny',
    });
    const claims = [claim('a', 'b:c'), claim('a:b', 'c'), claim('a', 'c'), claim('__proto__', 'é \r\n')];
    const takeAll = () => Promise.all(claims.flatMap((one) => [limits.take(one), budgets.take(one)]));
    expect(admittedOf(await takeAll())).toBe(8);
    expect(admittedOf(await takeAll())).toBe(0);
  });

  it('admits a retry that waits for resetIn, whatever was refused meanwhile', async () => {
    const { limits } = await open();
    const claim = claimOf([[2, 300]]);
    const [, , refusal] = await times(3, () => limits.take(claim));
    expect(refusal.admitted).toBe(false);
    // A timer can fire a millisecond early.
    await Promise.all([sleep(refusal.counters[0].resetIn + 2), times(5, () => limits.take(claim))]);
    expect((await limits.take(claim)).admitted).toBe(true);
  });

  it('waits for enough slots when a limit has been lowered', async () => {
    const { limits } = await open();
    const claim = claimOf([[3, MINUTE]]);
    await limits.take(claim);
    await sleep(50);
    const secondAt = performance.now();
    await limits.take(claim);
    claim.counters[0].limit = 1;
    const { admitted, counters } = await limits.take(claim);
    expect([admitted, counters[0].remaining]).toEqual([false, 0]);
    expect(counters[0].resetIn).toBeGreaterThanOrEqual(MINUTE - (performance.now() - secondAt) - 1);
  });

  it.each([5, 50])('admits at most %d in any span of a window, under steady pressure', async (limit) => {
    const { limits } = await open();
    const window = 150;
    const claim = claimOf([[limit, window]], 'deny');
    const admissions = [];
    while (admissions.length < 3.5 * limit) {
      const asked = performance.now();
      const verdicts = await times(2, () => limits.take(claim));
      for (const { admitted } of verdicts) if (admitted) admissions.push({ asked, told: performance.now() });
      await sleep(1);
    }
    const spans = admissions.slice(limit).map(({ told }, index) => told - admissions[index].asked);
    expect(Math.min(...spans)).toBeGreaterThanOrEqual(window - 0.1);
  });

  it('purges what came before, at once, and nothing that comes after', async () => {
    const { purges } = await open();
    const before = purges.mark;
    const told = purges.purge(['tag:a']);
    expect(purges.purgedSince('local', before.local, ['route:r', 'tag:a'])).toBe(true);
    expect(purges.purgedSince('local', before.local, ['tag:b'])).toBe(false);
    expect(purges.purgedSince('local', purges.mark.local, ['tag:a'])).toBe(false);
    expect(await told).toBe(true);
    expect(purges.mark.local).toBe(before.local + 1);

    const between = purges.mark;
    await purges.purge([EVERYTHING]);
    expect(purges.purgedSince('local', between.local, [])).toBe(true);
    expect(purges.purgedSince('local', purges.mark.local, ['tag:a'])).toBe(false);
  });

  it('never lets a purge lapse when there are too many to remember', async () => {
    const { purges } = await open();
    const before = purges.mark;
    await purges.purge(['first']);
    await purges.purge(Array.from({ length: 50_001 }, (_, index) => `tag:${index}`));
    expect(purges.purgedSince('local', before.local, ['first'])).toBe(true);
    expect(purges.purgedSince('local', purges.mark.local, ['first', 'tag:50000'])).toBe(false);
  });

  if (name === 'memory') return;

  it('admits exactly the limit between three nodes', async () => {
    const prefix = randomUUID();
    const nodes = await times(3, () => open(prefix));
    const claims = Array.from({ length: 6 }, () => claimOf([[100, MINUTE]], 'deny'));
    const totals = await times(claims.length, async (index) => {
      const runs = await times(30, async (caller) => {
        const verdicts = [];
        while (verdicts.length < 8) verdicts.push(await nodes[caller % 3].limits.take(claims[index]));
        return verdicts;
      });
      return admittedOf(runs.flat());
    });
    expect(totals).toEqual(claims.map(() => 100));
  });

  it('carries a value of 8 MB', async () => {
    const { cache } = await open();
    const value = randomBytes(8 * MB);
    // On a starved machine Redis can take so long over it that it counts as away for a moment.
    const found = await until(async () => {
      await cache.set(keyOf('large'), value, MINUTE);
      return cache.get(keyOf('large'));
    });
    expect(found.equals(value)).toBe(true);
  });

  it('shares binary values, leases and purges', async () => {
    const prefix = randomUUID();
    const [a, b] = await times(2, () => open(prefix));
    const values = [100_000, 0, ...Array(30).fill(1000)].map((size) => randomBytes(size));
    await times(values.length, (index) => a.cache.set(keyOf(index), values[index], MINUTE));
    const found = await times(values.length, (index) => b.cache.get(keyOf(index)));
    expect(found.map((value, index) => value?.equals(values[index]))).toEqual(values.map(() => true));
    expect(await b.cache.get(keyOf('absent'))).toBeUndefined();

    const leases = await times(10, (index) => [a, b][index % 2].cache.lease(keyOf('leased')));
    expect(leases.filter(Boolean)).toHaveLength(1);

    const before = b.purges.mark;
    await a.purges.purge(['tag:a']);
    await until(() => b.purges.purgedSince('local', before.local, ['tag:a']));
    expect(b.purges.purgedSince('shared', before.shared, ['tag:a'])).toBe(true);
    expect(b.purges.purgedSince('shared', before.shared, ['tag:b'])).toBe(false);
    expect(b.purges.mark.shared).toBe(a.purges.mark.shared);
  });
});
