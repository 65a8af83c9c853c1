import type { MaybePromise } from '../../core/call.ts';
import { LocalLimiter } from '../local-limiter.ts';
import type { Claim, Limiter, Verdict } from '../types.ts';
import type { Connection } from './connection.ts';
import type { Link } from './link.ts';
import { throwIfDenied } from './on-failure.ts';
import { replyItems } from './script.ts';
import { TAKE } from './take-script.ts';

interface Waiter {
  claim: Claim;
  resolve(verdict: MaybePromise<Verdict>): void;
}

/** Identical claims of one turn of the event loop. */
interface Batch {
  claim: Claim;
  waiters: Waiter[];
}

function nameOf({ group, counters }: Claim): string {
  let name = group;
  for (const { key, limit } of counters) name += `}${limit},${key.length},${key}`;
  return name;
}

/** Counts in Redis for all nodes, and in this process while Redis is away. */
export class RedisLimiter implements Limiter {
  readonly #link: Link;
  readonly #stemOf: (group: string) => string;
  readonly #local = new LocalLimiter();
  #batches = new Map<string, Batch>();

  constructor(link: Link, stemOf: (group: string) => string) {
    this.#link = link;
    this.#stemOf = stemOf;
  }

  take(claim: Claim): MaybePromise<Verdict> {
    if (!this.#link.control) return this.#fallback(claim).take(claim);
    return new Promise((resolve) => this.#enqueue({ claim, resolve }));
  }

  peek(claim: Claim): MaybePromise<Verdict> {
    const connection = this.#link.control;
    if (!connection) return this.#fallback(claim).peek(claim);
    return this.#ask(connection, claim, 0).then((reply) => {
      if (!reply) return this.#fallback(claim).peek(claim);
      const counters = standings(claim, reply, 0);
      return { admitted: counters.every(({ remaining }) => remaining > 0), counters };
    });
  }

  #fallback(claim: Claim): LocalLimiter {
    throwIfDenied(claim);
    return this.#local;
  }

  #enqueue(waiter: Waiter): void {
    const { claim } = waiter;
    if (this.#batches.size === 0) setImmediate(() => this.#flush());
    const name = nameOf(claim);
    const batch = this.#batches.get(name);
    if (batch) batch.waiters.push(waiter);
    else this.#batches.set(name, { claim, waiters: [waiter] });
  }

  #flush(): void {
    const batches = this.#batches;
    this.#batches = new Map();
    const connection = this.#link.control;
    if (!connection) batches.forEach((batch) => void this.#settleLocally(batch));
    else connection.together(() => batches.forEach((batch) => void this.#settle(connection, batch)));
  }

  async #settle(connection: Connection, batch: Batch): Promise<void> {
    const { claim, waiters } = batch;
    const reply = await this.#ask(connection, claim, waiters.length);
    if (!reply) return this.#settleLocally(batch);
    const [granted = 0] = reply;
    // Without this, an outage would hand every caller a fresh allowance.
    if (granted > 0) this.#local.record(claim, granted);
    waiters.forEach(({ resolve }, place) => {
      resolve({ admitted: place < granted, counters: standings(claim, reply, Math.min(place + 1, granted)) });
    });
  }

  #settleLocally({ waiters }: Batch): void {
    const take = async (claim: Claim) => this.#fallback(claim).take(claim);
    for (const { claim, resolve } of waiters) resolve(take(claim));
  }

  async #ask(connection: Connection, { group, counters }: Claim, wanted: number) {
    const stem = this.#stemOf(group);
    const keys = counters.map(({ key }) => `${stem}:${key}`);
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

function standings({ counters }: Claim, reply: number[], taken: number): Verdict['counters'] {
  return counters.map((_, index) => ({
    remaining: (reply[2 * index + 1] ?? 0) - taken,
    resetIn: reply[2 * index + 2] ?? 0,
  }));
}
