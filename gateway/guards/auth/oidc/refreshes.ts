import { setTimeout as sleep } from 'node:timers/promises';
import { GatewayError } from '../../../core/errors.ts';

const MAX_UNDER_WAY = 10_000;
const WAIT_AT_SHUTDOWN = 1500;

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

  /** A token that was rotated and never stored would end its login. */
  async finish(): Promise<void> {
    if (this.#underWay.size > 0)
      await Promise.race([
        Promise.allSettled(this.#underWay.values()),
        sleep(WAIT_AT_SHUTDOWN, undefined, { ref: false }),
      ]);
  }
}
