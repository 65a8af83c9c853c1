import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { LocalLimiter } from '../../../gateway/store/local-limiter.ts';
import { claimOf } from './support.ts';

function withClock() {
  const clock = { now: 0 };
  return { clock, limiter: new LocalLimiter({ maxCounters: 10, clock: () => clock.now }) };
}

const rate = (max) => fc.tuple(fc.integer({ min: 1, max }), fc.integer({ min: 10, max: 1000 }));
const gap = fc.oneof({ weight: 20, arbitrary: fc.nat(6) }, { weight: 1, arbitrary: fc.nat(400) });
const gaps = fc.array(gap, { maxLength: 400, size: 'max' });
const within = (moments, span, now) => moments.filter((moment) => moment + span > now).length;

/** Takes after each gap, and shows `check` the verdict and the moments of the admissions before it. */
function replay(rates, steps, check) {
  const { clock, limiter } = withClock();
  const claim = claimOf(rates);
  const admissions = [];
  for (const step of steps) {
    clock.now += step;
    const verdict = limiter.take(claim);
    check(verdict, admissions, clock.now);
    if (verdict.admitted) admissions.push(clock.now);
  }
}

describe('the local limiter', () => {
  it('admits no more than the limit in any span of one window', () => {
    fc.assert(
      fc.property(fc.array(rate(90), { minLength: 1, maxLength: 3 }), gaps, (rates, steps) =>
        replay(rates, steps, ({ admitted }, before, now) => {
          const hasRoom = rates.every(([limit, window]) => within(before, window, now) < limit);
          if (admitted) expect(hasRoom).toBe(true);
        }),
      ),
    );
  });

  it('refuses only when the limit was reached within a window and a 32nd', () => {
    fc.assert(
      fc.property(rate(90), gaps, ([limit, window], steps) =>
        replay([[limit, window]], steps, ({ admitted }, before, now) => {
          if (!admitted) expect(within(before, (window * 33) / 32, now)).toBeGreaterThanOrEqual(limit);
        }),
      ),
    );
  });

  it('is exact for limits up to 32', () => {
    fc.assert(
      fc.property(rate(32), gaps, ([limit, window], steps) =>
        replay([[limit, window]], steps, ({ admitted, counters }, before, now) => {
          const room = limit - within(before, window, now);
          expect(admitted).toBe(room > 0);
          expect(counters[0].remaining).toBe(Math.max(0, room - 1));
        }),
      ),
    );
  });

  it('names the very moment when a retry is admitted, also after the limit is lowered', () => {
    fc.assert(
      fc.property(rate(90), fc.nat(89), gaps, ([limit, window], cut, steps) => {
        const { clock, limiter } = withClock();
        const claim = claimOf([[limit, window]]);
        for (const step of steps) {
          clock.now += step;
          limiter.take(claim);
        }
        claim.counters[0].limit = limit - (cut % limit);
        let verdict = limiter.take(claim);
        while (verdict.admitted) verdict = limiter.take(claim);
        clock.now += verdict.counters[0].resetIn - 1;
        expect(limiter.take(claim).admitted).toBe(false);
        clock.now += 1;
        expect(limiter.take(claim).admitted).toBe(true);
      }),
    );
  });

  it.each([10, 1e6])('keeps at most 33 slots under a limit of %d', (limit) => {
    const { clock, limiter } = withClock();
    const claim = claimOf([[limit, 1000]]);
    for (clock.now = 1; clock.now < 1000; clock.now++) limiter.record(claim, 1);
    // Each slot comes back at a moment of its own.
    claim.counters[0].limit = 1e6;
    const levels = new Set();
    for (; clock.now <= 2000; clock.now++) levels.add(limiter.peek(claim).counters[0].remaining);
    expect(levels.size - 1).toBeLessThanOrEqual(33);
    expect(Math.max(...levels)).toBe(1e6);
  });

  it('forgets the idlest of its ten counters, and not one that is being refused', () => {
    const { limiter } = withClock();
    const [idle, busy] = [claimOf([[1, 1000]]), claimOf([[1, 1000]])];
    limiter.take(idle);
    limiter.take(busy);
    for (let caller = 0; caller < 50; caller++) {
      limiter.take(claimOf([[1, 1000]]));
      expect(limiter.take(busy).admitted).toBe(false);
    }
    expect(limiter.take(idle).admitted).toBe(true);
  });
});
