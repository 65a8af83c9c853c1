import { GatewayError } from '../../../core/errors.ts';
import { waitAtMost } from '../../../core/wait-at-most.ts';

const MAX_UNDER_WAY = 10_000;
/** Streams may use up a whole grace period, and a refresh still gets this long. */
const SHORTEST_WAIT = 1500;

/** The refreshes that this process has under way. It outlives reloads, and no caller's leaving stops one. */
export class Refreshes {
  readonly #underWay = new Map<string, Promise<void>>();

  /** Joins the login's refresh, or starts it. */
  join(key: string, refresh: () => Promise<void>): Promise<void> {
    let running = this.#underWay.get(key);
    if (running) return running;
    if (this.#underWay.size >= MAX_UNDER_WAY)
      return Promise.reject(new GatewayError('overloaded', 'Too many logins are being refreshed.'));
    running = refresh().finally(() => this.#underWay.delete(key));
    this.#underWay.set(key, running);
    return running;
  }

  /** Waits for those under way, since a token that was rotated and never stored would end its login. */
  finish(timeout: number): Promise<void> {
    return waitAtMost(Math.max(timeout, SHORTEST_WAIT), this.#underWay.values());
  }
}
