import type { Limits } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import {
  compileCondition,
  compileToJson,
  type Expression,
  type Variables,
} from '../../expression/compile.ts';
import {
  ExpressionError,
  OUT_OF_MEMORY,
  TOO_DEEP,
  TOO_LARGE,
  TOO_LONG,
  TOO_LONG_TO_FORMAT,
  TOO_SLOW,
} from '../../expression/errors.ts';
import { runLimitsOf } from '../../expression/settings.ts';
import type { Value } from '../../expression/values.ts';

const LIMIT_FAULTS = new Map([
  [TOO_DEEP, 'nested too deeply'],
  [TOO_SLOW, 'ran out of time'],
  [TOO_LONG, 'built too long a list'],
  [TOO_LARGE, 'made too large a result'],
  [OUT_OF_MEMORY, 'took too much memory'],
  [TOO_LONG_TO_FORMAT, 'was given too long a picture, date or number'],
]);

export type RouteExpression<Result = Value> = (input: Value, variables?: Variables) => Result;

/** A test from the routes file, such as a step's `when`, whose failure is a 502. `what` names it there. */
export function routeExpression(source: string, what: string, limits: Limits): RouteExpression<boolean> {
  return withinLimits(compileCondition(source), what, limits);
}

/** A route's `shape`. It gives its result as the bytes of JSON, since writing them is part of the run. */
export function routeShape(source: string, limits: Limits): RouteExpression<Buffer> {
  return withinLimits(compileToJson(source), "The route's shape", limits);
}

/** Writes JSON that placeholders have filled, and so may have multiplied, within the limits of an expression. */
export function jsonWriter(what: string, limits: Limits): RouteExpression<Buffer> {
  return withinLimits(compileToJson('$$'), what, limits);
}

function withinLimits<Result>(
  expression: Expression<Result>,
  what: string,
  limits: Limits,
): RouteExpression<Result> {
  const bounds = runLimitsOf(limits);
  return (input, variables) => {
    try {
      return expression(input, bounds, variables);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      const fault = LIMIT_FAULTS.get(error.code) ?? "failed on the upstream's reply";
      const place = error.position === undefined ? '' : ` at position ${error.position}`;
      throw new GatewayError('upstream_failed', `${what} ${fault}.`, {
        cause: `JSONata ${error.code}${place}`,
      });
    }
  };
}
