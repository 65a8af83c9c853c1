import type { Semaphore } from '../core/semaphore.ts';
import { type Attempt, type Interceptor, whenRead } from './attempt.ts';

/**
 * Limits how many calls are under way at once. `refuse` throws early for a call that would be refused after
 * its wait anyway.
 */
export function queueing(slots: Semaphore, refuse: (attempt: Attempt) => void): Interceptor {
  const release = () => slots.release();
  return (next) => async (attempt) => {
    refuse(attempt);
    await slots.acquire(attempt.deadline);
    try {
      const reply = await next(attempt);
      whenRead(reply, release);
      return reply;
    } catch (error) {
      release();
      throw error;
    }
  };
}
