import type { Call } from '../../../core/call.ts';
import { GatewayError, toGatewayError } from '../../../core/errors.ts';
import { addressBucket } from '../../../http/client-address.ts';
import { type LimitCheck, type Limiter, retryDelayOf } from '../../../store/types.ts';
import type { CallbackRate } from './settings.ts';

/** How long a callback waits before it looks for room again, in milliseconds. */
const POLL = 50;

/** Limits each address's failed callbacks. Those that succeed do not count, so a whole office can sign in. */
export class CallbackLimit {
  readonly #entry: string;
  readonly #rates: CallbackRate[];
  readonly #limiter: Limiter;
  /** By address, how many callbacks this process has under way. Each of them may yet fail. */
  readonly #underWay = new Map<string, number>();

  constructor(entry: string, rates: CallbackRate[], limiter: Limiter) {
    this.#entry = entry;
    this.#rates = rates;
    this.#limiter = limiter;
  }

  /** Runs `callback` once the address has room for it to fail, and for all its others that are under way. */
  async run<T>(call: Call, callback: () => Promise<T>): Promise<T> {
    if (this.#rates.length === 0) return callback();
    const address = addressBucket(call.address);
    const claim = this.#claimFor(address);
    while (true) {
      const underWay = this.#count(address, +1);
      try {
        if (underWay <= (await this.#failuresLeft(claim))) return await this.#counting(claim, callback);
      } finally {
        this.#count(address, -1);
      }
      await call.deadline.sleep(POLL);
    }
  }

  async #failuresLeft(claim: LimitCheck): Promise<number> {
    const verdict = await this.#limiter.peek(claim);
    if (verdict.admitted) return Math.min(...verdict.counters.map(({ remaining }) => remaining));
    throw new GatewayError('rate_limited', 'Too many logins from your address have failed. Wait a while.', {
      retryAfter: retryDelayOf(verdict),
    });
  }

  async #counting<T>(claim: LimitCheck, callback: () => Promise<T>): Promise<T> {
    try {
      return await callback();
    } catch (error) {
      const isOutage = toGatewayError(error).status >= 500;
      if (!isOutage) await this.#limiter.take(claim);
      throw error;
    }
  }

  #count(address: string, change: number): number {
    const count = (this.#underWay.get(address) ?? 0) + change;
    if (count === 0) this.#underWay.delete(address);
    else this.#underWay.set(address, count);
    return count;
  }

  #claimFor(address: string): LimitCheck {
    const denies = this.#rates.some(({ onStoreFailure }) => onStoreFailure === 'deny');
    return {
      group: `(login)${this.#entry}:${address}`,
      counters: this.#rates.map(({ limit, window }, index) => ({ limit, window, key: `${index}:${window}` })),
      onStoreFailure: denies ? 'deny' : 'local',
    };
  }
}
