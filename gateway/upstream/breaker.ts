import { GatewayError } from '../core/errors.ts';
import type { BreakerState } from '../public/snapshot.ts';
import type { Step } from './attempt.ts';

export type Breaker = ReturnType<typeof createBreaker>;

/** Opens after `threshold` failures in a row. After the cooldown one call is let through, and its fate decides. */
export function createBreaker(upstream: string, threshold: number, cooldown: number) {
  let failures = 0;
  let openUntil: number | undefined;
  let probing = false;

  function state(): BreakerState {
    if (openUntil === undefined) return 'closed';
    return performance.now() < openUntil ? 'open' : 'half-open';
  }

  function throwIfOpen(): void {
    if (openUntil === undefined || (state() === 'half-open' && !probing)) return;
    const detail = `The upstream "${upstream}" is failing, so calls to it are paused.`;
    throw new GatewayError('circuit_open', detail, {
      retryAfter: Math.max(0, openUntil - performance.now()),
    });
  }

  function record(probe: boolean, healthy: boolean | undefined): void {
    if (probe) probing = false;
    const startedBeforeOpening = openUntil !== undefined && !probe;
    if (healthy === undefined || startedBeforeOpening) return;
    failures = healthy ? 0 : failures + 1;
    openUntil = failures >= threshold ? performance.now() + cooldown : undefined;
  }

  const step: Step = (next) => async (attempt) => {
    throwIfOpen();
    const probe = openUntil !== undefined;
    probing = probe;
    try {
      return await next(attempt);
    } finally {
      record(probe, attempt.healthy);
    }
  };

  return { state, throwIfOpen, step };
}
