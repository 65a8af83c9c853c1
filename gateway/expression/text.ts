import { ExactNumber, stringifyJson } from '../core/exact-number.ts';
import { ExpressionError } from './errors.ts';
import { spend } from './run.ts';
import { Procedure, toDouble, unwrapped, type Value } from './values.ts';

/** JSONata shows 15 digits of a fraction, which hides the error of binary arithmetic. */
function shown(number: number): number {
  return Number.isInteger(number) ? number : Number(number.toPrecision(15));
}

function replacer(_: string, value: unknown): unknown {
  spend(1);
  return typeof value === 'number' ? shown(toDouble(value) ?? value) : value;
}

/** A value as `$string` and `&` write it. Nothing is the empty text. */
export function textOf(value: Value, pretty = false): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) throw new ExpressionError('D3001');
    return String(shown(value));
  }
  if (value === undefined || value instanceof Procedure) return '';
  if (value instanceof ExactNumber) return String(value);
  return stringifyJson(unwrapped(value), replacer, pretty ? 2 : 0);
}
