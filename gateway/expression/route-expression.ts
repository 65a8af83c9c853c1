import type { Limits } from '../core/config.ts';
import { GatewayError } from '../core/errors.ts';
import { compileToJson, type Expression, type Variables } from './compile.ts';
import {
  ExpressionError,
  OUT_OF_MEMORY,
  TOO_DEEP,
  TOO_LARGE,
  TOO_LONG,
  TOO_LONG_TO_FORMAT,
  TOO_SLOW,
} from './errors.ts';
import { messageFor } from './messages.ts';
import { runLimitsOf } from './settings.ts';
import type { Value } from './values.ts';

const LIMIT_FAULTS = new Map([
  [TOO_DEEP, 'nested too deeply'],
  [TOO_SLOW, 'ran out of time'],
  [TOO_LONG, 'built too long a list'],
  [TOO_LARGE, 'made too large a result'],
  [OUT_OF_MEMORY, 'took too much memory'],
  [TOO_LONG_TO_FORMAT, 'was given too long a picture, date or number'],
]);

/** Whether a run was stopped at one of its limits, as opposed to failing on its input. */
export const isLimitFault = ({ code }: ExpressionError): boolean => LIMIT_FAULTS.has(code);

export type RouteExpression<Result> = (input: Value, variables?: Variables) => Result;

/**
 * Makes a JSON writer with an expression's limits, for a body whose placeholders may have made it very large.
 */
export function jsonWriter(what: string, limits: Limits): RouteExpression<Buffer> {
  return withinLimits(compileToJson('$$'), what, limits);
}

interface Reporting {
  /** The error for a failed run, in place of a 502. */
  onFault?: ((error: ExpressionError) => GatewayError | undefined) | undefined;
  /** The file and line of a position in the source. */
  placeOf?(position: number | undefined): string;
}

/**
 * Applies the configured limits to an expression, and turns its failure into a 502 unless `onFault` gives
 * another error. `what` names the expression in the error's message.
 */
export function withinLimits<Result>(
  expression: Expression<Result>,
  what: string,
  limits: Limits,
  { onFault, placeOf }: Reporting = {},
): RouteExpression<Result> {
  const bounds = runLimitsOf(limits);
  return (input, variables) => {
    try {
      return expression(input, bounds, variables);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      const fault = LIMIT_FAULTS.get(error.code) ?? "failed on the upstream's reply";
      const failure = onFault?.(error) ?? new GatewayError('upstream_failed', `${what} ${fault}.`);
      failure.extras.cause = describe(error, placeOf?.(error.position));
      failure.extras.evidence = error.userMessage;
      throw failure;
    }
  };
}

/** Describes a failed run for the log. The text holds none of the user's data. */
function describe({ code, position }: ExpressionError, place: string | undefined): string {
  const parts = [place, messageFor(code)].filter(Boolean).join(': ');
  const inJsonata = `JSONata ${code}${position === undefined ? '' : ` at position ${position}`}`;
  return parts ? `${parts} (${inJsonata})` : inJsonata;
}
