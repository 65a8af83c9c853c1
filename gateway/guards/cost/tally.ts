import type { Call, MaybePromise } from '../../core/call.ts';
import { Deadline } from '../../core/deadline.ts';
import { isGatewayError } from '../../core/errors.ts';
import type { Data } from '../../core/json.ts';
import { amountIn } from '../../core/meter.ts';
import { andThen } from '../../core/sequence.ts';
import type { Evaluate } from '../../functions/bind.ts';

/** What one limit's `cost.charge` has found in one reply. */
export class Tally {
  /** The last reason why a reply or an event could not be read. It is logged, so it must not quote them. */
  fault: string | undefined;
  readonly #call: Call;
  readonly #charges: Evaluate<unknown>[];
  /** The last number of each of the charges. */
  readonly #found: (number | undefined)[];
  #hasSkippedSinceLastNumber = false;

  constructor(call: Call, charges: Evaluate<unknown>[]) {
    this.#call = call;
    this.#charges = charges;
    this.#found = charges.map(() => undefined);
  }

  /** False for a limit with no `cost.charge`. */
  get hasCharges(): boolean {
    return this.#charges.length > 0;
  }

  get hasNumber(): boolean {
    return this.#found.some((amount) => amount !== undefined);
  }

  /** Reads the reply's JSON, or one event's. Never rejects. */
  read(reply: Data): MaybePromise<void> {
    return this.#charges.reduce<MaybePromise<void>>(
      (earlier, charge, index) => andThen(earlier, () => this.#readWith(charge, index, reply)),
      undefined,
    );
  }

  /** Records that a reply or an event was left unread, although it may have held a number. */
  skip(fault: string): void {
    this.fault = fault;
    this.#hasSkippedSinceLastNumber = true;
  }

  /** The sum of each charge's last number, or at least the reserve if a number may be missing. */
  total(reserve: number, isWhole: boolean): number | undefined {
    const numbers = this.#found.filter((amount) => amount !== undefined);
    if (numbers.length === 0) return undefined;
    const sum = numbers.reduce((total, amount) => total + amount);
    const wasCutTooEarly = !isWhole && numbers.length < this.#found.length;
    return wasCutTooEarly || this.#hasSkippedSinceLastNumber ? Math.max(sum, reserve) : sum;
  }

  #readWith(charge: Evaluate<unknown>, index: number, reply: Data): MaybePromise<void> {
    // Use a new deadline. The request's own covers only the reply's headers, and ends when the caller leaves.
    const { total, trace } = this.#call.deadline;
    try {
      const value = charge(this.#call, { reply, deadline: new Deadline(total, trace) });
      if (!(value instanceof Promise)) return this.#keep(index, value);
      return value.then(
        (result) => this.#keep(index, result),
        (error) => this.#noteFailure(error),
      );
    } catch (error) {
      this.#noteFailure(error);
    }
  }

  #keep(index: number, value: unknown): void {
    const amount = amountIn(value);
    if (amount === undefined) return;
    this.#found[index] = amount;
    this.#hasSkippedSinceLastNumber = false;
  }

  /** What a function throws may quote the reply, so only JSONata's code is kept. */
  #noteFailure(error: unknown): void {
    const cause = isGatewayError(error) ? error.extras.cause : undefined;
    this.fault = typeof cause === 'string' ? `it failed with ${cause}` : 'its function failed';
  }
}

/** Has each tally read the same JSON. Returns a promise only if a charge's function does. */
export function readWithEach(tallies: Tally[], reply: Data): MaybePromise<void> {
  return tallies.reduce<MaybePromise<void>>(
    (earlier, tally) => andThen(earlier, () => tally.read(reply)),
    undefined,
  );
}
