import type { Deadline } from '../../core/deadline.ts';

/**
 * Limits the bytes of source images that are downloading or waiting for a worker. Past the limit, downloads
 * pause and TCP holds the rest back. The oldest download never pauses, so half-finished ones cannot deadlock.
 * A `WeightedQueue` would not do, since its jobs must know their whole weight in advance.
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
    while (this.#mustWait(holder, bytes)) {
      this.#nextRelease ??= new Promise((resolve) => {
        this.#announceRelease = resolve;
      });
      await deadline.race(this.#nextRelease);
      deadline.throwIfAborted();
    }
    this.#holders.set(holder, (this.#holders.get(holder) ?? 0) + bytes);
    this.#total += bytes;
  }

  #mustWait(holder: object, bytes: number): boolean {
    if (this.#total + bytes <= this.#limit) return false;
    const [oldest = holder] = this.#holders.keys();
    return oldest !== holder;
  }

  release(holder: object): void {
    this.#total -= this.#holders.get(holder) ?? 0;
    this.#holders.delete(holder);
    this.#nextRelease = undefined;
    this.#announceRelease();
  }
}
