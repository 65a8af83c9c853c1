import { ABANDONED } from './deadline.ts';
import { GatewayError } from './errors.ts';

/** Counts the memory that all requests on one node use for one purpose. */
export class BufferPool {
  used = 0;
  /** Objects that several requests hold. Each is counted once, until its last holder releases it. */
  readonly shared = new Map<object, { bytes: number; holders: number }>();
  /** The detail of the 503 that a request gets when there is no room. */
  readonly whenFull: string;

  constructor(whenFull: string) {
    this.whenFull = whenFull;
  }
}

/** One request's reservation in a `BufferPool`. */
export class BufferShare {
  readonly #pool: BufferPool;
  readonly #limit: number;
  #held = 0;
  #sharedKeys: object[] | undefined;
  #attached: { release(): void }[] | undefined;
  #isKept = false;
  #isReleased = false;

  constructor(pool: BufferPool, limit: number) {
    this.#pool = pool;
    this.#limit = limit;
  }

  #refusalFor(bytes: number): GatewayError | undefined {
    // Work that outlives its request must reserve nothing, since nothing would release it.
    if (this.#isReleased) return ABANDONED;
    const fits = this.#pool.used + bytes <= this.#limit;
    return fits ? undefined : new GatewayError('overloaded', this.#pool.whenFull);
  }

  /** Reserves `bytes`. Returns an error if there is no room. */
  take(bytes: number): GatewayError | undefined {
    const refusal = this.#refusalFor(bytes);
    if (refusal) return refusal;
    this.#pool.used += bytes;
    this.#held += bytes;
    return undefined;
  }

  /** Like `take`, for something that other requests may hold too. `key` identifies it. */
  takeShared(key: object, bytes: number): GatewayError | undefined {
    if (this.#isReleased) return ABANDONED;
    const item = this.#pool.shared.get(key);
    if (item) item.holders++;
    else {
      const refusal = this.#refusalFor(bytes);
      if (refusal) return refusal;
      this.#pool.used += bytes;
      this.#pool.shared.set(key, { bytes, holders: 1 });
    }
    this.#sharedKeys ??= [];
    this.#sharedKeys.push(key);
    return undefined;
  }

  /** Releases part of what `take` reserved, ahead of the rest. */
  giveBack(bytes: number): void {
    const returned = Math.min(bytes, this.#held);
    this.#pool.used -= returned;
    this.#held -= returned;
  }

  /** Makes `release` release `other` too. */
  attach(other: { release(): void }): void {
    if (this.#isReleased) other.release();
    else this.#attached = [...(this.#attached ?? []), other];
  }

  /** Defers the release until the returned function is called. */
  keep(): () => void {
    this.#isKept = true;
    return () => {
      this.#isKept = false;
      this.release();
    };
  }

  release(): void {
    if (this.#isReleased || this.#isKept) return;
    this.#isReleased = true;
    this.giveBack(this.#held);
    if (this.#attached) for (const other of this.#attached) other.release();
    if (this.#sharedKeys) for (const key of this.#sharedKeys) this.#letGoOf(key);
  }

  #letGoOf(key: object): void {
    const item = this.#pool.shared.get(key);
    if (!item) return;
    item.holders--;
    if (item.holders > 0) return;
    this.#pool.shared.delete(key);
    this.#pool.used -= item.bytes;
  }
}
