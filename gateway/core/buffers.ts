import { GatewayError } from './errors.ts';

const FULL = 'Too many request bodies are being held in memory; see limits.bufferedBodies.';

/** The memory that request bodies take up together, on one node. */
export interface BufferPool {
  used: number;
}

/** What one request holds of it. */
export class BufferShare {
  readonly #pool: BufferPool;
  readonly #limit: number;
  #held = 0;

  constructor(pool: BufferPool, limit: number) {
    this.#pool = pool;
    this.#limit = limit;
  }

  /** Gives the refusal if there is no room. */
  take(bytes: number): GatewayError | undefined {
    if (this.#pool.used + bytes > this.#limit) return new GatewayError('overloaded', FULL);
    this.#pool.used += bytes;
    this.#held += bytes;
    return undefined;
  }

  release(): void {
    this.#pool.used -= this.#held;
    this.#held = 0;
  }
}
