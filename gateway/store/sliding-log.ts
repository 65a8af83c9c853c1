import type { Rate } from '../config/values.ts';

/** A window is cut into this many parts, and requests within one part share a bucket. */
export const PARTS = 32;
/** A sliding window can start in the middle of a part, and so touch one more than `PARTS`. */
export const MAX_BUCKETS = PARTS + 1;

/** The number of the part that a moment lies in. */
export const partAt = (time: number, window: number): number => Math.floor(time / (window / PARTS));

/**
 * The requests of the last window, as buckets of (time of the last request, count). A bucket expires one
 * window after its last request. So sharing a bucket can delay an admission, but never allows an extra one.
 * `redis/take-script.ts` holds the same algorithm in Lua.
 */
export class SlidingLog {
  used = 0;
  /** Times and counts in turn, oldest first. An object for each bucket would take three times the memory. */
  #buckets: number[] = [];

  expire(window: number, now: number): void {
    let end = 0;
    while (end < this.#buckets.length && this.#at(end) + window <= now) {
      this.used -= this.#at(end + 1);
      end += 2;
    }
    if (end > 0) this.#buckets.splice(0, end);
  }

  add({ limit, window }: Rate, count: number, now: number): void {
    this.used += count;
    const newest = this.#buckets.length - 2;
    if (newest < 0) {
      // Pushing would reserve room for many buckets, and most callers only ever need one.
      this.#buckets = [now, count];
      return;
    }
    const samePart = limit > PARTS && partAt(this.#at(newest), window) === partAt(now, window);
    if (samePart || this.#buckets.length === 2 * MAX_BUCKETS) {
      this.#buckets[newest] = now;
      this.#buckets[newest + 1] = this.#at(newest + 1) + count;
    } else {
      this.#buckets.push(now, count);
    }
  }

  /** Refunds up to `count` from the bucket of one part, if that bucket is still in the window. */
  giveBack(window: number, part: number, count: number): void {
    for (let index = 0; index < this.#buckets.length; index += 2) {
      if (partAt(this.#at(index), window) !== part) continue;
      const held = this.#at(index + 1);
      this.used -= Math.min(held, count);
      if (count < held) this.#buckets[index + 1] = held - count;
      else this.#buckets.splice(index, 2);
      return;
    }
  }

  /**
   * The milliseconds until more requests fit. After a limit was lowered, several buckets may have to expire
   * first.
   */
  resetIn({ limit, window }: Rate, now: number): number {
    let used = this.used;
    for (let index = 0; index < this.#buckets.length; index += 2) {
      used -= this.#at(index + 1);
      if (used < limit) return Math.ceil(this.#at(index) - now + window);
    }
    return 0;
  }

  #at(index: number): number {
    return this.#buckets[index] ?? 0;
  }
}
