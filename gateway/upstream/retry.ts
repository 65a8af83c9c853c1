import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { type GatewayError, toGatewayError } from '../core/errors.ts';
import { parseRetryAfter } from '../http/dates.ts';
import { header } from '../http/headers.ts';
import { isServerFailure } from '../http/status.ts';
import type { Attempt, Interceptor } from './attempt.ts';
import { closedWhileIdle, neverSent } from './failures.ts';
import { isBuffered, isRepeatable } from './repeatable.ts';
import type { RetryBudget } from './retry-budget.ts';
import type { UpstreamRequest } from './types.ts';

const FIRST_BACKOFF = 100;
const LONGEST_BACKOFF = 2000;

/** Repeats a failed call after a wait, where that is safe and there is time. */
export function retrying(
  retries: number,
  retryBudget: RetryBudget,
  isBreakerOpen: () => boolean,
): Interceptor {
  function mayRetryAfter(delay: number | undefined, attempt: Attempt): delay is number {
    if (delay === undefined || delay >= attempt.deadline.remaining()) return false;
    return !isBreakerOpen() && retryBudget.take(attempt);
  }

  /**
   * How long to wait before repeating a request that got this reply. Undefined if it must not be repeated.
   */
  function delayAfterReply(attempt: Attempt, { status, headers }: Reply, retried: number) {
    if (status < 429 || retried >= retries || !isRepeatable(attempt.request)) return undefined;
    const asked = parseRetryAfter(header(headers, 'retry-after'));
    if (status === 429) return asked === undefined ? undefined : asked + backoff(retried);
    if (!isServerFailure(status)) return undefined;
    // Ignore a failing target's `Retry-After` when moving to another, as when one target drains before a
    // restart.
    const wait = asked && !retryBudget.movesToWorkingTarget(attempt) ? asked : 0;
    return wait + backoff(retried);
  }

  return (next) => {
    // Not async: `await` makes a second promise, and under Next each promise runs its async hooks.
    function send(attempt: Attempt, retried: number): Promise<Reply> {
      const { request } = attempt;
      attempt.healthy = undefined;
      return next(attempt).then(
        (reply) => {
          const delay = delayAfterReply(attempt, reply, retried);
          if (!mayRetryAfter(delay, attempt)) {
            retryBudget.requestEnded();
            return reply;
          }
          discard(reply.body);
          return sendAfter(delay, attempt, retried + 1);
        },
        (error) => {
          const delay = delayAfterError(request, toGatewayError(error), retried, retries);
          return mayRetryAfter(delay, attempt) ? sendAfter(delay, attempt, retried + 1) : giveUp(error);
        },
      );
    }

    function sendAfter(delay: number, attempt: Attempt, retried: number): Promise<Reply> {
      return attempt.deadline.sleep(delay).then(() => send(attempt, retried), giveUp);
    }

    function giveUp(error: unknown): never {
      retryBudget.requestEnded();
      throw error;
    }

    return (attempt) => {
      retryBudget.requestBegan();
      return send(attempt, 0);
    };
  };
}

/** How long to wait before repeating a request that got no reply. Undefined if it must not be repeated. */
function delayAfterError(request: UpstreamRequest, error: GatewayError, retried: number, retries: number) {
  if (error.code !== 'upstream_failed' || !isBuffered(request)) return undefined;
  const { cause } = error.extras;
  if (!isRepeatable(request) && !neverSent(cause)) return undefined;
  if (retried === 0 && closedWhileIdle(cause)) return 0;
  return retried < retries ? backoff(retried) : undefined;
}

/** Exponential backoff with jitter, so that nodes that failed together do not retry together. */
function backoff(retried: number): number {
  return Math.min(FIRST_BACKOFF * 2 ** retried, LONGEST_BACKOFF) * (0.5 + Math.random() / 2);
}
