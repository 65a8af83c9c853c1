import { GatewayError } from '../core/errors.ts';
import type { OnceStore } from './types.ts';

const MAX_CLAIMS = 1_000_000;
const SWEEP_INTERVAL = 10_000;

/**
 * Remembers used single-use tokens in memory. A full table refuses new tokens, since evicting an old one
 * would let it be used again.
 */
export class LocalOnce implements OnceStore {
  readonly #until = new Map<string, number>();
  #nextSweep = 0;

  claim(key: string, ttl: number): boolean {
    const now = Date.now();
    if (now >= this.#nextSweep) {
      this.#nextSweep = now + SWEEP_INTERVAL;
      for (const [claimed, until] of this.#until) if (until <= now) this.#until.delete(claimed);
    }
    if ((this.#until.get(key) ?? 0) > now) return false;
    if (this.#until.size >= MAX_CLAIMS)
      throw new GatewayError(
        'overloaded',
        'Too many single-use URLs have been used and have yet to expire.',
        { retryAfter: SWEEP_INTERVAL },
      );
    this.#until.set(key, now + ttl);
    return true;
  }
}
