import { ABANDONED } from './deadline.ts';
import { GatewayError } from './errors.ts';

/** The memory that all requests on one node take up for one purpose. */
export class BufferPool {
  used = 0;
  /** What several requests hold together. Each thing counts once, until its last holder lets go. */
  readonly shared = new Map<object, { bytes: number; holders: number }>();
  /** The detail of the 503 that a request gets when there is no room. */
  readonly whenFull: string;

  constructor(whenFull: string) {
    this.whenFull = whenFull;
  }
}

/** What one request holds of a pool. */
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
    // Work that outlives its request must take nothing, as nobody would give it back.
    if (this.#isReleased) return ABANDONED;
    const fits = this.#pool.used + bytes <= this.#limit;
    return fits ? undefined : new GatewayError('overloaded', this.#pool.whenFull);
  }

  /** Gives the refusal if there is no room. */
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
    const thing = this.#pool.shared.get(key);
    if (thing) thing.holders++;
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

  /** Returns a part of what `take` took, ahead of the rest. */
  giveBack(bytes: number): void {
    const returned = Math.min(bytes, this.#held);
    this.#pool.used -= returned;
    this.#held -= returned;
  }

  /** Has `other` released together with this share. */
  attach(other: { release(): void }): void {
    if (this.#isReleased) other.release();
    else this.#attached = [...(this.#attached ?? []), other];
  }

  /** Puts off the release until the function that it gives is called. */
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
    const thing = this.#pool.shared.get(key);
    if (!thing || --thing.holders > 0) return;
    this.#pool.shared.delete(key);
    this.#pool.used -= thing.bytes;
  }
}
