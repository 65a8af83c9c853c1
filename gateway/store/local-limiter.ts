import { type LocalOptions, LogTable } from './log-table.ts';
import type { SlidingLog } from './sliding-log.ts';
import type { Counter, LimitCheck, Limiter, Verdict } from './types.ts';

/** Counts in this process alone. */
export class LocalLimiter implements Limiter {
  readonly #logs: LogTable;
  readonly #clock: () => number;

  constructor({ maxCounters, clock = () => performance.now() }: LocalOptions = {}) {
    this.#logs = new LogTable(maxCounters);
    this.#clock = clock;
  }

  take(check: LimitCheck): Verdict {
    return this.#judge(check, true);
  }

  peek(check: LimitCheck): Verdict {
    return this.#judge(check, false);
  }

  /** Counts requests that were admitted elsewhere, whether or not there is room for them here. */
  record({ group, counters }: LimitCheck, count: number): void {
    const now = this.#clock();
    for (const counter of counters)
      this.#add(group, counter, this.#logs.find(group, counter, now), count, now);
  }

  #judge({ group, counters }: LimitCheck, taking: boolean): Verdict {
    const now = this.#clock();
    const logs = counters.map((counter) => this.#logs.find(group, counter, now));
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

  #add(group: string, counter: Counter, found: SlidingLog | undefined, count: number, now: number) {
    const log = found ?? this.#logs.create(group, counter);
    log.add(counter, count, now);
    return log;
  }
}
