import { discard } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { type GatewayError, toGatewayError } from '../core/errors.ts';
import { parseRetryAfter } from '../http/dates.ts';
import { header, isSafeMethod } from '../http/headers.ts';
import { isServerFailure } from '../http/status.ts';
import type { Attempt, Step } from './attempt.ts';
import { closedWhileIdle, neverSent } from './failures.ts';
import type { UpstreamRequest } from './types.ts';

const FIRST_BACKOFF = 100;
const LONGEST_BACKOFF = 2000;

/** Repeats a failed call where that is safe, while there is time and `isWorthIt`. */
export function retrying(retries: number, isWorthIt: () => boolean): Step {
  const mayWait = (delay: number | undefined, { deadline }: Attempt): delay is number =>
    delay !== undefined && delay < deadline.remaining() && isWorthIt();

  return (next) => {
    // Not async: `await` makes a second promise, and under Next each promise runs its async hooks.
    function send(attempt: Attempt, number: number): Promise<Reply> {
      const { request, deadline } = attempt;
      const again = (delay: number) => deadline.sleep(delay).then(() => send(attempt, number + 1));
      attempt.healthy = undefined;
      return next(attempt).then(
        (reply) => {
          const delay = reply.status < 429 ? undefined : delayAfterReply(request, reply, number, retries);
          if (!mayWait(delay, attempt)) return reply;
          discard(reply.body);
          return again(delay);
        },
        (error) => {
          const delay = delayAfterError(request, toGatewayError(error), number, retries);
          if (!mayWait(delay, attempt)) throw error;
          return again(delay);
        },
      );
    }
    return (attempt) => send(attempt, 0);
  };
}

/** How long to wait before repeating a request that got this reply; nothing if it must not be repeated. */
function delayAfterReply(request: UpstreamRequest, reply: Reply, attempt: number, retries: number) {
  if (attempt >= retries || !isRepeatable(request)) return undefined;
  const asked = parseRetryAfter(header(reply.headers, 'retry-after'));
  const mayPass = isServerFailure(reply.status) || (reply.status === 429 && asked !== undefined);
  return mayPass ? (asked ?? 0) + backoff(attempt) : undefined;
}

/** The same for a request that got no reply. */
function delayAfterError(request: UpstreamRequest, error: GatewayError, attempt: number, retries: number) {
  if (error.code !== 'upstream_failed' || !isReplayable(request)) return undefined;
  const { cause } = error.extras;
  const idempotent = isIdempotent(request);
  if (idempotent && attempt === 0 && closedWhileIdle(cause)) return 0;
  return attempt < retries && (idempotent || neverSent(cause)) ? backoff(attempt) : undefined;
}

/** Whether it may be sent again although the upstream may have seen it. */
export const isRepeatable = (request: UpstreamRequest): boolean =>
  isReplayable(request) && isIdempotent(request);

function isReplayable({ body }: UpstreamRequest): boolean {
  return body === undefined || Buffer.isBuffer(body);
}

function isIdempotent({ method, readOnly }: UpstreamRequest): boolean {
  return readOnly || isSafeMethod(method) || method === 'PUT' || method === 'DELETE';
}

/** Jittered, so that nodes which failed together do not come back together. */
function backoff(attempt: number): number {
  return Math.min(FIRST_BACKOFF * 2 ** attempt, LONGEST_BACKOFF) * (0.5 + Math.random() / 2);
}
