import { LocalAllowances } from '../local-allowances.ts';
import type { Adjust, Allowances, CounterState, LimitCheck, Reservation } from '../types.ts';
import { ADJUST, RESERVE } from './allowance-scripts.ts';
import type { Link } from './link.ts';
import { throwIfDenied } from './on-failure.ts';
import { replyItems, type Script } from './script.ts';

/** The version of what the scripts store. It is part of each key. */
const FORMAT = 'f1';
/** How many adjustments wait for Redis to return. Beyond that, their reserves stand. */
export const MAX_POSTPONED = 10_000;
const RETRY_INTERVAL = 250;
/** How many postponed adjustments are sent at once. It is small, so that no request waits long behind them. */
const RETRIED_TOGETHER = 50;

interface Answer {
  admitted: boolean;
  counters: CounterState[];
  /** For each counter, the part of its window that the reserve went into. */
  parts: number[];
}

/** Counts costs in Redis for all nodes, and in this process while Redis is unavailable. */
export class RedisAllowances implements Allowances {
  readonly #link: Link;
  readonly #stemOf: (group: string) => string;
  readonly #local = new LocalAllowances();
  readonly #postponed: (() => Promise<unknown>)[] = [];
  #retry: NodeJS.Timeout | undefined;

  constructor(link: Link, stemOf: (group: string) => string) {
    this.#link = link;
    this.#stemOf = stemOf;
  }

  async reserve(check: LimitCheck, amounts: number[]): Promise<Reservation> {
    const answer = await this.#ask(RESERVE, check, amounts, []);
    if (!answer) {
      throwIfDenied(check);
      return this.#local.reserve(check, amounts);
    }
    const { admitted, counters, parts } = answer;
    if (!admitted) return { admitted, counters };

    // Without this copy, an outage would hand every caller a fresh allowance.
    const adjustCopy = this.#local.record(check, amounts);
    const adjust: Adjust = async (changes) => {
      adjustCopy(changes);
      // An adjustment that got no answer is not sent again, because Redis may have applied it.
      const send = () => this.#ask(ADJUST, check, changes, parts);
      if (this.#link.control) return (await send())?.counters;
      this.#postpone(send);
      return undefined;
    };
    return { admitted, counters, adjust };
  }

  #postpone(send: () => Promise<unknown>): void {
    if (this.#postponed.length < MAX_POSTPONED) this.#postponed.push(send);
    this.#retryLater();
  }

  #retryLater(): void {
    if (this.#postponed.length === 0 || this.#link.closed) return;
    this.#retry ??= setTimeout(() => this.#sendPostponed(), RETRY_INTERVAL).unref();
  }

  async #sendPostponed(): Promise<void> {
    while (this.#postponed.length > 0 && this.#link.control) {
      await Promise.all(this.#postponed.splice(0, RETRIED_TOGETHER).map((send) => send()));
    }
    this.#retry = undefined;
    this.#retryLater();
  }

  /** Returns undefined while Redis is unavailable. */
  async #ask(
    script: Script,
    check: LimitCheck,
    amounts: number[],
    parts: number[],
  ): Promise<Answer | undefined> {
    const connection = this.#link.control;
    if (!connection) return undefined;
    const stem = this.#stemOf(check.group);
    const keys = check.counters.map(({ key }) => `${stem}:${FORMAT}:${key}`);
    const args = check.counters.flatMap(({ limit, window }, at) => [
      limit,
      window,
      amounts[at] ?? 0,
      parts[at] ?? 0,
    ]);
    try {
      return readAnswer(replyItems(await connection.run(script, keys, args)).map(Number));
    } catch (error) {
      connection.end(error);
      return undefined;
    }
  }
}

function readAnswer([admitted, ...figures]: number[]): Answer {
  const answer: Answer = { admitted: admitted === 1, counters: [], parts: [] };
  while (figures.length > 0) {
    const [remaining = 0, resetIn = 0, part = 0] = figures.splice(0, 3);
    answer.counters.push({ remaining, resetIn });
    answer.parts.push(part);
  }
  return answer;
}
