import { LRUCache } from 'lru-cache';
import { SlidingLog } from './sliding-log.ts';
import type { Counter } from './types.ts';

const MAX_COUNTERS = 100_000;

// Groups hold no braces, so no two counters can spell the same name.
const nameOf = (group: string, counter: Counter): string => `${group}}${counter.key}`;

/** The logs of this process's counters. When it is full, the counter that was idle longest is forgotten. */
export class LogTable {
  #table: LRUCache<string, SlidingLog> | undefined;
  readonly #maxCounters: number;

  constructor(maxCounters = MAX_COUNTERS) {
    this.#maxCounters = maxCounters;
  }

  /** Made on first use, since it takes all its room at once. */
  get #logs(): LRUCache<string, SlidingLog> {
    this.#table ??= new LRUCache({ max: this.#maxCounters });
    return this.#table;
  }

  /** A counter's log, less what has left its window. */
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
