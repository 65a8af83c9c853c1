import type { Deadline } from './deadline.ts';

interface Waiter {
  weight: number;
  capacity: number;
  admit(): void;
}

/**
 * Starts jobs in order of arrival, as long as their total weight fits a capacity. A job that is heavier than
 * the capacity runs alone. Each job passes the capacity, so it can change. The caller must limit the queue's
 * length.
 */
export class WeightedQueue {
  readonly #waiting = new Set<Waiter>();
  #inUse = 0;

  get length(): number {
    return this.#waiting.size;
  }

  /** Takes room if it is free and nobody is waiting for it. Returns whether it did. */
  tryAcquire(weight: number, capacity: number): boolean {
    if (this.#waiting.size > 0 || !this.#fits(weight, capacity)) return false;
    this.#inUse += weight;
    return true;
  }

  /** Waits for room. Pair each success with one `release`. A job whose deadline ends leaves the queue. */
  async acquire(weight: number, capacity: number, deadline?: Deadline): Promise<void> {
    deadline?.throwIfAborted();
    if (this.tryAcquire(weight, capacity)) return;
    await new Promise<void>((resolve, reject) => {
      const admit = () => {
        stopListening?.();
        resolve();
      };
      const waiter = { weight, capacity, admit };
      this.#waiting.add(waiter);
      const stopListening = deadline?.onAbort((reason) => {
        this.#waiting.delete(waiter);
        reject(reason);
        // A lighter job behind the one that left may now fit.
        this.#admitNext();
      });
    });
  }

  release(weight: number): void {
    this.#inUse -= weight;
    this.#admitNext();
  }

  async run<T>(weight: number, capacity: number, job: () => Promise<T>): Promise<T> {
    await this.acquire(weight, capacity);
    try {
      return await job();
    } finally {
      this.release(weight);
    }
  }

  #fits(weight: number, capacity: number): boolean {
    return this.#inUse === 0 || this.#inUse + weight <= capacity;
  }

  #admitNext(): void {
    for (const waiter of this.#waiting) {
      if (!this.#fits(waiter.weight, waiter.capacity)) return;
      this.#waiting.delete(waiter);
      this.#inUse += waiter.weight;
      waiter.admit();
    }
  }
}
