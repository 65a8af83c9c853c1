import type { Deadline } from '../core/deadline.ts';

export const TOO_SLOW = Symbol('too slow');

/** How long a request may wait for Redis. The other half of its time is kept for the upstream. */
export const redisAllowance = (deadline: Deadline): number => deadline.remaining() / 2;

/** Redis's answer, or `TOO_SLOW` after `allowance` milliseconds. Throws if the deadline ends first. */
export function waitForRedis<T>(
  answer: Promise<T>,
  allowance: number,
  deadline: Deadline,
): Promise<T | typeof TOO_SLOW> {
  let timer: NodeJS.Timeout;
  const expiry = new Promise<typeof TOO_SLOW>((resolve) => {
    timer = setTimeout(resolve, allowance, TOO_SLOW);
  });
  return deadline.race(Promise.race([answer, expiry])).finally(() => clearTimeout(timer));
}
