import type { Semaphore } from '../core/semaphore.ts';
import { type Attempt, type Step, whenRead } from './attempt.ts';

/** Lets so many calls be under way at once. `refuse` throws for a call that would only be refused after its wait. */
export function queueing(slots: Semaphore, refuse: (attempt: Attempt) => void): Step {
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
