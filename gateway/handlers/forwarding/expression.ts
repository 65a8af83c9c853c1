import type { Limits } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { compile } from '../../expression/compile.ts';
import { ExpressionError, TOO_DEEP, TOO_LONG, TOO_SLOW } from '../../expression/errors.ts';
import type { Value } from '../../expression/values.ts';

const LIMIT_FAULTS = new Map([
  [TOO_DEEP, 'nested too deeply'],
  [TOO_SLOW, 'ran out of time'],
  [TOO_LONG, 'built too long a list'],
]);

export type RouteExpression = (input: Value, variables?: Record<string, Value>) => Value;

/** JSONata from the routes file, whose failure is a 502. `what` names it there. */
export function routeExpression(source: string, what: string, limits: Limits): RouteExpression {
  const expression = compile(source);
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
