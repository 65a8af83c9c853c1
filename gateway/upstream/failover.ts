import type { Reply } from '../core/call.ts';
import { isGatewayError } from '../core/errors.ts';
import type { Attempt, Interceptor } from './attempt.ts';
import { neverSent } from './failures.ts';
import { hasWholeBody, isRepeatable } from './repeatable.ts';
import type { RetryBudget } from './retry-budget.ts';

/** Dials again at once when a connection fails. The balancer then picks another target, if it has a healthy one. */
export function failingOver(targetCount: number, retryBudget: RetryBudget): Interceptor {
  function mayFailOver(attempt: Attempt, error: unknown): boolean {
    if (!isGatewayError(error) || error.code !== 'upstream_failed') return false;
    if (attempt.deadline.reason) return false;
    // Dials are counted over the whole request, so that each retry does not go round all the targets again.
    if (attempt.dials >= targetCount) return false;
    const { request } = attempt;
    const isSafe = isRepeatable(request) || (neverSent(error.extras.cause) && hasWholeBody(request));
    return isSafe && retryBudget.take(attempt);
  }

  return (next) =>
    function send(attempt): Promise<Reply> {
      return next(attempt).catch((error) => {
        if (!mayFailOver(attempt, error)) throw error;
        return send(attempt);
      });
    };
}
