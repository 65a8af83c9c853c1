import type { Call, MaybePromise } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { amountIn } from '../../core/meter.ts';
import { andThen } from '../../core/sequence.ts';
import type { WorkServices } from '../../core/work-services.ts';
import type { Evaluate } from '../../functions/bind.ts';
import { compileValue, type LogicPlace } from '../../functions/logic.ts';
import type { FunctionServices } from '../../functions/place.ts';
import { nameOf } from '../rate-limit/headers.ts';
import type { RateLimitConfig } from '../rate-limit/settings.ts';
import type { CostConfig } from './settings.ts';

/** The cap on one amount. It is above any real limit, and small enough that sums stay exact. */
const LARGEST_AMOUNT = 1e15;

/** Rounds up, after removing floating-point error: 0.07 × 100 is slightly above 7, and must not count as 8. */
export const wholeAmount = (amount: number): number =>
  Math.ceil(Math.min(Number(amount.toPrecision(15)), LARGEST_AMOUNT));

/** One of a route's limits with a `cost`, compiled. */
export interface CostLimit extends RateLimitConfig {
  /** The limit's name in headers and metrics. */
  name: string;
  /** Its counter's key in the store. */
  key: string;
  reserveFor(call: Call): MaybePromise<number>;
  /** One for each entry of `cost.charge`. */
  charges: Evaluate<unknown>[];
}

export function compileCostLimits(route: RouteRules, services: FunctionServices & WorkServices): CostLimit[] {
  const chargePlace: LogicPlace = {
    route,
    isGuard: true,
    what: 'The route\'s "cost.charge"',
    input: 'reply',
  };
  const limits: CostLimit[] = [];
  for (const limit of route.rateLimit) {
    const { by, window, cost } = limit;
    if (!cost) continue;
    // Two limits with one window may count different things, such as input and output, so each has its own counter.
    const duplicates = limits.filter((other) => other.by === by && other.window === window).length;
    const suffix = duplicates > 0 ? `-${duplicates + 1}` : '';
    limits.push({
      ...limit,
      name: `${nameOf(limit)}-cost${suffix}`,
      key: `${by}${suffix}:${window}`,
      reserveFor: compileReserve(route, cost.reserve, services),
      charges: cost.charge.map((logic) => compileValue(logic, chargePlace, services)),
    });
  }
  return limits;
}

function compileReserve(
  route: RouteRules,
  reserve: CostConfig['reserve'],
  services: FunctionServices & WorkServices,
): CostLimit['reserveFor'] {
  if (typeof reserve === 'number') return () => wholeAmount(reserve);
  const what = 'The route\'s "rateLimit.cost.reserve"';
  const unusable = (cause?: string) =>
    new GatewayError('internal_error', `${what} did not give a number of 0 or more.`, { cause });
  const onFault: LogicPlace['onFault'] = ({ code }) => unusable(`JSONata ${code}`);
  const evaluate = compileValue(reserve, { route, isGuard: true, what, input: 'request', onFault }, services);
  const work = services.workFor(route);
  return (call) =>
    andThen(
      work.runLight(call, () => evaluate(call)),
      (value) => {
        const amount = amountIn(value);
        if (amount === undefined) throw unusable();
        return wholeAmount(amount);
      },
    );
}
