import { LRUCache } from 'lru-cache';
import { SlidingLog } from './sliding-log.ts';
import type { Claim, Counter, Limiter, Verdict } from './types.ts';

const MAX_COUNTERS = 100_000;

// Groups hold no braces, so no two counters can spell the same name.
const nameOf = (group: string, counter: Counter): string => `${group}}${counter.key}`;

/** Counts in this process alone. When it is full, the counter that was idle longest is forgotten. */
export class LocalLimiter implements Limiter {
  #table: LRUCache<string, SlidingLog> | undefined;
  readonly #maxCounters: number;
  readonly #clock: () => number;

  constructor({ maxCounters = MAX_COUNTERS, clock = () => performance.now() } = {}) {
    this.#maxCounters = maxCounters;
    this.#clock = clock;
  }

  /** Made on first use, since it takes all its room at once. */
  get #logs(): LRUCache<string, SlidingLog> {
    this.#table ??= new LRUCache({ max: this.#maxCounters });
    return this.#table;
  }

  take(claim: Claim): Verdict {
    return this.#judge(claim, true);
  }

  peek(claim: Claim): Verdict {
    return this.#judge(claim, false);
  }

  /** Counts requests that were admitted elsewhere, whether or not there is room for them here. */
  record({ group, counters }: Claim, count: number): void {
    const now = this.#clock();
    for (const counter of counters) this.#add(group, counter, this.#find(group, counter, now), count, now);
  }

  #judge({ group, counters }: Claim, taking: boolean): Verdict {
    const now = this.#clock();
    const logs = counters.map((counter) => this.#find(group, counter, now));
    const admitted = counters.every(({ limit }, index) => (logs[index]?.used ?? 0) < limit);
    return {
      admitted,
      counters: counters.map((counter, index) => {
        const log = admitted && taking ? this.#add(group, counter, logs[index], 1, now) : logs[index];
        return {
          remaining: Math.max(0, counter.limit - (log?.used ?? 0)),
          resetIn: log?.resetIn(counter, now) ?? 0,
        };
      }),
    };
  }

  #find(group: string, counter: Counter, now: number): SlidingLog | undefined {
    const log = this.#logs.get(nameOf(group, counter));
    log?.expire(counter.window, now);
    return log;
  }

  #add(group: string, counter: Counter, found: SlidingLog | undefined, count: number, now: number) {
    const log = found ?? new SlidingLog();
    if (!found) this.#logs.set(nameOf(group, counter), log);
    log.add(counter, count, now);
    return log;
  }
}
