import type { Deadline } from './deadline.ts';
import { GatewayError } from './errors.ts';

/** Lets `limit` jobs run at once and `queueLimit` more wait, first come first served. */
export class Semaphore {
  readonly #limit: number;
  readonly #queueLimit: number;
  readonly #overloaded: string;
  readonly #waiting = new Set<() => void>();
  #running = 0;

  /** `overloaded` is the detail of the 503 that a job gets when the queue is full. */
  constructor(limit: number, queueLimit: number, overloaded: string) {
    this.#limit = limit;
    this.#queueLimit = queueLimit;
    this.#overloaded = overloaded;
  }

  get queued(): number {
    return this.#waiting.size;
  }

  /** Each success must be paired with one `release`. A job whose deadline ends leaves the queue. */
  async acquire(deadline: Deadline): Promise<void> {
    deadline.throwIfAborted();
    if (this.#running < this.#limit) {
      this.#running++;
      return;
    }
    if (this.#waiting.size >= this.#queueLimit) {
      throw new GatewayError('overloaded', this.#overloaded);
    }
    await new Promise<void>((resolve, reject) => {
      const admit = () => {
        stopListening();
        resolve();
      };
      this.#waiting.add(admit);
      const stopListening = deadline.onAbort((reason) => {
        this.#waiting.delete(admit);
        reject(reason);
      });
    });
  }

  release(): void {
    const [next] = this.#waiting;
    if (!next) {
      this.#running--;
      return;
    }
    this.#waiting.delete(next);
    next();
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
