import jsonata from 'jsonata';
import type { Limits } from '../../config/types.ts';
import { codeOf, GatewayError } from '../../core/errors.ts';

export type Expression = (input: unknown, bindings?: Record<string, unknown>) => Promise<unknown>;

const LONGEST_SEQUENCE = 1_000_000;
const LIMIT_CODES = new Map([
  ['D1011', 'nested too deeply'],
  ['D1012', 'ran out of time'],
  ['D2015', 'built too long a list'],
]);

/** Compiles JSONata from the routes file. `what` names it in errors. */
export function compileExpression(source: string, what: string, limits: Limits): Expression {
  const expression = jsonata(source, {
    timeout: limits.expressionTime,
    stack: limits.expressionDepth,
    sequence: LONGEST_SEQUENCE,
  });
  // It would turn a caller's text into code.
  expression.registerFunction('eval', () => {
    throw new Error('$eval is not available');
  });
  return async (input, bindings) => {
    try {
      return await expression.evaluate(input, bindings);
    } catch (cause) {
      const fault = LIMIT_CODES.get(codeOf(cause) ?? '') ?? "failed on the upstream's reply";
      throw new GatewayError('upstream_failed', `${what} ${fault}.`, { cause });
    }
  };
}
