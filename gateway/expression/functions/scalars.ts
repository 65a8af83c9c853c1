import { readNumber } from '../../core/exact-number.ts';
import { ExpressionError } from '../errors.ts';
import type { Run } from '../run.ts';
import { textOf } from '../text.ts';
import { isList, isNumber, isTrue, Procedure, type Value } from '../values.ts';

const DECIMAL = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;
const OTHER_BASE = /^0(?:x[\da-f]+|o[0-7]+|b[01]+)$/i;

export const SCALAR_FUNCTIONS = {
  string: (run: Run, value: Value, pretty?: boolean) =>
    value === undefined ? undefined : textOf(value, run, pretty),
  boolean: (run: Run, value: Value) => (value === undefined ? undefined : isTrue(value, run)),
  not: (run: Run, value: Value) => (value === undefined ? undefined : !isTrue(value, run)),
  exists: (_: Run, value: Value) => value !== undefined,

  number(_: Run, value: Value) {
    if (value === undefined || isNumber(value)) return value;
    if (typeof value !== 'string' || OTHER_BASE.test(value)) return Number(value);
    if (!DECIMAL.test(value) || !Number.isFinite(Number(value))) throw new ExpressionError('D3030');
    return readNumber(value.replace(/^(-?)0+(?=\d)/, '$1'));
  },

  type(_: Run, value: Value) {
    if (value === undefined) return undefined;
    if (value === null) return 'null';
    if (isNumber(value)) return 'number';
    if (isList(value)) return 'array';
    return value instanceof Procedure ? 'function' : typeof value;
  },

  /**
   * Refuses `$eval` of computed text, which could run a caller's text as code. A literal is compiled in place
   * instead.
   */
  eval(_: Run, source: string | undefined) {
    if (source !== undefined) throw new ExpressionError('D3120');
    return undefined;
  },
};
