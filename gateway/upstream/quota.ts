import type { Reply } from '../core/call.ts';
import { GatewayError } from '../core/errors.ts';
import { parseRetryAfter } from '../http/dates.ts';
import { header } from '../http/headers.ts';
import type { Claim, Limiter } from '../store/types.ts';
import type { BudgetState } from '../telemetry/snapshot.ts';
import type { Step } from './attempt.ts';
import type { UpstreamConfig } from './settings.ts';

const LONGEST_PAUSE = 3_600_000;

/** How much an upstream lets us call it: the declared budget, and any pause that it has asked for. */
export class Quota {
  readonly #config: UpstreamConfig;
  readonly #limiter: Limiter;
  readonly #claim: Claim | undefined;
  #pausedUntil = 0;

  constructor(config: UpstreamConfig, limiter: Limiter) {
    this.#config = config;
    this.#limiter = limiter;
    const { budget } = config;
    const lowestLast = budget?.rates.toSorted((a, b) => b.limit - a.limit) ?? [];
    const byWindow = new Map(lowestLast.map((rate) => [rate.window, { ...rate, key: String(rate.window) }]));
    this.#claim = budget && {
      group: `budget:${encodeURIComponent(budget.group)}`,
      counters: [...byWindow.values()].reverse(),
      onStoreFailure: budget.onStoreFailure,
    };
  }

  get pausedFor(): number {
    return this.#pausedUntil && Math.max(0, this.#pausedUntil - performance.now());
  }

  throwIfPaused(): void {
    const wait = this.pausedFor;
    if (wait > 0) throw upstreamBusy(this.#config.name, wait);
  }

  /** Heeds a 429 by making no calls for as long as it asks, unless it concerns one caller's own credentials. */
  readonly pausing: Step = (next) => (attempt) => {
    this.throwIfPaused();
    return next(attempt).then((reply) => {
      if (reply.status === 429 && !attempt.request.personal) this.#pause(reply);
      return reply;
    });
  };

  /** Takes one call from the budget, or throws. */
  readonly spending: Step = (next) => async (attempt) => {
    await attempt.deadline.race(this.#spend());
    return next(attempt);
  };

  async #spend(): Promise<void> {
    if (!this.#claim) return;
    const { admitted, counters } = await this.#limiter.take(this.#claim);
    if (admitted) return;
    throw new GatewayError(
      'budget_exhausted',
      `The budget for the upstream "${this.#config.name}" is spent.`,
      {
        retryAfter: Math.max(...counters.map(({ remaining, resetIn }) => (remaining === 0 ? resetIn : 0))),
      },
    );
  }

  #pause(reply: Reply): void {
    const wait = parseRetryAfter(header(reply.headers, 'retry-after')) ?? this.#config.retryAfter;
    if (!wait) return;
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + Math.min(wait, LONGEST_PAUSE));
  }

  async budget(): Promise<BudgetState[]> {
    if (!this.#claim) return [];
    const { counters } = await this.#limiter.peek({ ...this.#claim, onStoreFailure: 'local' });
    return this.#claim.counters.map(({ limit, window }, index) => ({
      limit,
      window,
      remaining: counters[index]?.remaining ?? 0,
    }));
  }
}

export function upstreamBusy(upstream: string, retryAfter: number): GatewayError {
  return new GatewayError('budget_exhausted', `The upstream "${upstream}" has asked for fewer calls.`, {
    retryAfter,
  });
}
