import type { Reply } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import { parseRetryAfter } from '../http/dates.ts';
import { header } from '../http/headers.ts';
import type { BudgetState } from '../public/snapshot.ts';
import { type LimitCheck, type Limiter, retryDelayOf } from '../store/types.ts';
import type { Attempt, Interceptor } from './attempt.ts';
import type { UpstreamConfig } from './settings.ts';

const LONGEST_PAUSE = 3_600_000;

export type Quota = ReturnType<typeof createQuota>;

/** Enforces an upstream's quota: the declared budget, and any pause that it has asked for with a 429. */
export function createQuota({ name, budget, retryAfter }: UpstreamConfig, limiter: Limiter) {
  const lowestLast = budget?.rates.toSorted((a, b) => b.limit - a.limit) ?? [];
  const byWindow = new Map(lowestLast.map((rate) => [rate.window, { ...rate, key: String(rate.window) }]));
  const claim: LimitCheck | undefined = budget && {
    group: `budget:${encodeURIComponent(budget.group)}`,
    counters: [...byWindow.values()].reverse(),
    onStoreFailure: budget.onStoreFailure,
  };
  let pausedUntil = 0;
  const pausedFor = () => pausedUntil && Math.max(0, pausedUntil - performance.now());

  /**
   * How long this call must wait. One with the caller's own credentials uses that caller's quota, so it is
   * never paused.
   */
  const pauseFor = ({ request }: Attempt) => (request.personal ? 0 : pausedFor());

  function throwIfPaused(attempt: Attempt): void {
    const wait = pauseFor(attempt);
    if (wait > 0) throw upstreamBusy(name, wait);
  }

  /** Pauses calls for as long as a 429 asks, unless the 429 concerns one caller's own credentials. */
  function pauseOn429({ request }: Attempt, { headers }: Reply): void {
    if (request.personal) return;
    const wait = parseRetryAfter(header(headers, 'retry-after')) ?? retryAfter;
    if (wait) pausedUntil = Math.max(pausedUntil, performance.now() + Math.min(wait, LONGEST_PAUSE));
  }

  const pausing: Interceptor = (next) => (attempt) => {
    const wait = pauseFor(attempt);
    if (wait > 0) return Promise.reject(upstreamBusy(name, wait));
    attempt.onTooMany = pauseOn429;
    return next(attempt);
  };

  /** Takes one call from the budget for each dial, or throws. */
  const spending: Interceptor | undefined =
    claim &&
    ((next) => async (attempt) => {
      const verdict = await attempt.deadline.race(Promise.resolve(limiter.take(claim)));
      if (verdict.admitted) return next(attempt);
      const detail = `The budget for the upstream "${name}" is spent.`;
      throw new GatewayError('budget_exhausted', detail, { retryAfter: retryDelayOf(verdict) });
    });

  async function remaining(): Promise<BudgetState[]> {
    if (!claim) return [];
    const { counters } = await limiter.peek({ ...claim, onStoreFailure: 'local' });
    return claim.counters.map(({ limit, window }, at) => ({
      limit,
      window,
      remaining: counters[at]?.remaining ?? 0,
    }));
  }

  return { pausedFor, throwIfPaused, pausing, spending, remaining };
}

export function upstreamBusy(upstream: string, retryAfter: number): GatewayError {
  return new GatewayError('budget_exhausted', `The upstream "${upstream}" has asked for fewer calls.`, {
    retryAfter,
  });
}
