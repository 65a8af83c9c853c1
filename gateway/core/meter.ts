import type { MaybePromise } from './call.ts';
import { ExactNumber } from './exact-number.ts';
import type { Data } from './json.ts';

/** What a call on a route with a `cost` has spent upstream. Handlers and `upstream/pool.ts` update it. */
export class Meter {
  /** How often an upstream was dialled. */
  dials = 0;
  /**
   * How many dials were never sent, or were answered with an error. Any other dial may have to be paid for.
   */
  refusals = 0;
  /** Whether one of the app's functions has run as the handler or a step. It may spend where the gateway cannot see. */
  hasRunFunction = false;
  /** Called on each dial. */
  onDial: (() => void) | undefined;
  /** Called on each `charge(n)`. */
  onCharge: (() => void) | undefined;
  /**
   * Called with an upstream's JSON before a proxy's `shape`, which may remove its usage figures. It never
   * rejects.
   */
  beforeShape: ((reply: Data) => MaybePromise<void>) | undefined;
  #charges: Map<object, number> | undefined;

  /** The sum of each function's last `charge(n)`. Undefined if none has called it. */
  get charged(): number | undefined {
    return this.#charges && [...this.#charges.values()].reduce((sum, amount) => sum + amount);
  }

  countDial(): void {
    this.dials++;
    this.onDial?.();
  }

  /** Sets one function's charge. `place` identifies the function and where the route uses it. */
  charge(place: object, amount: number): void {
    this.#charges ??= new Map();
    this.#charges.set(place, amount);
    this.onCharge?.();
  }
}

/** The amount that a value stands for: a number of 0 or more, or the sum of a list of those. */
export function amountIn(value: unknown): number | undefined {
  if (!Array.isArray(value)) return singleAmount(value);
  // Skip nulls, which an API gives for a kind of usage that a call did not have.
  const items = value.filter((item) => item !== null && item !== undefined);
  const amounts = items.flatMap((item) => singleAmount(item) ?? []);
  if (amounts.length === 0 || amounts.length < items.length) return undefined;
  return amounts.reduce((sum, amount) => sum + amount);
}

function singleAmount(value: unknown): number | undefined {
  const isNumeric = typeof value === 'number' || typeof value === 'bigint' || value instanceof ExactNumber;
  return isNumeric && Number(value) >= 0 ? Number(value) : undefined;
}
