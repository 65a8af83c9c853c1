import { LRUCache } from 'lru-cache';
import { SlidingLog } from './sliding-log.ts';
import type { Counter } from './types.ts';

const MAX_COUNTERS = 100_000;

// A group never contains a brace, so two different counters cannot get the same name.
const nameOf = (group: string, counter: Counter): string => `${group}}${counter.key}`;

/**
 * Holds the sliding log of each counter in this process. When it is full, the least recently used one is
 * evicted.
 */
export class LogTable {
  #table: LRUCache<string, SlidingLog> | undefined;
  readonly #maxCounters: number;

  constructor(maxCounters = MAX_COUNTERS) {
    this.#maxCounters = maxCounters;
  }

  /** The table is created on first use, since it allocates all its memory at once. */
  get #logs(): LRUCache<string, SlidingLog> {
    this.#table ??= new LRUCache({ max: this.#maxCounters });
    return this.#table;
  }

  /** Returns a counter's log, after dropping the requests that have left its window. */
  find(group: string, counter: Counter, now: number): SlidingLog | undefined {
    const log = this.#logs.get(nameOf(group, counter));
    log?.expire(counter.window, now);
    return log;
  }

  create(group: string, counter: Counter): SlidingLog {
    const log = new SlidingLog();
    this.#logs.set(nameOf(group, counter), log);
    return log;
  }
}

export interface LocalOptions {
  maxCounters?: number;
  clock?: () => number;
}
