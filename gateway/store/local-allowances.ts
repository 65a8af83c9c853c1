import { type LocalOptions, LogTable } from './log-table.ts';
import { partAt } from './sliding-log.ts';
import type { Allowances, CounterState, LimitCheck, Reservation } from './types.ts';

/** Counts costs in this process alone. redis/allowance-scripts.ts holds the same steps in Lua. */
export class LocalAllowances implements Allowances {
  readonly #logs: LogTable;
  readonly #clock: () => number;

  constructor({ maxCounters, clock = () => performance.now() }: LocalOptions = {}) {
    this.#logs = new LogTable(maxCounters);
    this.#clock = clock;
  }

  reserve(check: LimitCheck, amounts: number[]): Reservation {
    const needed = amounts.map((amount) => Math.max(1, amount));
    const counters = this.#counterStates(check, needed);
    const fits = counters.every(({ remaining }, index) => remaining >= (needed[index] ?? 1));
    if (!fits) return { admitted: false, counters };
    const adjust = this.record(check, amounts);
    return { admitted: true, counters: this.#counterStates(check), adjust };
  }

  /** Counts amounts whether or not there is room for them, and returns a function that adjusts them. */
  record(check: LimitCheck, amounts: number[]): (changes: number[]) => CounterState[] {
    const reservedAt = this.#clock();
    this.#change(check, amounts, reservedAt, reservedAt);
    return (changes) => {
      this.#change(check, changes, reservedAt, this.#clock());
      return this.#counterStates(check);
    };
  }

  #change({ group, counters }: LimitCheck, changes: number[], reservedAt: number, now: number): void {
    counters.forEach((counter, index) => {
      const { window } = counter;
      const change = changes[index] ?? 0;
      const log = this.#logs.find(group, counter, now);
      if (change < 0) log?.giveBack(window, partAt(reservedAt, window), -change);
      // With an infinite limit the log keeps one bucket for each part, so a refund can find its reserve.
      if (change > 0)
        (log ?? this.#logs.create(group, counter)).add({ limit: Infinity, window }, change, now);
    });
  }

  /** Each `resetIn` is the time until the `needed` amount fits. If it fits now, it is the time until more is left. */
  #counterStates({ group, counters }: LimitCheck, needed: number[] = []): CounterState[] {
    const now = this.#clock();
    return counters.map((counter, index) => {
      const { limit, window } = counter;
      const log = this.#logs.find(group, counter, now);
      const fitsBelow = limit - (needed[index] ?? 1) + 1;
      return {
        remaining: Math.max(0, limit - (log?.used ?? 0)),
        resetIn: log?.resetIn({ limit: fitsBelow, window }, now) ?? 0,
      };
    });
  }
}
