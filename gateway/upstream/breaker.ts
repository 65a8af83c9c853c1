import { GatewayError } from '../core/errors.ts';
import type { BreakerState } from '../public/snapshot.ts';
import type { Interceptor } from './attempt.ts';
import type { UpstreamConfig } from './settings.ts';

export type Breaker = ReturnType<typeof createBreaker>;

/**
 * A circuit breaker. It opens after `failures` failures in a row, but only if every target is failing, since
 * the balancer deals with one bad target. After the cooldown, one trial call decides whether it closes.
 */
export function createBreaker(
  upstream: string,
  { failures: threshold, cooldown }: NonNullable<UpstreamConfig['breaker']>,
  isEveryTargetFailing: () => boolean,
) {
  let failures = 0;
  let openUntil: number | undefined;
  let isTrialUnderWay = false;

  function state(): BreakerState {
    if (openUntil === undefined) return 'closed';
    return performance.now() < openUntil ? 'open' : 'half-open';
  }

  function throwIfOpen(): void {
    if (openUntil === undefined || (state() === 'half-open' && !isTrialUnderWay)) return;
    const detail = `The upstream "${upstream}" is failing, so calls to it are paused.`;
    throw new GatewayError('circuit_open', detail, {
      retryAfter: Math.max(0, openUntil - performance.now()),
    });
  }

  function record(isTrial: boolean, healthy: boolean | undefined): void {
    if (isTrial) isTrialUnderWay = false;
    const startedBeforeOpening = openUntil !== undefined && !isTrial;
    if (healthy === undefined || startedBeforeOpening) return;
    failures = healthy ? 0 : failures + 1;
    const opens = failures >= threshold && isEveryTargetFailing();
    openUntil = opens ? performance.now() + cooldown : undefined;
  }

  const interceptor: Interceptor = (next) => async (attempt) => {
    throwIfOpen();
    const isTrial = openUntil !== undefined;
    isTrialUnderWay = isTrial;
    try {
      return await next(attempt);
    } finally {
      record(isTrial, attempt.healthy);
    }
  };

  return { state, throwIfOpen, interceptor };
}
