import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { LocalAllowances } from '../../../gateway/store/local-allowances.ts';
import { MAX_POSTPONED } from '../../../gateway/store/redis/allowances.ts';
import { until } from '../../support/http.ts';
import { hasRedis, startRedis, startRelay } from '../../support/redis.ts';
import '../../support/seed.ts';
import { admittedOf, claimOf, MINUTE, openNode, reaches, scoped, times } from './support.ts';

// contract.test.ts has what holds in memory and in each kind of Redis alike.

const leftOf = async ({ allowances }, claim) => (await allowances.reserve(claim, [0])).counters[0].remaining;

describe('allowances in memory', () => {
  const [LIMIT, WINDOW] = [100, 320];
  const step = fc.record({ gap: fc.nat(40), reserve: fc.nat(60), share: fc.nat(10), settles: fc.nat(5) });

  /** Reserves at each step, and settles some earlier call for a share of its reserve. */
  function replay(steps, check) {
    let now = 0;
    const allowances = new LocalAllowances({ maxCounters: 10, clock: () => now });
    const claim = claimOf([[LIMIT, WINDOW]]);
    const calls = [];
    const takenWithin = (span) => calls.reduce((sum, { at, cost }) => sum + (at + span > now ? cost : 0), 0);
    for (const { gap, reserve, share, settles } of steps) {
      now += gap;
      const earlier = calls.at(-1 - settles);
      const returned = earlier ? Math.floor((earlier.cost * share) / 10) : 0;
      earlier?.adjust([-returned]);
      if (earlier) earlier.cost -= returned;
      const { admitted, adjust } = allowances.reserve(claim, [reserve]);
      check(admitted, Math.max(1, reserve), takenWithin);
      if (admitted) calls.push({ at: now, cost: reserve, adjust });
    }
  }

  it('never let a window hold more than the limit, and give room back at most a 32nd of a window late', () => {
    const check = (admitted, needed, takenWithin) =>
      admitted
        ? expect(takenWithin(WINDOW) + needed).toBeLessThanOrEqual(LIMIT)
        : expect(takenWithin(WINDOW + WINDOW / 32) + needed).toBeGreaterThan(LIMIT);
    fc.assert(fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => replay(steps, check)));
  });

  it('tell a refused call when its whole reserve will fit', () => {
    let now = 0;
    const allowances = new LocalAllowances({ clock: () => now });
    const claim = claimOf([[LIMIT, WINDOW]]);
    for (now of [0, 100, 200]) allowances.reserve(claim, [30]);
    expect(allowances.reserve(claim, [60]).counters).toEqual([{ remaining: 10, resetIn: 220 }]);
    now += 220;
    expect(allowances.reserve(claim, [60]).admitted).toBe(true);
  });
});

describe.runIf(hasRedis)('allowances in Redis', () => {
  let redis;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.close());

  /** Two nodes, of which the first can be cut off. */
  async function twoNodes() {
    const prefix = randomUUID();
    const relay = await scoped(startRelay(redis.port));
    const [node, other] = await Promise.all([relay.url, redis.url].map((url) => openNode(url, { prefix })));
    const cut = () => Promise.all([relay.cut(), reaches(node, 'down')]);
    return { node, other, cut, restore: relay.restore, prefix };
  }

  it('are shared exactly by nodes that reserve at once', async () => {
    const { node, other } = await twoNodes();
    const claim = claimOf([[1000, MINUTE]], 'deny');
    expect(admittedOf(await times(60, (at) => [node, other][at % 2].allowances.reserve(claim, [30])))).toBe(
      33,
    );
  });

  it('are stored apart from counts of requests, in format 1, and expire', async () => {
    const { other, prefix } = await twoNodes();
    const claim = claimOf([[1000, MINUTE]]);
    await other.limits.take(claim);
    await other.allowances.reserve(claim, [30]);
    const key = `${prefix}:v1:cost:{${claim.group}}:f1:${claim.counters[0].key}`;
    const unpack = "return { select(2, struct.unpack('<dd', redis.call('GET', KEYS[1]))) }";
    expect(await redis.command('eval', unpack, 1, key)).toEqual([30, 17]);
    expect(await redis.command('pttl', key)).toBeGreaterThan(MINUTE / 2);
    expect((await other.limits.peek(claim)).counters[0].remaining).toBe(999);
  });

  it('go on from what a node had counted while Redis is unavailable, or are denied', async () => {
    const { node, cut } = await twoNodes();
    const claim = claimOf([[100, MINUTE]]);
    await (await node.allowances.reserve(claim, [50])).adjust([20]);
    await cut();
    expect((await node.allowances.reserve(claim, [31])).admitted).toBe(false);
    expect((await node.allowances.reserve(claim, [30])).admitted).toBe(true);
    await expect(node.allowances.reserve({ ...claim, onStoreFailure: 'deny' }, [1])).rejects.toMatchObject({
      code: 'store_unavailable',
    });
  });

  it('get the costs that were settled meanwhile once Redis returns, up to a bound', async () => {
    const { node, other, cut, restore } = await twoNodes();
    const claim = claimOf([[100_000, MINUTE]], 'deny');
    const { adjust } = await node.allowances.reserve(claim, [50]);
    await cut();
    await times(MAX_POSTPONED + 5, () => adjust([1]));
    restore();
    const expected = 100_000 - 50 - MAX_POSTPONED;
    await until(async () => (await leftOf(other, claim)) <= expected);
    await sleep(300);
    expect(await leftOf(other, claim)).toBe(expected);
  });
});
