import type { Attempt } from './attempt.ts';
import type { Balancer } from './balancer.ts';

const SHARE_OF_REQUESTS = 0.2;
/** The number of retries that are always allowed. A share of a quiet upstream's requests would be zero. */
const ALWAYS_ALLOWED = 10;
/** The length of a counting period, in milliseconds. The current period and the one before it count. */
const PERIOD = 5000;

const noCounts = () => ({ requests: 0, repeats: 0 });

/**
 * A retry budget. It keeps retries and failovers from multiplying the load on an upstream that is already
 * failing.
 */
export class RetryBudget {
  readonly #balancer: Balancer;
  #underWay = 0;
  #period = 0;
  #current = noCounts();
  #previous = noCounts();

  constructor(balancer: Balancer) {
    this.#balancer = balancer;
  }

  requestBegan(): void {
    this.#underWay++;
    this.#advance();
    this.#current.requests++;
  }

  requestEnded(): void {
    this.#underWay--;
  }

  /** Whether a target has failed this request, and its next dial would go to one that works. */
  movesToWorkingTarget({ failedTargets }: Attempt): boolean {
    return failedTargets.length > 0 && this.#balancer.hasWorkingTarget(failedTargets);
  }

  /** Whether this request may be dialled again. If so, the repeat is counted against the budget. */
  take(attempt: Attempt): boolean {
    this.#advance();
    const isAlone = this.#underWay === 1;
    // Moving to a working target is always allowed: that target would get the same load after an ejection.
    const isAllowed = isAlone || this.movesToWorkingTarget(attempt) || this.#hasRoom();
    if (isAllowed) this.#current.repeats++;
    return isAllowed;
  }

  #hasRoom(): boolean {
    const requests = this.#current.requests + this.#previous.requests;
    const repeats = this.#current.repeats + this.#previous.repeats;
    return repeats < ALWAYS_ALLOWED + requests * SHARE_OF_REQUESTS;
  }

  #advance(): void {
    const period = Math.floor(performance.now() / PERIOD);
    if (period === this.#period) return;
    this.#previous = period === this.#period + 1 ? this.#current : noCounts();
    this.#current = noCounts();
    this.#period = period;
  }
}
