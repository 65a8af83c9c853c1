import { type LocalOptions, LogTable } from './log-table.ts';
import type { SlidingLog } from './sliding-log.ts';
import type { Counter, LimitCheck, Limiter, Verdict } from './types.ts';

/** A rate limiter that counts in this process's memory. */
export class LocalLimiter implements Limiter {
  readonly #logs: LogTable;
  readonly #clock: () => number;

  constructor({ maxCounters, clock = () => performance.now() }: LocalOptions = {}) {
    this.#logs = new LogTable(maxCounters);
    this.#clock = clock;
  }

  take(check: LimitCheck): Verdict {
    return this.#evaluate(check, true);
  }

  peek(check: LimitCheck): Verdict {
    return this.#evaluate(check, false);
  }

  /** Counts requests that were admitted elsewhere, whether or not there is room for them here. */
  record({ group, counters }: LimitCheck, count: number): void {
    const now = this.#clock();
    for (const counter of counters)
      this.#add(group, counter, this.#logs.find(group, counter, now), count, now);
  }

  #evaluate({ group, counters }: LimitCheck, taking: boolean): Verdict {
    const now = this.#clock();
    const logs = counters.map((counter) => this.#logs.find(group, counter, now));
    const admitted = counters.every(({ limit }, index) => (logs[index]?.used ?? 0) < limit);
    const states = counters.map((counter, index) => {
      let log = logs[index];
      if (admitted && taking) log = this.#add(group, counter, log, 1, now);
      return {
        remaining: Math.max(0, counter.limit - (log?.used ?? 0)),
        resetIn: log?.resetIn(counter, now) ?? 0,
      };
    });
    return { admitted, counters: states };
  }

  #add(group: string, counter: Counter, found: SlidingLog | undefined, count: number, now: number) {
    const log = found ?? this.#logs.create(group, counter);
    log.add(counter, count, now);
    return log;
  }
}
