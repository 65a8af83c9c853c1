import { GatewayError } from '../core/errors.ts';
import type { BreakerState } from '../telemetry/snapshot.ts';
import type { Step } from './attempt.ts';

/** Opens after `failures` in a row. After the cooldown one call is let through, and its fate decides. */
export class Breaker {
  readonly #upstream: string;
  readonly #threshold: number;
  readonly #cooldown: number;
  #failures = 0;
  #openUntil: number | undefined;
  #probing = false;

  constructor(upstream: string, { failures, cooldown }: { failures: number; cooldown: number }) {
    this.#upstream = upstream;
    this.#threshold = failures;
    this.#cooldown = cooldown;
  }

  get state(): BreakerState {
    if (this.#openUntil === undefined) return 'closed';
    return performance.now() < this.#openUntil ? 'open' : 'half-open';
  }

  throwIfOpen(): void {
    if (this.#openUntil === undefined || (this.state === 'half-open' && !this.#probing)) return;
    throw new GatewayError(
      'circuit_open',
      `The upstream "${this.#upstream}" is failing, so calls to it are paused.`,
      {
        retryAfter: Math.max(0, this.#openUntil - performance.now()),
      },
    );
  }

  readonly step: Step = (next) => async (attempt) => {
    this.throwIfOpen();
    const probe = this.#openUntil !== undefined;
    this.#probing = probe;
    try {
      return await next(attempt);
    } finally {
      this.#record(probe, attempt.healthy);
    }
  };

  #record(probe: boolean, healthy: boolean | undefined): void {
    if (probe) this.#probing = false;
    const startedBeforeOpening = this.#openUntil !== undefined && !probe;
    if (healthy === undefined || startedBeforeOpening) return;
    this.#failures = healthy ? 0 : this.#failures + 1;
    this.#openUntil = this.#failures >= this.#threshold ? performance.now() + this.#cooldown : undefined;
  }
}
