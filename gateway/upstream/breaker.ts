import { GatewayError } from '../core/errors.ts';

export type BreakerState = 'closed' | 'open' | 'half-open';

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

  /** Admits a call or throws. The result says whether the call is the probe, and goes back to `record`. */
  admit(): boolean {
    this.throwIfOpen();
    this.#probing = this.#openUntil !== undefined;
    return this.#probing;
  }

  /** `healthy` is undefined when the call says nothing about the upstream, as when its client left. */
  record(probe: boolean, healthy: boolean | undefined): void {
    if (probe) this.#probing = false;
    const startedBeforeOpening = this.#openUntil !== undefined && !probe;
    if (healthy === undefined || startedBeforeOpening) return;
    this.#failures = healthy ? 0 : this.#failures + 1;
    this.#openUntil = this.#failures >= this.#threshold ? performance.now() + this.#cooldown : undefined;
  }
}
