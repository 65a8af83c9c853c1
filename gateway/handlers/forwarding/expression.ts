import type { Limits } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { compile, compileToJson } from '../../expression/compile.ts';
import { ExpressionError, TOO_DEEP, TOO_LONG, TOO_SLOW } from '../../expression/errors.ts';
import type { RunLimits } from '../../expression/run.ts';
import type { Value } from '../../expression/values.ts';

const LIMIT_FAULTS = new Map([
  [TOO_DEEP, 'nested too deeply'],
  [TOO_SLOW, 'ran out of time'],
  [TOO_LONG, 'built too long a list'],
]);

type Variables = Record<string, Value>;

export type RouteExpression<Result = Value> = (input: Value, variables?: Variables) => Result;

/** JSONata from the routes file, whose failure is a 502. `what` names it there. */
export function routeExpression(source: string, what: string, limits: Limits): RouteExpression {
  return withinLimits(compile(source), what, limits);
}

/** A route's `shape`. It gives its result as the bytes of JSON, since writing them is part of the run. */
export function routeShape(source: string, limits: Limits): RouteExpression<Buffer> {
  return withinLimits(compileToJson(source), "The route's shape", limits);
}

function withinLimits<Result>(
  expression: (input: Value, limits: RunLimits, variables?: Variables) => Result,
  what: string,
  limits: Limits,
): RouteExpression<Result> {
  const bounds = { time: limits.expressionTime, depth: limits.expressionDepth };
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
