import type { Deadline } from '../../core/deadline.ts';

/**
 * Bounds the bytes of sources that are arriving or waiting for a worker. Past the limit, downloads pause
 * and TCP holds the rest back. The oldest holder never pauses, so half-finished ones cannot deadlock.
 * A `WeightedQueue` cannot do that: its jobs take their whole weight at once, and never overtake.
 */
export class ByteBudget {
  readonly #limit: number;
  readonly #holders = new Map<object, number>();
  #total = 0;
  #nextRelease: Promise<void> | undefined;
  #announceRelease = () => {};

  constructor(limit: number) {
    this.#limit = limit;
  }

  async take(holder: object, bytes: number, deadline: Deadline): Promise<void> {
    deadline.throwIfAborted();
    while (this.#total + bytes > this.#limit && (this.#holders.keys().next().value ?? holder) !== holder) {
      this.#nextRelease ??= new Promise((resolve) => {
        this.#announceRelease = resolve;
      });
      await deadline.race(this.#nextRelease);
      deadline.throwIfAborted();
    }
    this.#holders.set(holder, (this.#holders.get(holder) ?? 0) + bytes);
    this.#total += bytes;
  }

  release(holder: object): void {
    this.#total -= this.#holders.get(holder) ?? 0;
    this.#holders.delete(holder);
    this.#nextRelease = undefined;
    this.#announceRelease();
  }
}
