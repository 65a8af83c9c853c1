import type { Deadline } from './deadline.ts';
import { GatewayError } from './errors.ts';
import { WeightedQueue } from './weighted-queue.ts';

/** Lets `limit` jobs run at once and `queueLimit` more wait, first come first served. */
export class Semaphore {
  readonly #limit: number;
  readonly #queueLimit: number;
  readonly #overloaded: string;
  readonly #queue = new WeightedQueue();

  /** `overloaded` is the detail of the 503 that a job gets when the queue is full. */
  constructor(limit: number, queueLimit: number, overloaded: string) {
    this.#limit = limit;
    this.#queueLimit = queueLimit;
    this.#overloaded = overloaded;
  }

  get queued(): number {
    return this.#queue.length;
  }

  /** Waits for a slot. Pair each success with one `release`. A job whose deadline ends leaves the queue. */
  async acquire(deadline: Deadline): Promise<void> {
    deadline.throwIfAborted();
    if (this.#queue.tryAcquire(1, this.#limit)) return;
    if (this.queued >= this.#queueLimit) throw new GatewayError('overloaded', this.#overloaded);
    await this.#queue.acquire(1, this.#limit, deadline);
  }

  release(): void {
    this.#queue.release(1);
  }

  async run<T>(deadline: Deadline, job: () => Promise<T>): Promise<T> {
    await this.acquire(deadline);
    try {
      return await job();
    } finally {
      this.release();
    }
  }
}
