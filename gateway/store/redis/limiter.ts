import type { MaybePromise } from '../../core/call.ts';
import { LocalLimiter } from '../local-limiter.ts';
import type { LimitCheck, Limiter, Verdict } from '../types.ts';
import type { Connection } from './connection.ts';
import type { Link } from './link.ts';
import { throwIfDenied } from './on-failure.ts';
import { replyItems } from './script.ts';
import { TAKE } from './take-script.ts';

interface Waiter {
  check: LimitCheck;
  resolve(verdict: MaybePromise<Verdict>): void;
}

/** The identical checks of one turn of the event loop, which go to Redis as one command. */
interface Batch {
  check: LimitCheck;
  waiters: Waiter[];
}

function nameOf({ group, counters }: LimitCheck): string {
  let name = group;
  for (const { key, limit } of counters) name += `}${limit},${key.length},${key}`;
  return name;
}

/** A rate limiter that counts in Redis for all nodes, and falls back to this process while Redis is unavailable. */
export class RedisLimiter implements Limiter {
  readonly #link: Link;
  readonly #prefixOf: (group: string) => string;
  readonly #local = new LocalLimiter();
  #batches = new Map<string, Batch>();

  constructor(link: Link, prefixOf: (group: string) => string) {
    this.#link = link;
    this.#prefixOf = prefixOf;
  }

  take(check: LimitCheck): MaybePromise<Verdict> {
    if (!this.#link.control) return this.#fallback(check).take(check);
    return new Promise((resolve) => this.#enqueue({ check, resolve }));
  }

  peek(check: LimitCheck): MaybePromise<Verdict> {
    const connection = this.#link.control;
    if (!connection) return this.#fallback(check).peek(check);
    return this.#ask(connection, check, 0).then((reply) => {
      if (!reply) return this.#fallback(check).peek(check);
      const counters = counterStates(check, reply, 0);
      return { admitted: counters.every(({ remaining }) => remaining > 0), counters };
    });
  }

  #fallback(check: LimitCheck): LocalLimiter {
    throwIfDenied(check);
    return this.#local;
  }

  #enqueue(waiter: Waiter): void {
    const { check } = waiter;
    if (this.#batches.size === 0) setImmediate(() => this.#flush());
    const name = nameOf(check);
    const batch = this.#batches.get(name);
    if (batch) batch.waiters.push(waiter);
    else this.#batches.set(name, { check, waiters: [waiter] });
  }

  #flush(): void {
    const batches = this.#batches;
    this.#batches = new Map();
    const connection = this.#link.control;
    if (!connection) {
      for (const batch of batches.values()) this.#settleLocally(batch);
      return;
    }
    connection.together(() => {
      for (const batch of batches.values()) void this.#settle(connection, batch);
    });
  }

  async #settle(connection: Connection, batch: Batch): Promise<void> {
    const { check, waiters } = batch;
    const reply = await this.#ask(connection, check, waiters.length);
    if (!reply) return this.#settleLocally(batch);
    const [granted = 0] = reply;
    // The local limiter counts too, or an outage of Redis would reset every caller's limit.
    if (granted > 0) this.#local.record(check, granted);
    waiters.forEach(({ resolve }, index) => {
      const taken = Math.min(index + 1, granted);
      resolve({ admitted: index < granted, counters: counterStates(check, reply, taken) });
    });
  }

  #settleLocally({ waiters }: Batch): void {
    const take = async (check: LimitCheck) => this.#fallback(check).take(check);
    for (const { check, resolve } of waiters) resolve(take(check));
  }

  async #ask(connection: Connection, { group, counters }: LimitCheck, wanted: number) {
    const prefix = this.#prefixOf(group);
    const keys = counters.map(({ key }) => `${prefix}:${key}`);
    const args = [wanted];
    for (const { limit, window } of counters) args.push(limit, window);
    try {
      return replyItems(await connection.run(TAKE, keys, args)).map(Number);
    } catch (error) {
      connection.end(error);
      return undefined;
    }
  }
}

/** Reads the counters' states from a reply of the `TAKE` script, as they are after `taken` more requests. */
function counterStates({ counters }: LimitCheck, reply: number[], taken: number): Verdict['counters'] {
  return counters.map((_, index) => ({
    remaining: (reply[2 * index + 1] ?? 0) - taken,
    resetIn: reply[2 * index + 2] ?? 0,
  }));
}
