import { setTimeout as sleep } from 'node:timers/promises';
import type { LoginStore } from '../../../store/types.ts';
import { issuerUnavailable } from './issuer.ts';

/** The pause between two tries, in milliseconds. */
const POLL = 40;

interface Lock {
  store: Pick<LoginStore, 'lock' | 'unlock'>;
  key: string;
  /** How long the lock lasts, and so the longest wait to take it or to release it, in milliseconds. */
  ttl: number;
  /** Asked while another node holds the lock. False ends the wait, and the work is not done. */
  isStillNeeded(): Promise<boolean>;
  /** Gets a failure to lock or to do the work, before the lock is released. It may rethrow. */
  onError(error: unknown): Promise<void>;
}

/** Runs `work` on one node at a time. */
export async function withLock(lock: Lock, work: () => Promise<void>): Promise<void> {
  try {
    if (await acquire(lock)) await work();
  } catch (error) {
    await lock.onError(error);
  } finally {
    // Release even after a failure to lock, since a frozen Redis may still carry that command out.
    await release(lock);
  }
}

async function acquire({ store, key, ttl, isStillNeeded }: Lock): Promise<boolean> {
  const giveUpAt = performance.now() + ttl;
  while (!(await store.lock(key, ttl))) {
    await sleep(POLL);
    if (!(await isStillNeeded())) return false;
    if (performance.now() > giveUpAt) throw issuerUnavailable('Another node has not finished the refresh.');
  }
  return true;
}

async function release({ store, key, ttl }: Lock): Promise<void> {
  const expiresAt = performance.now() + ttl;
  while (!(await store.unlock(key))) {
    if (performance.now() >= expiresAt) return;
    await sleep(POLL, undefined, { ref: false });
  }
}

/** Repeats `attempt` while it rejects. After `giveUpAt`, by `performance.now()`, it passes the rejection on. */
export async function retryUntil<T>(giveUpAt: number, attempt: () => Promise<T>): Promise<T> {
  while (true) {
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > giveUpAt) throw error;
    }
    await sleep(POLL, undefined, { ref: false });
  }
}
